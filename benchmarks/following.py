"""Times a night of following a Delta table, and the share of it that checks the feed.

    python -m benchmarks.following [--rows N] [--nights N] [--spark]

A night appends a file of 0.5% of the table's rows and deletes as many. It ends with new centres.
Nights take turns with and without the check. --spark needs the environment of .ci/delta-jars.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import deltalake
import numpy as np
import pyarrow as pa

from benchmarks.common import local_spark, mixture, print_table
from spark_coreset import SketchSpec, SketchStore

DIM, K, FILES = 16, 50, 200
COLUMNS = [f"x{column}" for column in range(DIM)]
_DELTA = {
    "spark.driver.extraClassPath": str(Path(sys.prefix) / "jars" / "*"),
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    # Delta's 50 would slow every night on two cores, and so hide the check's share.
    "spark.databricks.delta.snapshotPartitions": "2",
}


def append(path: Path, days: range, rows_a_day: int) -> None:
    points = mixture(len(days) * rows_a_day, DIM, seed=days.start)
    columns = {**dict(zip(COLUMNS, points.T, strict=True)), "day": np.repeat(days, rows_a_day)}
    feed = {"delta.enableChangeDataFeed": "true"}
    options: Any = {"mode": "append", "partition_by": ["day"], "configuration": feed}
    deltalake.write_deltalake(path, pa.table(columns), **options)


def without_check(stack: ExitStack, *, spark: bool) -> None:
    """Neither marks the feed's rows with their versions nor looks at the log."""

    def plain(table: Any, first: int, last: int, wanted: Any) -> Any:
        if spark:
            from spark_coreset.spark.delta import _flattened as flattened

            bounds = {"startingVersion": first, "endingVersion": last}
            return flattened(table._read(readChangeFeed="true", **bounds))
        from spark_coreset.engines.delta.local import _flattened

        return _flattened(table._at(last).changes(first, wanted))

    engine = "spark.delta.SparkDelta" if spark else "engines.delta.local.LocalDelta"
    stack.enter_context(patch(f"spark_coreset.{engine}.changes", plain))
    stack.enter_context(patch("spark_coreset.store.following.fault_of", return_value=None))


def main(rows: int, nights: int, spark: bool) -> None:
    session = local_spark(_DELTA) if spark else None
    seconds: dict[bool, list[float]] = {True: [], False: []}
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "table")
        store = SketchStore(Path(scratch, "store"), SketchSpec(DIM, K, columns=COLUMNS))
        append(table, range(FILES), rows // FILES)
        store.follow(None, table)
        for night in range(2 * nights + 2):
            append(table, range(FILES + night, FILES + night + 1), rows // FILES)
            deltalake.DeltaTable(table).delete(f"day = {night}")
            with ExitStack() as stack:
                if not (is_checked := night % 2 == 0):
                    without_check(stack, spark=spark)
                start = time.perf_counter()
                store.follow(session, table)
                store.recluster(slack=0.02)
                seconds[is_checked].append(time.perf_counter() - start)
            assert store.history()[-1].action == "changes"

    checked, unchecked = (np.array(seconds[kind][1:]) for kind in (True, False))  # once warm
    cells = [f"{np.median(s):.2f} ({s.min():.2f} to {s.max():.2f})" for s in (unchecked, checked)]
    ratio = f"{np.median(checked) / np.median(unchecked):.2f}"
    print_table(["Seconds, unchecked", "Checked", "Ratio"], [[*cells, ratio]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--nights", type=int, default=7, help="of each kind")
    parser.add_argument("--spark", action="store_true", help="follow with Spark")
    main(**vars(parser.parse_args()))
