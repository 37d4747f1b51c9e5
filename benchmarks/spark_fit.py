"""Times `KMedian.fit` against a bare Arrow pass and MLlib's KMeans, on `local[2]`.

    python -m benchmarks.spark_fit [--rows N] [--no-mllib]

The bare pass and our fit take turns, and each is given its median of three. It also sets the
nightly benchmark against the same MLlib fit.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from benchmarks.common import (
    bare_pass,
    local_spark,
    mllib_kmeans,
    print_table,
    timed,
    write_table,
)
from benchmarks.nightly import print_nights, time_nights
from spark_coreset import KMedian

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

K = 50
_TURNS = 3
_SCORED_ROWS = 500_000


def race(df: DataFrame) -> tuple[float, float, np.ndarray]:
    """The seconds of the bare pass and of our fit, and our centres."""
    estimator = KMedian(k=K, inputCols=df.columns)
    turns = [
        (timed(lambda: bare_pass(df)), timed(lambda: estimator.fit(df))) for _ in range(_TURNS)
    ]
    bare, ours = (
        statistics.median(seconds for seconds, _ in side) for side in zip(*turns, strict=True)
    )
    return bare, ours, np.array(turns[-1][1][1].clusterCenters())


def mean_distance(points: np.ndarray, centers: np.ndarray) -> float:
    return np.min([np.linalg.norm(points - center, axis=1) for center in centers], axis=0).mean()


def main(rows: int, with_mllib: bool) -> None:
    # The heap is for MLlib's cache. Neither of the other two needs it.
    spark = local_spark({"spark.driver.memory": "6g"})
    with tempfile.TemporaryDirectory() as scratch:
        table, small_files = Path(scratch, "table"), Path(scratch, "small")
        columns = write_table(table, rows)
        write_table(small_files, rows // 10, files=1000)
        df = spark.read.parquet(str(table))

        bare, ours, centers = race(df)
        points = pd.read_parquet(min(table.iterdir()))[:_SCORED_ROWS].to_numpy()
        cost = mean_distance(points, centers)
        print(f"Bare pass {bare:.1f} s, fit {ours:.1f} s. MLlib takes minutes.", flush=True)
        lines = [["Bare pass", bare, ""], ["KMedian.fit", ours, f"{cost:.3f}"]]
        for cached in (False, True) if with_mllib else ():
            seconds, theirs = mllib_kmeans(df, columns, K, cached=cached)
            name = "MLlib KMeans.fit" + ", cached" * cached
            lines.append([name, seconds, f"{mean_distance(points, theirs):.3f}"])
        print_table(
            [f"{rows:,} rows", "Seconds", "To the bare pass", "To ours", "Mean distance"],
            [[n, f"{t:.1f}", f"{t / bare:.2f}", f"{t / ours:.2f}", c] for n, t, c in lines],
        )

        bare, ours, _ = race(spark.read.parquet(str(small_files)))
        print(f"\n{rows // 10:,} rows in 1,000 files: bare pass {bare:.1f} s, fit {ours:.1f} s")
        print(f"Ratio: {ours / bare:.2f}\n", flush=True)
        if with_mllib:
            print_nights(time_nights(spark, Path(scratch), columns, rows), refit=lines[2][1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--no-mllib", action="store_true", help="MLlib takes most of the time")
    arguments = parser.parse_args()
    main(arguments.rows, not arguments.no_mllib)
