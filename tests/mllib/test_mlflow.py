"""Models go to a local tracking folder and come back."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline
from pyspark.ml.feature import VectorAssembler

from spark_coreset import CoresetError, KMedian, Sketch, SketchSpec
from tests.mllib.tables import CLUSTERS, ROWS
from tests.mllib.tracking import local_tracking

WITHOUT_SPARK = """
import sys
sys.modules["pyspark"] = None
import mlflow.pyfunc, pandas
rows = pandas.DataFrame({"y": [99, 1, 5e4], "name": "a", "x": [0, 99, 0]})
print(mlflow.pyfunc.load_model(sys.argv[1]).predict(rows).tolist())
"""


@pytest.fixture
def mlflow(tmp_path, monkeypatch):
    mlflow = local_tracking(tmp_path, monkeypatch)
    with mlflow.start_run():
        yield mlflow


@pytest.fixture
def trimmed():
    sketch = Sketch(SketchSpec(dim=2, k=3, columns=["x", "y"], scale=[1, 2]))
    sketch.insert([*ROWS, (3, 3), (9e4, 9e4)])
    return KMedian(k=3, outliers=0.04).fitSketch(sketch)


def test_a_logged_model_comes_back_whole_with_no_pickle(mlflow, trimmed, tmp_path):
    from spark_coreset.mlflow import load_model, log_model

    uri = log_model(trimmed).model_uri
    assert load_model(uri) == trimmed.solution
    rows = pd.DataFrame(ROWS, columns=["x", "y"])[["y", "x"]]
    assert mlflow.pyfunc.load_model(uri).predict(rows).tolist() == CLUSTERS
    assert not list(tmp_path.rglob("*.pkl"))
    with pytest.raises(CoresetError, match="Pass a KMedianModel or a Solution"):
        log_model(trimmed.sketch)


def test_a_model_of_vectors_finds_them_among_other_columns(mlflow):
    from spark_coreset.mlflow import load_model, log_model

    sketch = Sketch(SketchSpec(dim=2, k=3))
    sketch.insert(ROWS)
    model = KMedian(k=3, featuresCol="embedding").fitSketch(sketch)
    labels = model.solution.predict(ROWS).tolist()
    uri = log_model(model).model_uri

    table = pd.DataFrame({"title": "a", "embedding": list(map(list, ROWS))})
    for rows in (table, pd.DataFrame(ROWS, columns=["x", "y"]), np.array(ROWS)):
        assert mlflow.pyfunc.load_model(uri).predict(rows).tolist() == labels
    assert load_model(uri).exemplars(table)["title"].tolist() == ["a"] * 3


def test_a_logged_model_labels_by_its_prices(mlflow):
    from spark_coreset import Coreset
    from spark_coreset.mlflow import log_model

    line = np.arange(10.0)[:, None]
    solution = Coreset(line, np.ones(10)).solve(2, fixed=[[0], [9]], capacity=[2, 8])
    labels = mlflow.pyfunc.load_model(log_model(solution).model_uri).predict(line)
    assert labels.tolist() == [0] * 2 + [1] * 8


def test_the_scikit_learn_estimator_is_logged(mlflow):
    pytest.importorskip("sklearn")
    from spark_coreset.mlflow import load_model, log_model
    from spark_coreset.sklearn import KMedian as Estimator

    estimator = Estimator(3, random_state=0).fit(ROWS)
    assert load_model(log_model(estimator).model_uri) == estimator.solution_


@pytest.mark.slow
def test_a_logged_model_scores_with_no_spark(mlflow, trimmed):
    from spark_coreset.mlflow import log_model

    command = [sys.executable, "-c", WITHOUT_SPARK, log_model(trimmed).model_uri]
    result = subprocess.run(command, env=os.environ, capture_output=True, text=True)
    assert result.stdout == "[2, 1, -1]\n", result.stderr


@pytest.mark.slow
@pytest.mark.classic
def test_a_pipeline_is_logged_and_loaded(mlflow, crosses):
    from spark_coreset.mlflow import load_model

    assembler = VectorAssembler(inputCols=["x", "y"], outputCol="features")
    fitted = Pipeline(stages=[assembler, KMedian(k=3, maxIter=10)]).fit(crosses)
    uri = mlflow.spark.log_model(fitted, "model", pip_requirements=["pyspark"]).model_uri

    loaded = mlflow.spark.load_model(uri)

    assert loaded.stages[1].sketch == fitted.stages[1].sketch
    found = {(row.x, row.y): row.prediction for row in loaded.transform(crosses).collect()}
    assert found == dict(zip(ROWS, CLUSTERS, strict=True))
    with pytest.raises(CoresetError, match="its own flavour"):
        load_model(uri)


def test_without_mlflow_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mlflow", None)
    monkeypatch.delitem(sys.modules, "spark_coreset.mlflow", raising=False)
    with pytest.raises(ModuleNotFoundError, match=r"spark-coreset\[mlflow\]"):
        import spark_coreset.mlflow  # noqa: F401
