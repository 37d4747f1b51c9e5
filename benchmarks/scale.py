"""Time and memory of `KMedian.fit` for long and for wide tables, with Spark's default settings.

python -m benchmarks.scale [long] [wide] [widest]
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import local_spark, mixture, print_table, timed, write_table
from spark_coreset import KMedian

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

K, ROWS = 50, 10_000_000
EMBEDDINGS, EMBEDDING_FILES = 500_000, 20
HEADERS = ["Seconds", "All processes, MB", "Largest Python worker, MB", "Python driver, MB"]


class Usage(NamedTuple):
    """Peaks of resident memory are in megabytes."""

    seconds: float
    total: float
    worker: float
    driver: float

    def cells(self) -> list[str]:
        return [f"{value:,.0f}" for value in self]


def watched(work: Callable[[], object]) -> Usage:
    driver, done, samples = psutil.Process(), threading.Event(), []

    def watch() -> None:
        while not done.wait(0.1):
            with contextlib.suppress(psutil.NoSuchProcess):
                children = [(p.name(), p.memory_info().rss) for p in driver.children(True)]
                workers = [size for name, size in children if name != "java"]
                own = driver.memory_info().rss
                samples.append((own + sum(n for _, n in children), max(workers, default=0), own))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        seconds, _ = timed(work)
    finally:
        done.set()
        watcher.join()
    return Usage(seconds, *np.max(samples, axis=0) / 1e6)


def long(spark: SparkSession, folder: Path) -> None:
    """The longer table is ten copies of the shorter, each moved a little so that no row repeats."""
    columns = write_table(folder, ROWS)
    df, estimator = spark.read.parquet(str(folder)), KMedian(k=K, inputCols=columns)
    copies = [df.withColumn("x0", df.x0 + number / 1000) for number in range(10)]
    longer = functools.reduce(lambda left, right: left.union(right), copies)
    estimator.fit(copies[0])  # warms the JVM and the workers
    short, tenfold = (watched(functools.partial(estimator.fit, t)) for t in (copies[0], longer))
    ratios = [f"{large / small:.2f}" for small, large in zip(short, tenfold, strict=True)]
    print_table(
        ["Rows", *HEADERS],
        [[f"{ROWS:,}", *short.cells()], [f"{10 * ROWS:,}", *tenfold.cells()], ["Ratio", *ratios]],
    )


def wide(spark: SparkSession, folder: Path, dim: int = 768, k: int = K, **params: Any) -> None:
    for number in range(EMBEDDING_FILES):
        values = mixture(EMBEDDINGS // EMBEDDING_FILES, dim, number).astype(np.float32)
        offsets = np.arange(0, values.size + 1, dim, dtype=np.int32)
        table = pa.table({"features": pa.ListArray.from_arrays(offsets, values.ravel())})
        pq.write_table(table, folder / f"{number}.parquet", 5000, use_dictionary=False)
    df = spark.read.parquet(str(folder))
    usage = watched(lambda: KMedian(k=k, **params).fit(df))
    print_table(["Rows", *HEADERS], [[f"{EMBEDDINGS:,} × {dim:,}, k = {k:,}", *usage.cells()]])


def widest(spark: SparkSession, folder: Path) -> None:
    wide(spark, folder, 1536, 1000, metric="cosine", minRows=EMBEDDINGS // 2)


if __name__ == "__main__":
    parts = {"long": long, "wide": wide, "widest": widest}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    for name in parser.parse_args().parts or parts:
        session = local_spark()
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](session, Path(scratch))
        session.stop()
