"""The default method's error against its size, beside uniform and sensitivity sampling.

python -m benchmarks.accuracy [--data DIR]

DIR holds covertype.parquet, kddcup99.parquet and skin.parquet. It also prints the evidence for the
rule from epsilon to table size, and how often a stray delete is seen.
"""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.common import mixture, print_table
from benchmarks.intervals import rare
from benchmarks.methods import Judge
from spark_coreset import Coreset, CoresetError, Sketch, SketchSpec
from spark_coreset.clustering.solver import seeded
from spark_coreset.spaces.metrics import EUCLIDEAN

K, SEEDS = 20, 3
EPSILONS = (0.12, 0.06, 0.03, 0.015)
SAMPLERS = ("spark-coreset", "uniform sample", "sensitivity sample (offline)")
_REAL = ("covertype", "kddcup99", "skin")
_STRAY_ROWS, _STRAY_TRIALS = 400_000, 100


def sensitivities(rows: np.ndarray) -> np.ndarray:
    """Half by a row's share of a rough solution's cost, half evenly among its clusters."""
    centers = seeded(rows, np.ones(len(rows)), K, EUCLIDEAN, np.random.default_rng(0)).centers
    distances = np.array([np.linalg.norm(rows - center, axis=1) for center in centers])
    owners, nearest = distances.argmin(axis=0), distances.min(axis=0)
    evenly = 1 / np.bincount(owners)[owners]
    return (nearest / nearest.sum() + evenly / evenly.sum()) / 2


def sample(rows: np.ndarray, chances: np.ndarray, size: int, seed: int) -> Coreset:
    drawn = np.random.default_rng(seed).choice(len(rows), size, p=chances)
    return Coreset(rows[drawn], 1 / (size * chances[drawn]), k=K)


def measure(rows: np.ndarray) -> np.ndarray:
    """For each epsilon: the mean points, then each sampler's mean error with that many."""
    judge, figures = Judge(rows, K), []
    rivals = [np.full(len(rows), 1 / len(rows)), sensitivities(rows)]
    for epsilon, seed in itertools.product(EPSILONS, range(SEEDS)):
        sketch = Sketch(SketchSpec(rows.shape[1], K, seed, epsilon))
        sketch.insert(rows)
        ours = sketch.coreset()
        coresets = [ours, *(sample(rows, chances, len(ours), seed) for chances in rivals)]
        figures.append([len(ours), *map(judge.worst_error, coresets)])
    return np.reshape(figures, (len(EPSILONS), SEEDS, -1)).mean(axis=1)


def draw(results: dict[str, np.ndarray], output: Path) -> None:
    figure = Figure((1 + 2.3 * len(results), 3.4), layout="constrained")
    tiles = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for tile, (name, figures) in zip(tiles, results.items(), strict=True):
        for sampler, errors in zip(SAMPLERS, figures.T[1:], strict=True):
            tile.loglog(figures[:, 0], errors, marker="o", markersize=4, label=sampler)
        tile.set(title=name, xlabel="points")
        tile.set_xticks([2000, 5000, 20_000], ["2,000", "5,000", "20,000"])
        tile.xaxis.set_minor_formatter(NullFormatter())
        tile.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
        tile.grid(alpha=0.3)
    tiles[0].set_ylabel("worst cost error")
    figure.legend(*tiles[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(output, dpi=90)


def strays() -> None:
    sketch, cells = Sketch(SketchSpec(dim=16, k=K)), []
    sketch.insert(mixture(_STRAY_ROWS))

    def is_seen(rows: np.ndarray) -> bool:
        sketch.delete(rows)
        try:
            sketch.coreset(strict=True)
        except CoresetError:
            return True
        finally:
            sketch.insert(rows)
        return False

    for count, scale in ((1, 1), (10, 1), (100, 1), (300, 1), (1, 100)):
        trials = [is_seen(scale * mixture(count, seed=1 + n)) for n in range(_STRAY_TRIALS)]
        cells.append(
            [count, "far away" if scale > 1 else "like the rest", f"{np.mean(trials):.0%}"]
        )
    print(f"{_STRAY_ROWS:,} rows, {len(sketch.coreset()):,} points")
    print_table(["Strays", "Where", "Seen"], cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--output", type=Path, default=Path("docs/images/accuracy.png"))
    args = parser.parse_args()
    tables = {"mixture": mixture(400_000), "rare": rare()}
    for name in _REAL if args.data else ():
        tables[name] = np.ascontiguousarray(pd.read_parquet(args.data / f"{name}.parquet"), float)
    results = {name: measure(rows) for name, rows in tables.items()}
    print_table(
        ["Error (points)", *(f"ε = {epsilon}" for epsilon in EPSILONS)],
        [
            [name, *(f"{error:.1%} ({points:,.0f})" for points, error, *_ in figures)]
            for name, figures in results.items()
        ],
    )
    draw(results, args.output)
    strays()


if __name__ == "__main__":
    main()
