"""How often a 95% `cost_interval` holds the true cost, over many seeds.

Each real table is DIR/NAME.parquet, with numeric columns only. "rare" is generated.
"""

from __future__ import annotations

import argparse
import functools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from benchmarks.datasets import load
from spark_coreset import Coreset, Sketch, SketchSpec

K = 20
QUERIES = (
    "Good centres",
    "Largest one dropped",
    "Smallest one dropped",
    "Random rows",
    "One centre",
)
#: Solving and scoring take longer than sketching, so only the first seeds are solved.
SOLVED_SEEDS = 10


@functools.lru_cache(maxsize=1)
def table(name: str, data: Path | None) -> Coreset:
    """Every distinct row, with its count as its weight."""
    return Coreset(*np.unique(load(name, data), axis=0, return_counts=True))


def sample(whole: Coreset, seed: int) -> Coreset:
    sketch = Sketch(SketchSpec(dim=whole.points.shape[1], k=K, seed=seed))
    sketch.update(whole.points, whole.weights)
    return sketch.coreset()


def queries(whole: Coreset) -> list[np.ndarray]:
    """The centres of `QUERIES`, from a sketch whose seed no trial uses."""
    apart = sample(whole, seed=-1)
    good, chances = apart.solve().centers, whole.weights / whole.weights.sum()
    rows = np.random.default_rng(0).choice(whole.points, K, p=chances)
    return [good, good[1:], good[:-1], rows, apart.solve(1).centers]


def trial(
    name: str, data: Path | None, centers: list[np.ndarray], seed: int
) -> tuple[list[tuple[float, float]], float]:
    """One interval a query, and the relative error in the cost of this coreset's own solution."""
    whole = table(name, data)
    coreset, optimism = sample(whole, seed), np.nan
    if seed < SOLVED_SEEDS:
        solution = coreset.solve()
        optimism = solution.cost / whole.cost(solution.centers) - 1
    return [coreset.cost_interval(query) for query in centers], optimism


def measure(name: str, data: Path | None, seeds: int) -> list[str]:
    """Each query's coverage and mean half-width, the widest half-width, and the mean optimism."""
    centers = queries(table(name, data))
    truths = np.array([table(name, data).cost(query) for query in centers])
    with ProcessPoolExecutor() as pool:
        results = pool.map(functools.partial(trial, name, data, centers), range(seeds))
        intervals, optimism = zip(*results, strict=True)
    low, high = np.moveaxis(np.array(intervals), 2, 0)
    coverage = ((low <= truths) & (truths <= high)).mean(axis=0)
    widths = (high - low) / 2 / truths
    cells = [
        f"{share:.1%} (±{width:.1%})"
        for share, width in zip(coverage, widths.mean(axis=0), strict=True)
    ]
    return [name, *cells, f"±{widths.max():.1%}", f"{np.nanmean(optimism):+.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="NAME", help="default: three tables, and rare")
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--seeds", type=int, default=200)
    args = parser.parse_args()
    names = args.sets or [*(("letter", "shuttle", "skin") if args.data else ()), "rare"]
    rows = [measure(name, args.data, args.seeds) for name in names]
    print_table(["Table", *QUERIES, "Widest", "Error of `solution.cost`"], rows)


if __name__ == "__main__":
    main()
