"""When is a uniform sample enough? Sets one against a coreset of as many points.

python -m benchmarks.sampling [--rows N] [--seeds N]
"""

from __future__ import annotations

import argparse

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_argmin_min

from benchmarks.common import mixture, print_table
from spark_coreset import Coreset, Sketch, propose_spec

DIM, K = 16, 55  # the mixture's 50 clusters, and the rare ones
RARE_CLUSTERS, RARE_ROWS = 5, 20
DISTANCES = (0, 100, 1_000, 10_000)  # the common clusters lie about 40 from the origin
WAYS = [
    "Sketch",
    "Compact",
    "Sample, scikit-learn's `KMeans`",
    "Sample, our solver",
]


def table(rows: int, distance: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A `mixture` with rare clusters this far away, unless that is 0, and their centres."""
    rng, points = np.random.default_rng(seed), mixture(rows, DIM, seed)
    rare = rng.standard_normal((RARE_CLUSTERS if distance else 0, DIM))
    rare *= distance / np.linalg.norm(rare, axis=1, keepdims=True)
    members = rare.repeat(RARE_ROWS, axis=0)
    points[: len(members)] = members + rng.standard_normal(members.shape)
    return points, rare


def centers_by_each_way(points: np.ndarray, seed: int) -> list[np.ndarray]:
    def coreset(rows: np.ndarray, *, compact: bool = False) -> Coreset:
        sketch = Sketch(propose_spec(rows, K, seed=seed, compact=compact))
        sketch.insert(rows)
        return sketch.coreset()

    plain, thin = coreset(points), coreset(points, compact=True)
    sample = points[np.random.default_rng(seed).choice(len(points), len(plain), replace=False)]
    return [
        plain.solve(K).centers,
        thin.solve(K).centers,
        KMeans(K, random_state=seed).fit(sample).cluster_centers_,
        coreset(sample).solve(K).centers,  # so few rows are kept as they are
    ]


def main(rows: int, seeds: int) -> None:
    lines = []
    for distance in DISTANCES:
        costs, found = np.zeros((seeds, len(WAYS))), np.zeros(len(WAYS), int)
        for seed in range(seeds):
            points, rare = table(rows, distance, seed)
            for way, centers in enumerate(centers_by_each_way(points, seed)):
                costs[seed, way] = pairwise_distances_argmin_min(points, centers)[1].mean()
                gaps = np.linalg.norm(rare[:, None] - centers, axis=2).min(axis=1)
                found[way] += np.count_nonzero(gaps < 10)
        cells = [
            f"{cost.mean():.2f} ({cost.min():.2f} to {cost.max():.2f})"
            + f", {hits} of {seeds * RARE_CLUSTERS} found" * bool(distance)
            for cost, hits in zip(costs.T, found, strict=True)
        ]
        lines.append([f"{distance:,} away" if distance else "None", *cells])
    print_table(["Rare clusters", *WAYS], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--seeds", type=int, default=5)
    main(**vars(parser.parse_args()))
