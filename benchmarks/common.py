"""Data, sessions and timing that the benchmarks share."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

T = TypeVar("T")
Clock = Callable[[], float]

_CLUSTERS = 50
_ROW_GROUP = 250_000


def mixture(rows: int, dim: int = 16, seed: int = 0) -> np.ndarray:
    """Rows from 50 Gaussian clusters of uneven size. Every seed draws from the same clusters."""
    shape = np.random.default_rng(dim)
    centers, shares = shape.normal(0, 10, (_CLUSTERS, dim)), shape.dirichlet(np.ones(_CLUSTERS))
    rng = np.random.default_rng([seed, 1])
    return centers[rng.choice(_CLUSTERS, rows, p=shares)] + rng.standard_normal((rows, dim))


def write_table(
    folder: Path, rows: int, dim: int = 16, files: int = 10, seed: int = 0
) -> list[str]:
    """Writes a `mixture` as Parquet files, and returns the names of its columns."""
    folder.mkdir(parents=True, exist_ok=True)
    names = [f"x{column}" for column in range(dim)]
    for number in range(files):
        points = mixture(rows // files, dim, seed * files + number)
        pq.write_table(
            pa.table(list(np.ascontiguousarray(points.T)), names=names),
            folder / f"part-{number:05}.parquet",
            row_group_size=_ROW_GROUP,
            use_dictionary=False,
        )
    return names


def local_spark(settings: dict[str, str] | None = None) -> SparkSession:
    """`local[2]` on loopback, with Spark's defaults but for `settings`."""
    from pyspark.sql import SparkSession

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    builder = SparkSession.builder.master("local[2]")
    quiet = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false"}
    for key, value in {**quiet, **(settings or {})}.items():
        builder = builder.config(key, value)
    spark = builder.getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    return spark


def timed(work: Callable[[], T], clock: Clock = time.perf_counter) -> tuple[float, T]:
    start = clock()
    result = work()
    return clock() - start, result


def bare_pass(df: DataFrame) -> int:
    """Hands every row to Python as Arrow, and only counts them."""

    def count(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        yield pa.record_batch([[sum(batch.num_rows for batch in batches)]], names=["rows"])

    return sum(row.rows for row in df.mapInArrow(count, "rows long").collect())


def mllib_kmeans(df: DataFrame, columns: Sequence[str], k: int) -> tuple[float, np.ndarray]:
    """The seconds and centres of MLlib's default fit."""
    from pyspark.ml.clustering import KMeans
    from pyspark.ml.feature import VectorAssembler

    vectors = VectorAssembler(inputCols=list(columns), outputCol="features").transform(df)
    vectors = vectors.select("features")
    seconds, model = timed(lambda: KMeans(k=k, seed=0).fit(vectors))
    return seconds, np.array(model.clusterCenters())


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """In Markdown, as the docs show it."""
    for cells in chain([headers, ["---"] * len(headers)], rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def in_turns(
    jobs: dict[str, Callable[[], object]], turns: int, clock: Clock = time.perf_counter
) -> dict[str, np.ndarray]:
    """Each job's seconds in each turn. A first turn, which warms everything, is left out."""
    seconds = []
    for turn in range(1 + turns):
        seconds.append([timed(job, clock)[0] for job in jobs.values()])
        print(f"Turn {turn}:", *(f"{value:.2f}" for value in seconds[-1]), file=sys.stderr)
    return dict(zip(jobs, np.transpose(seconds[1:]), strict=True))


def print_ratios(times: dict[str, np.ndarray], pairs: Sequence[tuple[str, str]], unit: str) -> None:
    """Medians. A ratio is taken within each turn, so the machine's drift cancels."""
    lines = []
    for ours, theirs in pairs:
        low, middle, high = np.quantile(times[ours] / times[theirs], [0, 0.5, 1])
        both = f"{np.median(times[ours]):.2f} and {np.median(times[theirs]):.2f}"
        lines.append([ours, theirs, both, f"{middle:.2f} ({low:.2f} to {high:.2f})"])
    print_table(["What", "Against", unit, "Ratio, and its range"], lines)
