"""The guides to the estimator and to groups."""

import pytest

from tests.docs.pages import run_python

pytestmark = pytest.mark.slow


@pytest.fixture
def rides(spark):
    keys = "id % 2 as city", "concat('2025-0', 6 + id % 3, '-15') as day"
    return spark.range(0, 600, 1, 2).selectExpr(*keys, "id % 5 + sin(id) as lat", "cos(id) as lon")


def test_spark(rides, tmp_path):
    changes = rides.where("city = 1").selectExpr("lat", "lon", "'delete' as op")
    names = run_python("docs/guides/spark.md", rides=rides, changes=changes, path=f"{tmp_path}/m")
    assert names["estimate"] == pytest.approx(names["exact"])
    assert (names["model"].summary.k, names["model"].summary.numRows) == (5, 300)


def test_groups(spark, rides, tmp_path):
    names = run_python("docs/guides/groups.md", spark=spark, rides=rides, path=f"{tmp_path}/daily")
    assert [row.rows for row in names["each_city"].collect()] == [100, 100]
    assert names["everywhere"].count == 200
