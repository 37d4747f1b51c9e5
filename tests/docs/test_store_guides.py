"""The guides to pipelines, change feeds and verifying."""

import json
import os
import shlex
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

from spark_coreset import SketchSpec, SketchStore
from tests.cli.running import run
from tests.deployment import processes
from tests.docs.pages import ROOT, blocks, run_commands, run_python
from tests.store.test_delta import DELTA_SETTINGS, SPARK_SETTINGS
from tests.tables import blobs

PIPELINES, VERIFY = "docs/guides/pipelines.md", "docs/guides/verify.md"
SPEC = SketchSpec(dim=2, k=2, columns=["lat", "lon"])


@pytest.fixture
def rides():
    deltalake = pytest.importorskip("deltalake")
    rides = pd.DataFrame(blobs(150, dim=2), columns=["lat", "lon"])
    feed = {"delta.enableChangeDataFeed": "true"}
    deltalake.write_deltalake("tables/rides", rides, configuration=feed)
    return rides


def test_pipelines_with_no_spark(rides):
    Path("changes/2026-03-01").mkdir(parents=True)
    rides.assign(op="insert").to_parquet("changes/2026-03-01/part.parquet")
    for block in blocks(PIPELINES, "sh"):
        if "--config" not in block:
            result = run(*shlex.split(block.replace("\\\n", ""))[1:])
            assert result.code == 0, result.err
    assert pd.read_parquet("labelled.parquet")["prediction"].nunique() == 20
    names = run_python(PIPELINES, slice(-1), changes=rides[:100].assign(op="delete"))
    assert names["update"].rows == 150
    assert [version.rows for version in names["store"].history()] == [150, 50]


@pytest.mark.slow
def test_the_stream(spark):
    Path("changes").mkdir()
    Path("changes/1.csv").write_text("1,2,insert\n3,4,insert\n1,2,delete\n")
    stream = spark.readStream.schema("lat double, lon double, op string").csv(
        str(Path.cwd() / "changes")
    )
    [code] = blocks(PIPELINES, "python")[-1:]
    names = {"store": SketchStore("store", SPEC), "stream": stream}
    # A session that is already running has a working folder of its own.
    exec(code.replace('"checkpoints/', f'"{Path.cwd()}/checkpoints/'), names)
    names["query"].awaitTermination()
    assert names["store"].sketch().coreset().points.tolist() == [[3, 4]]


@pytest.mark.delta
@pytest.mark.skipif(not find_spec("delta"), reason="needs delta-spark")
def test_the_nightly_job_on_a_table_made_in_spark_sql(tmp_path):
    for folder in ("conf", "jobs"):
        shutil.copytree(ROOT / folder, folder)
    defaults = {**SPARK_SETTINGS, **DELTA_SETTINGS, "spark.master": "local[1]"}
    Path("cluster").mkdir()
    Path("cluster/spark-defaults.conf").write_text(
        "".join(f"{k} {v}\n" for k, v in defaults.items())
    )

    def shell(command):
        return processes.run(
            *("bash", "-ec", f"exec 2> >(tee errors >&2); {command}"),
            cwd=tmp_path,
            PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            PYTHONPATH=ROOT,
            SPARK_CONF_DIR=tmp_path / "cluster",
            PYSPARK_SUBMIT_ARGS="pyspark-shell",  # the jars are in the defaults, so fetch none
        )

    rows = "SELECT sin(id) AS lat, cos(id) AS lon FROM range(100)"
    create = f"CREATE DATABASE main; CREATE TABLE main.rides USING delta AS {rows}"
    shell("spark-sql -e " + shlex.quote(f"{create}; {blocks(PIPELINES, 'sql')[0]}"))
    submitted, direct = (block for block in blocks(PIPELINES, "sh") if "--config" in block)

    assert json.loads(shell(submitted))["rows"] == 100
    assert "Spark runs on local[1]" in Path("errors").read_text()
    assert len(pd.read_csv("results/rides/centers.csv")) == 20
    again = json.loads(shell(direct))
    assert (again["applied"], again["rows"]) == (False, 100)


def test_verify(rides):
    Path("exports").mkdir()
    missing, extra = (
        pd.DataFrame([row], columns=SPEC.columns) for row in [(40.75, -73.9), (40.64, -73.8)]
    )
    pd.concat([rides, missing]).to_parquet("exports/rides.parquet", index=False)
    SketchStore("stores/rides", SPEC).apply(pd.concat([rides, extra, extra]), 1)
    verified, _ = run_commands(VERIFY)
    assert verified.out in (ROOT / VERIFY).read_text(encoding="utf-8")
    names = run_python(VERIFY, rides=rides)
    assert (len(names["found"].extra), names["store"].sketch().count) == (1, 150)


@pytest.mark.slow
def test_change_feeds(spark):
    created = {"op": "c", "before": None, "after": {"id": 1, "lat": 1.0, "lon": 2.0}}
    store = SketchStore("store", SPEC)
    run_python(
        "docs/guides/change-feeds.md",
        store=store,
        events=spark.createDataFrame([[json.dumps(created)]], ["value"]),
        yesterday=spark.createDataFrame([[1.0, 2.0]], ["lat", "lon"]),
        today=spark.createDataFrame([[3.0, 4.0]], ["lat", "lon"]),
    )
    assert store.sketch().coreset().points.tolist() == [[3, 4]]
