"""The guides to pipelines and to change feeds."""

import json

import pandas as pd
import pytest

from spark_coreset import SketchSpec, SketchStore
from tests.docs.pages import run_commands, run_python
from tests.tables import blobs


def test_pipelines(tmp_path):
    rides = pd.DataFrame(blobs(300, dim=2), columns=["lat", "lon"])
    (tmp_path / "changes" / "2026-03-01").mkdir(parents=True)
    rides.assign(op="insert").to_parquet("changes/2026-03-01/part.parquet")
    run_commands("docs/guides/pipelines.md")
    names = run_python("docs/guides/pipelines.md", changes=rides[:100].assign(op="delete"))
    assert [version.rows for version in names["store"].history()] == [300, 200]


@pytest.mark.slow
def test_change_feeds(spark):
    created = {"op": "c", "before": None, "after": {"lat": 1.0, "lon": 2.0}}
    store = SketchStore("store", SketchSpec(dim=2, k=2, columns=["lat", "lon"]))
    run_python(
        "docs/guides/change-feeds.md",
        store=store,
        events=spark.createDataFrame([[json.dumps(created)]], ["value"]),
        yesterday=spark.createDataFrame([[1.0, 2.0]], ["lat", "lon"]),
        today=spark.createDataFrame([[3.0, 4.0]], ["lat", "lon"]),
    )
    assert store.sketch().coreset().points.tolist() == [[3, 4]]
