"""Times `KMedian.fit` against MLlib's KMeans, on `local[2]`.

    python -m benchmarks.spark_fit [--rows N]

Our fit is given its median of three. MLlib's takes minutes, and runs once.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import pairwise_distances_argmin_min

from benchmarks.common import local_spark, mllib_kmeans, print_table, timed, write_table
from spark_coreset import KMedian

K = 50
_SCORED_ROWS = 500_000


def main(rows: int) -> None:
    spark = local_spark({"spark.driver.memory": "6g"})  # for MLlib's cache
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "table")
        columns = write_table(table, rows)
        df = spark.read.parquet(str(table))
        fits = [timed(lambda: KMedian(k=K, inputCols=columns).fit(df)) for _ in range(3)]
        ours = statistics.median(seconds for seconds, _ in fits)
        refit, theirs = mllib_kmeans(df, columns, K)
        points = pd.read_parquet(min(table.iterdir()))[:_SCORED_ROWS].to_numpy()

    lines = []
    for name, seconds, centers in [
        ("`KMedian.fit`", ours, np.array(fits[0][1].clusterCenters())),
        ("MLlib's `KMeans.fit`", refit, theirs),
    ]:
        cost = pairwise_distances_argmin_min(points, centers)[1].mean()
        lines.append([name, f"{seconds:.1f}", f"{seconds / ours:.1f}", f"{cost:.3f}"])
    print_table([f"{rows:,} rows", "Seconds", "To ours", "Mean distance to a centre"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    main(**vars(parser.parse_args()))
