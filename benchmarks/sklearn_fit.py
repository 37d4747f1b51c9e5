"""The scikit-learn estimator beside KMeans.

python -m benchmarks.sklearn_fit [ROWS]              # one large table, at k = 50
python -m benchmarks.sklearn_fit small [--data DIR]  # 300 to 10,000 rows, at k up to 8

DIR holds the public tables of `benchmarks.datasets`.
"""

from __future__ import annotations

import argparse
import itertools
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans

from benchmarks.common import mixture, print_table, timed
from benchmarks.datasets import load
from spark_coreset import Solution
from spark_coreset.sklearn import KMedian

K, SEEDS = 50, 3
SMALL_ROWS, SMALL_KS = (300, 1000, 3000, 10_000), (2, 4, 8)
SMALL_TABLES = ("covertype", "letter", "skin")
_FIRST_FIT = """
import sys, time, numpy, sklearn.cluster
rows = numpy.random.default_rng(0).normal(size=(int(sys.argv[1]), 16))
start = time.perf_counter()
from spark_coreset.sklearn import KMedian
imported = time.perf_counter()
KMedian(8, random_state=0).fit(rows)
print(imported - start, time.perf_counter() - imported, int("numba" in sys.modules))
"""


def mean_distance(rows: np.ndarray, centers: np.ndarray) -> float:
    return float(Solution(centers, 0.0, np.ones(len(centers))).distances(rows).mean())


def compare(rows: np.ndarray, k: int, n_init: int, seed: int) -> list[float]:
    """Our seconds and theirs, and the ratios of time and of cost."""
    ours, model = timed(partial(KMedian(k, random_state=seed).fit, rows))
    theirs, peer = timed(partial(KMeans(k, n_init=n_init, random_state=seed).fit, rows))
    costs = [mean_distance(rows, each.cluster_centers_) for each in (model, peer)]
    return [ours, theirs, ours / theirs, costs[0] / costs[1]]


def large(count: int) -> None:
    table = mixture(count)
    KMedian(K).fit(table[:500_000])  # compiles the kernels, or loads them
    headers = ["Seed", "KMedian, seconds", "KMeans, seconds", "Time ÷ KMeans's", "Cost ÷ KMeans's"]
    lines = (
        [seed, *map(format, compare(table, K, 1, seed), (".1f", ".1f", ".2f", ".4f"))]
        for seed in range(SEEDS)
    )
    print_table(headers, lines)


def small(data: Path | None) -> None:
    """A line has the median and the range over tables and k, each at its median of the seeds."""
    rng = np.random.default_rng(0)
    tables = [mixture(max(SMALL_ROWS))]
    tables += [rng.permutation(load(name, data)) for name in SMALL_TABLES if data]
    compare(mixture(500_000), 8, 1, 0)  # compiles the kernels, or loads them
    lines = []
    for count in SMALL_ROWS:
        found = [
            np.median([compare(table[:count], k, 10, seed) for seed in range(SEEDS)], axis=0)
            for table, k in itertools.product(tables, SMALL_KS)
        ]
        low, middle, high = np.quantile(found, [0, 0.5, 1], axis=0)
        ratio = f"{middle[2]:.2f} ({low[2]:.2f} to {high[2]:.2f})"
        times = f"{middle[0] * 1000:.0f} and {middle[1] * 1000:.0f}"
        lines.append([f"{count:,}", times, ratio, f"{middle[3]:.3f}"])
    print_table(["Rows", "Milliseconds", "Time ÷ `KMeans(n_init=10)`'s", "Cost ÷ its"], lines)


def first_fits() -> None:
    """In a new process that has imported scikit-learn."""
    lines = []
    for count in (1000, 10_000):
        words = [sys.executable, "-c", _FIRST_FIT, str(count)]
        importing, fitting, has_numba = map(float, subprocess.check_output(words).split())
        lines.append([f"{count:,}", f"{importing:.2f}", f"{fitting:.2f}", bool(has_numba)])
    print_table(["Rows", "Our import, seconds", "The first fit", "Loads numba"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", default="10000000", metavar="ROWS|small")
    parser.add_argument("--data", type=Path, metavar="DIR")
    options = parser.parse_args()
    if options.rows == "small":
        small(options.data)
        first_fits()
    else:
        large(int(options.rows))


if __name__ == "__main__":
    main()
