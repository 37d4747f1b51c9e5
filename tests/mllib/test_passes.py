"""Refining and exemplars give on Spark what they give in Python."""

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import Vectors

from spark_coreset import CoresetError, KMedian
from spark_coreset.clustering import solution
from tests.mllib.tables import MIDDLES, ROWS, blobs, changes, table


@pytest.mark.parametrize("tree", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_refine_lowers_the_exact_cost_as_it_does_in_python(spark, model, monkeypatch, tree):
    if tree:
        monkeypatch.setattr(solution, "_FEW_VALUES", 0)
    frame = pd.DataFrame(blobs(300) + 2, columns=["x", "y"]).assign(w=0.25)
    df = table(spark, frame.to_numpy().tolist(), list(frame), partitions=2)

    refined = model.setWeightCol("w").refine(df)

    expected = model.solution.refine(frame, weight="w")
    np.testing.assert_allclose(refined.clusterCenters(), expected.centers, rtol=1e-12)
    assert refined.summary.clusterSizes == expected.sizes.tolist()
    assert refined.summary.trainingCost == pytest.approx(expected.cost, rel=1e-12)
    assert expected.cost < 0.25 * model.solution.distances(frame).sum()
    assert refined.sketch == model.sketch


def test_exemplars_are_whole_rows_in_order(spark, model):
    rows = [(f"row {n}", Vectors.dense(row), {"n": n}, 0) for n, row in enumerate(ROWS[10:])]
    df = table(spark, rows, ["a.name", "v", "tags", "distance"], partitions=2)
    model = KMedian(k=3, featuresCol="v", medoids=True).fitSketch(model.sketch)

    found = model.exemplars(df, n=2)

    assert found.columns == [*df.columns, "prediction", "distance_"]
    numbers = [0, 1, 10, 5, 15, 16]
    expected = zip(numbers, [0, 0, 1, 1, 2, 2], [0, 1, 0, 0, 0, 1], strict=True)
    assert [tuple(row) for row in found.collect()] == [(*rows[n], *more) for n, *more in expected]


def test_bad_passes_are_refused(spark, model, crosses):
    with pytest.raises(CoresetError, match="steps is -1"):
        model.refine(crosses, -1)
    with pytest.raises(CoresetError, match="n is 0"):
        model.exemplars(crosses, 0)
    with pytest.raises(Exception, match="CoresetError: The table holds deletes"):
        model.setOpCol("op").exemplars(changes(spark, ROWS, MIDDLES)).collect()
