"""Finds or starts the Spark session that a command runs on."""

from __future__ import annotations

import io
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.arguments.config import spark_settings
from spark_coreset.cli.arguments.flags import Engine, TableFlags
from spark_coreset.cli.console import note
from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

#: For a session on this machine alone, which has no reason to listen on the network.
_LOCAL_SETTINGS = {
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.memory": "2g",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}
_DELTA_SETTINGS = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}


def under_spark_submit() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def why_no_spark() -> str | None:
    """What keeps Spark from running here, or None if nothing does."""
    if find_spec("pyspark") is None:
        return "pyspark is not installed (pip install 'spark-coreset[spark]')"
    java_folder = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=f"{java_folder}/bin" if java_folder else None)
    if not (java or under_spark_submit() or "SPARK_REMOTE" in os.environ):
        return "Java was not found (install Java 17, or set JAVA_HOME)"
    return None


def reads_delta_locally(inputs: Sequence[str], table: TableFlags) -> bool:
    """Whether INPUT is a Delta table for `deltalake`. Spark reads more of Delta's features, so
    `auto` leaves the table to a Spark that has been given Delta."""
    from spark_coreset.readers.discovery import is_delta

    if len(inputs) > 1 or not is_delta(inputs[0]) or table.engine is Engine.spark:
        return False
    return table.engine is Engine.local or not _spark_has_delta(spark_settings(table.config))


def _spark_has_delta(settings: Mapping[str, str]) -> bool:
    if under_spark_submit() or {"SPARK_REMOTE", "DATABRICKS_RUNTIME_VERSION"} & os.environ.keys():
        return True
    if active := _active_session():
        return "Delta" in (active.conf.get("spark.sql.extensions", None) or "")
    given = f"{settings} {os.environ.get('PYSPARK_SUBMIT_ARGS')}".lower()
    return not why_no_spark() and bool(find_spec("delta") or re.search("delta|spark.remote", given))


@contextmanager
def spark_session(
    settings: Mapping[str, str] | None = None,
    *,
    threads: int | None = None,
    delta: bool = False,
    catalogue: bool = False,
) -> Iterator[SparkSession]:
    """Yields the active session, or a new one that ends with the block.

    A new one belongs to spark-submit or to SPARK_REMOTE if either is in use, and is otherwise
    local, on `threads` cores. `delta` loads an installed delta-spark into a local one.
    `catalogue` opens the metastore that spark-sql would open, if there is one.
    """
    active = _active_session()
    if active is not None:
        yield active
        return
    if obstacle := why_no_spark():
        raise CoresetError(f"Cannot start Spark: {obstacle}. Plain files need only --engine local.")
    hive = {"spark.sql.catalogImplementation": "hive"} if catalogue and _has_metastore() else {}
    with redirected(1, to=2):  # so that the JVM can never print into our results
        session = _start({**hive, **(settings or {})}, threads, delta)
    if under_spark_submit():
        note(f"Spark runs on {session.conf.get('spark.master')}.")
    try:
        yield session
    finally:
        session.stop()


def _has_metastore() -> bool:
    """spark-sql always uses Hive's catalogue, and a session that code builds does only if asked."""
    folders = [os.environ.get(name) for name in ("SPARK_CONF_DIR", "HADOOP_CONF_DIR")]
    if home := os.environ.get("SPARK_HOME"):
        folders.append(f"{home}/conf")
    is_configured = any(Path(folder, "hive-site.xml").exists() for folder in filter(None, folders))
    return "SPARK_REMOTE" not in os.environ and (is_configured or Path("metastore_db").is_dir())


def _active_session() -> SparkSession | None:
    if "pyspark" not in sys.modules and "DATABRICKS_RUNTIME_VERSION" not in os.environ:
        return None
    from pyspark.sql import SparkSession

    if "DATABRICKS_RUNTIME_VERSION" in os.environ:
        return SparkSession.builder.getOrCreate()  # the platform's own, which must not be stopped
    return SparkSession.getActiveSession()


def _start(settings: dict[str, str], threads: int | None, delta: bool) -> SparkSession:
    from pyspark.sql import SparkSession

    builder = SparkSession.builder
    is_ours = not (
        under_spark_submit() or "SPARK_REMOTE" in os.environ or "spark.remote" in settings
    )
    if is_ours:
        if settings.setdefault("spark.master", f"local[{threads or '*'}]").startswith("local"):
            settings = {**_LOCAL_SETTINGS, **settings}
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        settings = {"spark.app.name": "spark-coreset", "spark.log.level": "ERROR", **settings}
        if delta and find_spec("delta"):
            settings = {**_DELTA_SETTINGS, **settings}
            brings_jars = {"spark.jars", "spark.jars.packages"} & settings.keys()
            if not brings_jars and "PYSPARK_SUBMIT_ARGS" not in os.environ:
                builder = import_module("delta").configure_spark_with_delta_pip(builder)
    elif under_spark_submit():
        submitted = _submitted_jvm().System.getProperties()
        settings = {key: value for key, value in settings.items() if key not in submitted}
    for key, value in settings.items():
        builder = builder.config(key, value)
    return builder.getOrCreate()


@contextmanager
def redirected(descriptor: int, *, to: int) -> Iterator[None]:
    """A process that starts in the block keeps the redirection for life."""
    sys.stdout.flush()
    saved = os.dup(descriptor)
    os.dup2(to, descriptor)
    try:
        yield
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)


@contextmanager
def separate_stderr() -> Iterator[None]:
    """spark-submit merges Python's standard error into standard output. This goes around it."""
    if not under_spark_submit() or "DATABRICKS_RUNTIME_VERSION" in os.environ:
        yield
        return
    with redirect_stderr(_JavaStderr(_submitted_jvm().System.err)):
        yield


def _submitted_jvm() -> Any:
    from pyspark.java_gateway import launch_gateway

    return launch_gateway().jvm  # connects to spark-submit's JVM, and launches nothing


class _JavaStderr(io.StringIO):
    def __init__(self, stream: Any) -> None:
        super().__init__()
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.print(text)
        return len(text)
