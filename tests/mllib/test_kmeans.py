"""A program written for MLlib's KMeans runs with the class's name changed."""

import pickle

import numpy as np
import pytest
from pyspark.ml import clustering
from pyspark.ml.linalg import Vectors

from spark_coreset import CoresetError, KMedian, KMedianModel, Sketch, SketchSpec
from tests.mllib.tables import MIDDLES, ROWS, assert_centers, blobs


def program(spark, KMeans):
    rows = [(Vectors.dense(x + 1, y), 0.5) for x, y in ROWS[15:]]
    df = spark.createDataFrame(rows, ["features", "weight"]).coalesce(1)
    kmeans = KMeans(k=2, maxIter=10, initMode="k-means||", initSteps=2, distanceMeasure="cosine")
    kmeans.setSeed(1).setTol(1e-6).setSolver("auto").setMaxBlockSizeInMB(1).setWeightCol("weight")
    model = kmeans.fit(df).setPredictionCol("later")
    summary = model.summary
    wide, tall = (model.predict(Vectors.dense(row)) for row in [(5, 0), (0, 5)])
    return {
        "params": (model.getK(), model.getMaxIter(), model.getDistanceMeasure(), model.getTol()),
        "summary": (model.hasSummary, summary.k, summary.featuresCol, summary.predictionCol),
        "iterations": 1 <= summary.numIter <= 10,
        "columns": (model.transform(df).columns, summary.predictions.columns),
        "labels": [[wide, tall].index(row.prediction) for row in summary.cluster.collect()],
        "centers": np.round(model.clusterCenters(), 1)[[wide, tall]].tolist(),
    }


EXPECTED = {
    "params": (2, 10, "cosine", 1e-6),
    "summary": (True, 2, "features", "prediction"),
    "iterations": True,
    "columns": (["features", "weight", "later"], ["features", "weight", "prediction"]),
    "labels": [0] * 10 + [1] * 5,
    "centers": [[1, 0], [0, 1]],
}


@pytest.mark.parametrize(
    "kind",
    [KMedian, pytest.param(clustering.KMeans, marks=[pytest.mark.slow, pytest.mark.classic])],
)
def test_one_program_runs_with_either_class(spark, kind):
    assert program(spark, kind) == EXPECTED


def test_every_public_name_of_kmeans_is_here(model):
    def public(kind):
        return {name for name in dir(kind) if name[0] != "_"}

    assert public(clustering.KMeans) <= public(KMedian)
    assert public(clustering.KMeansModel) <= public(KMedianModel)
    assert public(clustering.KMeansSummary) <= public(model.summary)


def test_max_iter_and_tol_end_the_descent_from_initial_centres():
    sketch = Sketch(SketchSpec(dim=2, k=3))
    sketch.insert(blobs(600))
    start = np.array(MIDDLES)[::-1] + 20

    def fit(**params):
        return KMedian(k=3, initialCenters=start, **params).fitSketch(sketch)

    none, one, loose, whole = (
        fit(maxIter=0),
        fit(maxIter=1),
        fit(maxIter=99, tol=50),
        fit(maxIter=99),
    )
    assert_centers(none, start)
    assert [model.summary.numIter for model in (none, one, loose)] == [0, 1, 1]
    assert 1 < whole.summary.numIter < 99
    assert none.summary.trainingCost > one.summary.trainingCost > whole.summary.trainingCost
    assert [whole.predict(middle) for middle in MIDDLES] == [2, 1, 0]


def test_a_model_that_knows_its_table_can_still_be_pickled(model, crosses):
    model._fitted(model, crosses)
    assert model.summary.cluster.columns == ["prediction"]
    twin = pickle.loads(pickle.dumps(model))
    assert twin.summary == model.summary
    with pytest.raises(CoresetError, match=r"model\.transform"):
        _ = twin.summary.predictions
