"""Fixtures shared by the whole suite. `--connect` runs the Spark tests through Spark Connect."""

import gc
import os
import socket
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["PYSPARK_PYTHON"] = sys.executable
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parent / "spark" / "daemon")])
)
# Without bytecode, every worker and subprocess would compile what it imports again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# The optimising compiler and verifying Spark's classes cost a short-lived JVM more than they give.
# Without that compiler, the default room for code is too small.
os.environ.setdefault(
    "SPARK_SUBMIT_OPTS",
    "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m"
    " -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote",
)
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
#: The tests that start a cluster or a job of their own keep Spark's daemon.
WARM_WORKERS = {"spark.python.daemon.module": "warm_daemon"}
#: Work that Spark puts into each query, and that pays only on large tables or with a person
#: watching. `--stock-spark` and `--connect` leave it on.
QUICK_QUERIES = {
    "spark.driver.extraJavaOptions": "-XX:+UseSerialGC -Xms1g",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.ui.explainMode": "simple",
    "spark.sql.maxPlanStringLength": "1000",
    "spark.sql.artifact.isolation.enabled": "false",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
}


def pytest_addoption(parser):
    parser.addoption("--connect", action="store_true", help="use Spark Connect, not classic Spark")
    parser.addoption("--stock-spark", action="store_true", help="plan queries as Spark ships")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    # The kernels' own tests come first and the command line's last. So one process compiles each
    # kernel, and the others find it in numba's cache.
    items.sort(key=lambda item: {"primitives": -1, "cli": 1}.get(item.path.parent.name, 0))
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.spark)
            item.add_marker(pytest.mark.xdist_group("spark"))
        if config.getoption("--connect") and item.get_closest_marker("classic"):
            item.add_marker(pytest.mark.skip(reason="needs classic Spark"))


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Libraries and tests live to the end, so the garbage collector need never walk them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def _move_connect_to_a_free_port():
    """A developer's own Connect server may hold the usual one."""
    from pyspark.sql.connect.client import DefaultChannelBuilder

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    DefaultChannelBuilder.default_port = staticmethod(lambda: port)
    return {"spark.connect.grpc.binding.port": str(port)}


@pytest.fixture
def no_collection():
    """For deeply nested input. A finalizer that ran at the recursion limit would fail the test."""
    gc.disable()
    yield
    gc.enable()


@pytest.fixture(scope="session")
def spark(request, tmp_path_factory):
    from pyspark.sql import SparkSession

    builder = SparkSession.builder
    builder = builder.config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
    connect = request.config.getoption("--connect")
    settings = SPARK_SETTINGS | WARM_WORKERS
    if connect:
        settings |= _move_connect_to_a_free_port()
    elif not request.config.getoption("--stock-spark"):
        settings |= QUICK_QUERIES
    for key, value in settings.items():
        builder = builder.config(key, value)
    session = (builder.remote if connect else builder.master)("local[2]").getOrCreate()
    yield session
    session.stop()
