"""A job that has the package only by `--py-files` logs a model, which scores anywhere."""

import json
import zipfile

import pytest

from tests.deployment.processes import ROOT, python_without, run, submit_to_cluster

pytestmark = pytest.mark.slow

JOB = """
import mlflow
from pyspark.sql import SparkSession
from spark_coreset import Coreset
from spark_coreset.mlflow import load_model, log_model

spark = SparkSession.builder.getOrCreate()
table = spark.createDataFrame([(0, 1), (0, 1), (9, 5)], "x long, y int").coalesce(1)
model = Coreset([[0, 1], [9, 5]], [2, 1], columns=["x", "y"]).solve(2)
own_code = "code_path" if mlflow.__version__.startswith("2.") else "code_paths"
uri = log_model(model, **{own_code: ["job.py"]}).model_uri
assert load_model(uri) == model
labels = table.select(mlflow.pyfunc.spark_udf(spark, uri)()).collect()
assert [label for (label,) in labels] == [0, 0, 1]
print(mlflow.artifacts.download_artifacts(uri, dst_path="model"))
"""
SCORE = """
import mlflow.pyfunc, sys
print(mlflow.pyfunc.load_model(sys.argv[1]).predict([[8, 8], [1, 1]]).tolist())
"""


def test_a_model_logged_from_a_zip_scores_where_the_package_is_absent(tmp_path):
    pytest.importorskip("mlflow")
    with zipfile.ZipFile(tmp_path / "package.zip", "w") as archive:
        for source in (ROOT / "spark_coreset").rglob("*.py"):
            archive.write(source, source.relative_to(ROOT))
    (tmp_path / "job.py").write_text(JOB)
    python, _ = python_without(tmp_path / "job", "spark_coreset")
    tracking = {
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_ALLOW_FILE_STORE": "true",
        "MLFLOW_TRACKING_URI": (tmp_path / "runs").as_uri(),
    }

    arguments = "--py-files", "package.zip", "job.py"
    output = submit_to_cluster(
        tmp_path, {}, *arguments, master="local[1]", PYSPARK_PYTHON=python, **tracking
    )

    model = tmp_path / output.splitlines()[-1]
    required = {line.split("==")[0] for line in (model / "requirements.txt").read_text().split()}
    assert required - {"mlflow", "mlflow-skinny"} == {"numpy", "pandas", "pyarrow"}
    assert (model / "code" / "job.py").exists()
    (tmp_path / "package.zip").unlink()
    absent = "spark", "numba", "llvmlite", "matplotlib", "typer", "scipy", "sklearn"
    bare, _ = python_without(tmp_path / "server", *absent)
    assert json.loads(run(bare, "-c", SCORE, model, cwd=tmp_path, **tracking)) == [1, 0]
