"""Retries, speculation and sketches larger than one message do not change the bytes."""

import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

from spark_coreset import SketchSpec, sketch_dataframe
from tests.deployment.processes import ROOT, spark_home, submit_to_cluster
from tests.tables import sketch_of

pytestmark = pytest.mark.slow


@pytest.fixture
def two_hosts(tmp_path):
    """A standalone cluster's URL. Spark speculates only on another host, so each has a name."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"spark://127.0.0.1:{port}"
    variables = {**os.environ, **spark_home(tmp_path), "PYTHONPATH": str(ROOT)}
    variables["SPARK_DAEMON_JAVA_OPTS"] = (
        "-XX:TieredStopAtLevel=1 -Dspark.master.rest.enabled=false"
    )

    def start(role, *arguments):
        launcher = [tmp_path / "spark" / "bin" / "spark-class", f"org.apache.spark.deploy.{role}"]
        command = [*launcher, "--webui-port", "0", *arguments]
        return subprocess.Popen(command, env=variables, stderr=subprocess.STDOUT)

    daemons = [start("master.Master", "--host", "127.0.0.1", "--port", str(port))]
    for host in ("127.0.0.1", "localhost"):
        daemons.append(start("worker.Worker", "--host", host, "--cores", "1", url))
    yield url
    for daemon in reversed(daemons):
        daemon.terminate()
        daemon.wait()


def test_task_failures_and_speculation(tmp_path, two_hosts):
    faulty_job = pytest.importorskip("tests.spark.faulty_job")
    (tmp_path / "events").mkdir()
    settings = {
        "spark.speculation": "true",
        "spark.speculation.multiplier": "1.5",
        "spark.speculation.quantile": "0.5",
        "spark.speculation.efficiency.enabled": "false",
        "spark.locality.wait": "0",
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": tmp_path / "events",
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
    }
    python = {"PYSPARK_PYTHON": sys.executable, "PYTHONPATH": ROOT}
    submit_to_cluster(tmp_path, settings, faulty_job.__file__, master=two_hosts, **python)

    [log] = (tmp_path / "events").glob("app-*")
    events = map(json.loads, log.read_text().splitlines())
    tasks = [event["Task Info"] for event in events if event["Event"] == "SparkListenerTaskEnd"]
    assert sum(task["Failed"] for task in tasks) >= 4
    assert sum(task["Speculative"] and not task["Failed"] for task in tasks) >= 2
    ids = np.arange(faulty_job.ROWS)
    expected = sketch_of(faulty_job.SPEC, np.column_stack([ids % 1009, ids / 8])).to_bytes()
    assert (tmp_path / "rdd.sketch").read_bytes() == expected
    assert (tmp_path / "frames.sketch").read_bytes() == expected


def test_a_sketch_of_200_megabytes_arrives(spark):
    spec, rows = SketchSpec(dim=300, k=30), 150_000
    values = ", ".join(f"(id * id * {i} + id) % 1000003 / 7" for i in range(1, spec.dim + 1))
    sketch = sketch_dataframe(spark.range(0, rows, 1, 3).selectExpr(f"array({values}) v"), spec)
    assert len(sketch.to_bytes()) > 200e6
    ids = np.arange(rows)[:, None]
    assert sketch == sketch_of(spec, (ids * ids * np.arange(1, spec.dim + 1) + ids) % 1000003 / 7)
