"""Fixtures shared by the whole suite. `--connect` runs the Spark tests through Spark Connect."""

import os
import socket
import sys

import pytest
from hypothesis import HealthCheck, settings

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["PYSPARK_PYTHON"] = sys.executable
# The optimising compiler costs short-lived JVMs more than it saves.
os.environ.setdefault("SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1")
os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the suite runs in parallel already

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SPARK_SETTINGS = {
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.connect.grpc.binding.address": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "4",
}


def pytest_addoption(parser):
    parser.addoption("--connect", action="store_true", help="use Spark Connect, not classic Spark")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.spark)
            item.add_marker(pytest.mark.xdist_group("spark"))
        if config.getoption("--connect") and item.get_closest_marker("classic"):
            item.add_marker(pytest.mark.skip(reason="needs classic Spark"))


def _move_connect_to_a_free_port():
    """A developer's own Connect server may hold the usual one."""
    from pyspark.sql.connect.client import DefaultChannelBuilder

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    DefaultChannelBuilder.default_port = staticmethod(lambda: port)
    return {"spark.connect.grpc.binding.port": str(port)}


@pytest.fixture(scope="session")
def spark(request, tmp_path_factory):
    from pyspark.sql import SparkSession

    builder = SparkSession.builder
    builder = builder.config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
    connect = request.config.getoption("--connect")
    for key, value in (
        SPARK_SETTINGS | (_move_connect_to_a_free_port() if connect else {})
    ).items():
        builder = builder.config(key, value)
    session = (builder.remote if connect else builder.master)("local[2]").getOrCreate()
    yield session
    session.stop()
