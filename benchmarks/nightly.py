"""Times a nightly update, in a young store and an old one, for `spark_fit`.

A change is 1% of the table's rows: half are deletes of rows that it holds, and half are inserts.
"""

from __future__ import annotations

import shutil
import statistics
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow.parquet as pq

from benchmarks.common import mixture, print_table, timed
from spark_coreset import Sketch, SketchSpec, SketchStore, sketch_dataframe

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

DIM, K = 16, 50
#: The first night warms the workers and is not counted.
NIGHTS = 6
YOUNG, OLD = 10, 1000

Times = dict[tuple[str, int], list[float]]


def write_changes(root: Path, columns: list[str], size: int) -> list[Path]:
    """One file a night. Night n deletes from the table's file n, so no row is deleted twice."""
    paths = [root / f"night-{night}.parquet" for night in range(NIGHTS)]
    for night, (path, part) in enumerate(zip(paths, sorted(root.glob("table/*")), strict=False)):
        gone = pd.read_parquet(part)[: size // 2].assign(op="delete")
        new = pd.DataFrame(mixture(size // 2, DIM, seed=100 + night), columns=columns)
        pd.concat([gone, new.assign(op="insert")]).to_parquet(
            path, index=False, use_dictionary=["op"]
        )
    return paths


def build_store(folder: Path, snapshot: Sketch, batches: int) -> None:
    """Commits the table and one-row batches. The table is among the last ten, which saves time
    and still leaves every retained version at full size."""
    store = SketchStore(folder)
    for number in range(batches):
        batch = Sketch(snapshot.spec)
        batch.insert(mixture(1, DIM, seed=1000 + number))
        store.apply(snapshot if number == batches - YOUNG else batch, number)
    store.recluster()


def night_seconds(store: SketchStore, path: Path, spark: SparkSession | None) -> float:
    """From the file on disk to a committed version and its centres."""

    def run() -> None:
        changes = spark.read.parquet(str(path)) if spark else pq.read_table(path)
        assert store.apply(changes, path.name, op="op").applied
        store.recluster()

    return timed(run)[0]


def time_nights(
    spark: SparkSession, root: Path, columns: list[str], rows: int, age: int = OLD
) -> Times:
    """For the table in `root`/table: each night's seconds, by reader and by the store's age."""
    changes = write_changes(root, columns, rows // 100)
    table = spark.read.parquet(str(root / "table"))
    snapshot, cases = sketch_dataframe(table, SketchSpec(DIM, K, columns=columns)), {}
    for batches in (YOUNG, max(age, YOUNG + 1)):
        build_store(root / str(batches), snapshot, batches)
        for reader, session in [("Spark", spark), ("pyarrow", None)]:
            copy = shutil.copytree(root / str(batches), root / f"{reader}-{batches}")
            cases[reader, batches] = copy, session

    # The cases take turns, so that drift in the machine's speed falls on all alike.
    times: Times = {case: [] for case in cases}
    for path in changes:
        for case, (folder, session) in cases.items():
            times[case].append(night_seconds(SketchStore(folder), path, session))
    return times


def print_nights(times: Times, refit: float) -> None:
    lines = [["MLlib KMeans.fit", "", f"{refit:.1f}", "", "1"]]
    for (reader, batches), (_, *seconds) in sorted(times.items()):
        median, spread = statistics.median(seconds), f"{min(seconds):.2f}–{max(seconds):.2f}"
        name = f"apply and recluster, read by {reader}"
        lines.append([name, f"{batches:,}", f"{median:.2f}", spread, f"{refit / median:.0f}"])
    print_table(["Job", "Earlier batches", "Seconds", "Range", "Times as fast"], lines)
