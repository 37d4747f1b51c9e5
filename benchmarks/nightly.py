"""Times a nightly update, within a process and as the whole `spark-coreset update` command.

    python -m benchmarks.nightly [--rows N] [--batches N] [--spark] [--keep DIR]

A change is 1% of the table's rows: half are deletes of rows that it holds, and half are inserts.
It is applied to a young store and to an old one.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from benchmarks.common import in_turns, local_spark, mixture, print_table
from spark_coreset import Sketch, SketchSpec, SketchStore

DIM, K = 16, 50
COLUMNS = [f"x{column}" for column in range(DIM)]
#: One more comes first, to warm the caches, and is not counted.
NIGHTS = 5
YOUNG, OLD = 10, 1000
_PARTS = 10


def prepare(root: Path, rows: int, ages: list[int]) -> None:
    """Writes a store of each age, and a file a night. No two nights delete the same row."""
    table, half = Sketch(SketchSpec(DIM, K, columns=COLUMNS)), rows // 200
    for part in range(_PARTS):
        points = mixture(rows // _PARTS, DIM, seed=part)
        table.insert(points)
        changes = np.vstack([points[:half], mixture(half, DIM, seed=100 + part)])
        frame = pd.DataFrame(changes, columns=COLUMNS)
        frame["op"] = np.repeat(["delete", "insert"], half)
        frame.to_parquet(root / f"night-{part}.parquet", index=False, use_dictionary=["op"])
    for batches in ages:
        build_store(root / str(batches), table, batches)


def build_store(folder: Path, table: Sketch, batches: int) -> None:
    """Commits the table and one-row batches. The table is among the last ten, which saves time
    and still leaves every retained version at full size."""
    store = SketchStore(folder)
    for number in range(batches):
        batch = Sketch(table.spec)
        batch.insert(mixture(1, DIM, seed=1000 + number))
        store.apply(table if number == batches - YOUNG else batch, number)
    store.recluster()


def within_process(read: Callable[[str], object], folder: Path, nights: Iterator[Path]) -> None:
    """From the file on disk to a committed version and its centres."""
    store, path = SketchStore(folder), next(nights)
    assert store.apply(read(str(path)), path.name, op="op").applied
    store.recluster()


def as_command(folder: Path, nights: Iterator[Path]) -> None:
    """The same, with Python's start, the imports and the loading of compiled code."""
    path = next(nights)
    command = ["update", folder, path, "--batch-id", path.name, "--op-col", "op"]
    subprocess.run(
        [sys.executable, "-m", "spark_coreset", *command], check=True, capture_output=True
    )


def main(rows: int, batches: int, spark: bool, keep: Path | None) -> None:
    ages = [YOUNG, max(batches, YOUNG + 1)]
    with tempfile.TemporaryDirectory() as scratch:
        root = (keep or Path(scratch)) / f"{rows}-rows-{ages[1]}-batches"
        if not root.exists():
            prepare(draft := Path(tempfile.mkdtemp(dir=scratch)), rows, ages)
            shutil.move(draft, root)
        ways: dict[str, Callable[..., None]] = {
            "The whole command": as_command,
            "Within a process, read by pyarrow": partial(within_process, pq.read_table),
        }
        if spark:
            read = local_spark().read.parquet
            ways["Within a process, read by Spark"] = partial(within_process, read)
        jobs = {
            f"{way}/{age}": partial(
                night,
                shutil.copytree(root / str(age), Path(scratch, way, str(age))),
                iter(sorted(root.glob("night-*"))),
            )
            for way, night in ways.items()
            for age in ages
        }
        times = in_turns(jobs, NIGHTS)

    def cell(seconds: np.ndarray) -> str:
        return f"{np.median(seconds):.2f} ({seconds.min():.2f} to {seconds.max():.2f})"

    print_table(
        ["Seconds for a night", *(f"After {age:,} batches" for age in ages)],
        ([way, *(cell(times[f"{way}/{age}"]) for age in ages)] for way in ways),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--batches", type=int, default=OLD, help="the older store's age")
    parser.add_argument("--spark", action="store_true", help="also read the changes with Spark")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the stores for later runs")
    main(**vars(parser.parse_args()))
