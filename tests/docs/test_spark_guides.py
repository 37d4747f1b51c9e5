"""The guides to the estimator and to groups."""

import pytest

from tests.docs.pages import run_python
from tests.mllib.tracking import local_tracking

pytestmark = pytest.mark.slow


@pytest.fixture
def rides(spark):
    keys = "id % 2 as city", "concat('2025-0', 6 + id % 3, '-15') as day"
    return spark.range(0, 600, 1, 2).selectExpr(*keys, "id % 5 + sin(id) as lat", "cos(id) as lon")


def test_spark(rides, tmp_path):
    changes = rides.where("city = 1").selectExpr("lat", "lon", "'delete' as op")
    names = run_python("docs/guides/spark.md", rides=rides, changes=changes, path=f"{tmp_path}/m")
    assert names["estimate"] == pytest.approx(names["exact"])
    assert names["better"].summary.trainingCost <= names["exact"]
    assert len(set(names["chosen"].solution.sites)) == 3
    assert (names["model"].summary.k, names["model"].summary.numRows) == (5, 300)


def test_groups(spark, rides, tmp_path):
    names = run_python("docs/guides/groups.md", spark=spark, rides=rides, path=f"{tmp_path}/daily")
    assert [row.rows for row in names["each_city"].collect()] == [100, 100]
    assert all(row.outlier_radius > 0 for row in names["depots"].collect())
    assert names["everywhere"].count == 200


def test_mllib(rides, tmp_path, monkeypatch):
    from pyspark.ml.feature import VectorAssembler

    local_tracking(tmp_path, monkeypatch)
    df = VectorAssembler(inputCols=["lat", "lon"], outputCol="features").transform(rides)
    names = run_python("docs/guides/mllib.md", df=df, rows=rides.select("lat", "lon").toPandas())
    assert names["labels"].tolist() == [row.prediction for row in names["labelled"].collect()]
    assert names["one_step"].summary.numIter <= 1
