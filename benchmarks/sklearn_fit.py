"""The scikit-learn estimator beside KMeans: `python -m benchmarks.sklearn_fit [ROWS]`."""

from __future__ import annotations

import sys

import numpy as np
from sklearn.cluster import KMeans

from benchmarks.common import mixture, print_table, timed
from spark_coreset import Solution
from spark_coreset.sklearn import KMedian

K, SEEDS = 50, 3


def mean_distance(rows: np.ndarray, centers: np.ndarray) -> float:
    return float(Solution(centers, 0.0, np.ones(len(centers))).distances(rows).mean())


def compare(rows: np.ndarray, seed: int) -> list[str]:
    ours, model = timed(lambda: KMedian(K, random_state=seed).fit(rows))
    theirs, peer = timed(lambda: KMeans(K, n_init=1, random_state=seed).fit(rows))
    costs = [mean_distance(rows, each.cluster_centers_) for each in (model, peer)]
    return [
        f"{seed}",
        f"{ours:.1f}",
        f"{theirs:.1f}",
        f"{ours / theirs:.2f}",
        f"{costs[0] / costs[1]:.4f}",
    ]


if __name__ == "__main__":
    table = mixture(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)
    KMedian(K).fit(table[:500_000])  # compiles the kernels, or loads them
    headers = ["Seed", "KMedian, seconds", "KMeans, seconds", "Time ÷ KMeans's", "Cost ÷ KMeans's"]
    print_table(headers, (compare(table, seed) for seed in range(SEEDS)))
