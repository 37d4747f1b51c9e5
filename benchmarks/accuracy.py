"""The default method's error, beside uniform and sensitivity sampling.

python -m benchmarks.accuracy [--data DIR] [NAME ...]     the accuracy table
python -m benchmarks.accuracy [--data DIR] --epsilons     error against size, and its picture
python -m benchmarks.accuracy --strays                    how often a stray delete is seen

DIR holds the public tables of `benchmarks.datasets`. Without it, only generated ones are used.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.common import mixture, print_table
from benchmarks.datasets import GENERATED, PUBLIC, load
from benchmarks.judge import Judge
from spark_coreset import Coreset, CoresetError, Sketch, SketchSpec
from spark_coreset.clustering.solvers.solver import seeded
from spark_coreset.spaces.metrics import EUCLIDEAN

K, LARGE_K, SEEDS = 20, 100, range(3)
EPSILONS = (0.12, 0.06, SketchSpec.epsilon, 0.015)
SAMPLERS = ("spark-coreset", "uniform sample", "sensitivity sample (offline)")
_SWEPT = ("mixture", "rare", "covertype", "kddcup99", "skin")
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


def sketched(rows: np.ndarray, k: int, seed: int, epsilon: float = SketchSpec.epsilon) -> Sketch:
    sketch = Sketch(SketchSpec(rows.shape[1], k, seed, epsilon))
    sketch.insert(rows)
    return sketch


class Contest:
    """Scores coresets of one table at k = `K`, each beside two samples of its size."""

    def __init__(self, rows: np.ndarray) -> None:
        self.judge, self._rows = Judge(rows, K), rows
        self._rivals = [np.full(len(rows), 1 / len(rows)), sensitivities(rows)]

    def score(self, ours: Coreset, seed: int) -> list[float]:
        """The points, and then the error of each of `SAMPLERS`."""
        samples = (sample(self._rows, chances, len(ours), seed) for chances in self._rivals)
        return [len(ours), *map(self.judge.worst_error, [ours, *samples])]


def table_line(name: str, rows: np.ndarray) -> list[str]:
    contest, large_judge, runs = Contest(rows), Judge(rows, LARGE_K), []
    for seed in SEEDS:
        sketch = sketched(rows, K, seed)
        ours, large = sketch.coreset(), sketched(rows, LARGE_K, seed).coreset()
        others = len(sketch.to_bytes()), contest.judge.excess(ours)
        runs.append([*contest.score(ours, seed), *others, large_judge.worst_error(large)])
    points, error, uniform, sensitivity, size, excess, large_error = np.mean(runs, axis=0)
    worst = np.max(runs, axis=0)
    return [
        name,
        "{:,} × {}".format(*rows.shape),
        f"{points:,.0f}",
        f"{size / 1e6:.1f}",
        f"{error:.1%} ({worst[1]:.1%})",
        *(f"{rival:,.{int(rival < 0.1)}%}" for rival in (uniform, sensitivity)),
        f"{excess:.1%}",
        f"{large_error:.1%} ({worst[-1]:.1%})",
    ]


def accuracy(names: list[str], data: Path | None) -> None:
    headers = ["Table", "Rows × columns", "Points", "Sketch MB", "Error", "Uniform sample"]
    headers += ["Sensitivity sample", "Excess cost", f"Error at k = {LARGE_K}"]
    print_table(headers, (table_line(name, load(name, data)) for name in names))


def by_epsilon(rows: np.ndarray, seeds: int) -> np.ndarray:
    """For each epsilon, the mean of `Contest.score`."""
    contest = Contest(rows)
    runs = [
        [contest.score(sketched(rows, K, seed, epsilon).coreset(), seed) for seed in range(seeds)]
        for epsilon in EPSILONS
    ]
    return np.mean(runs, axis=1)


def sweep(names: list[str], data: Path | None, output: Path, seeds: int) -> None:
    """The picture has every epsilon. The table leaves the default one to `accuracy`."""
    results = {name: by_epsilon(load(name, data), seeds) for name in names}
    shown = np.not_equal(EPSILONS, SketchSpec.epsilon)
    print_table(
        ["Table", *(f"ε = {epsilon}" for epsilon in np.array(EPSILONS)[shown])],
        [
            [name, *(f"{error:.1%} ({points:,.0f})" for points, error, *_ in figures[shown])]
            for name, figures in results.items()
        ],
    )
    draw(results, output)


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
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PUBLIC | GENERATED))
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--epsilons", action="store_true")
    parser.add_argument("--seeds", type=int, default=len(SEEDS), help="with --epsilons")
    parser.add_argument("--strays", action="store_true")
    parser.add_argument("--output", type=Path, default=Path("docs/images/accuracy.png"))
    args = parser.parse_args()
    at_hand = [*(PUBLIC if args.data else ()), *GENERATED]
    if absent := set(args.names) - set(at_hand):
        parser.error(f"there is no table {min(absent)}; the public ones need --data")
    if args.strays:
        strays()
    elif args.epsilons:
        names = args.names or [name for name in _SWEPT if name in at_hand]
        sweep(names, args.data, args.output, args.seeds)
    else:
        accuracy(args.names or at_hand, args.data)


if __name__ == "__main__":
    main()
