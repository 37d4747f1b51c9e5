"""The solver's distance from known optima, and its time and cost beside scikit-learn's KMeans.

With --data, DIR/p654.parquet holds the 654 points of that TSPLIB instance.
"""

from __future__ import annotations

import argparse
import functools
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from benchmarks.common import mixture, print_table, timed
from spark_coreset import Coreset, Sketch, SketchSpec

#: The published least k-median costs of p654, with centres anywhere in the plane.
P654_OPTIMA = {3: 551_062.88, 5: 209_068.79, 8: 147_050.79}
SEEDS = range(10)
SHAPES = ((1000, 8), (10_000, 8), (15_000, 50))
METRICS = ("euclidean", "sqeuclidean", "manhattan", 3)


def optima(data: Path) -> None:
    points = pd.read_parquet(data / "p654.parquet").to_numpy(float)
    rows = []
    for k, optimum in P654_OPTIMA.items():
        worst = max(Coreset(points, np.ones(654), seed=seed).solve(k).cost for seed in SEEDS)
        rows.append([k, f"{optimum:,.2f}", f"{worst:,.2f}", f"{worst / optimum - 1:.4%}"])
    print_table(["k", "Optimum", f"Worst of {len(SEEDS)} seeds", "Excess"], rows)


def speed() -> None:
    rows = []
    KMeans(2, n_init=1).fit(mixture(100))  # its first call is slow
    for count, k in SHAPES:
        points = mixture(count)
        coreset = Coreset(points, np.ones(count))
        rival_seconds, rival = timed(
            functools.partial(KMeans(k, n_init=10, random_state=0).fit, points)
        )
        for metric in METRICS:
            seconds, solution = timed(functools.partial(coreset.solve, k, metric))
            cost = solution.cost / coreset.cost(rival.cluster_centers_, metric)
            times = [f"{seconds:.3f}", f"{seconds / rival_seconds:.1f}"]
            rows.append([f"{count:,} × 16", k, metric, *times, f"{cost:.3f}"])
    print_table(["Points", "k", "Metric", "Seconds", "Time / KMeans", "Cost / KMeans"], rows)


def reduction() -> None:
    """The worst cost error of `coreset(size=m)` over good and random centres, at k = 20."""
    points = mixture(200_000)
    table, sketch = Coreset(points, np.ones(len(points))), Sketch(SketchSpec(dim=16, k=20))
    sketch.insert(points)
    whole = sketch.coreset()
    good = whole.solve().centers
    queries = [good, good[1:], good[:10], points[:20], points[20:25], points[25:26]]
    truths, rows = np.array([table.cost(centers) for centers in queries]), []
    for coreset in (whole.reduce(100), whole.reduce(500), whole.reduce(2000), whole):
        error = np.abs([coreset.cost(centers) for centers in queries] / truths - 1).max()
        ratio = table.cost(coreset.solve().centers) / truths[0]
        rows.append([f"{len(coreset):,}", f"{error:.1%}", f"{ratio:.3f}"])
    print_table(["Points", "Worst cost error", "Its solution's cost / the whole coreset's"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR")
    if data := parser.parse_args().data:
        optima(data)
    speed()
    reduction()


if __name__ == "__main__":
    main()
