"""Error against coreset size and sketch size, for all three methods.

python -m benchmarks.methods [--data DIR] [--sets 2 16 ...] [--methods signed ...] [--results FILE]
python -m benchmarks.methods --churn 1 5

DIR holds skin.parquet and covertype.parquet. With --results, a run adds to the figures in that
file, so the benchmark can be run in pieces. --churn instead scores the paper's own kind of data,
after three times as many other rows were inserted and deleted.
"""

from __future__ import annotations

import argparse
import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from benchmarks.common import mixture, print_table
from benchmarks.figure1 import ROWS, gaussian_mixture, grid_spec
from benchmarks.judge import Judge
from spark_coreset import Sketch, SketchSpec
from spark_coreset.methods import METHODS

K = 10
EPSILONS = (0.12, 0.06, 0.03, 0.015)
_ROWS = 100_000
_GENERATED, _REAL = ("2", "16", "64"), ("skin", "covertype")
_STEPS = 1023
_CHURN_SEEDS = 10

#: For each set and method, and then for each epsilon: the mean error, points and bytes.
Results = dict[str, dict[str, list[list[float]]]]


def _measure(rows: np.ndarray, judge: Judge, method: str, seeds: int) -> list[list[float]]:
    low, high = rows.min(axis=0), rows.max(axis=0)
    whole = (rows == np.rint(rows)).all()
    grid = {"bounds": (low, high), "resolution": 1 if whole else (high - low).max() / _STEPS}

    def run(epsilon: float, seed: int) -> tuple[float, int, int]:
        sketch = Sketch(SketchSpec(rows.shape[1], K, seed, epsilon, method, **grid))
        sketch.insert(rows)
        coreset = sketch.coreset()
        return judge.worst_error(coreset), len(coreset), len(sketch.to_bytes())

    runs = [[run(epsilon, seed) for seed in range(seeds)] for epsilon in EPSILONS]
    return np.mean(runs, axis=1).tolist()


def _churn(methods: list[str], ks: list[int]) -> None:
    rows, others = gaussian_mixture(), gaussian_mixture(3 * ROWS, seed=1)
    table = []
    for method, k in itertools.product(methods, ks):
        judge, runs = Judge(rows, k), []
        for seed in range(_CHURN_SEEDS):
            sketch = Sketch(replace(grid_spec(seed), k=k, method=method))
            sketch.insert(np.vstack([others, rows]))
            sketch.delete(others)
            coreset = sketch.coreset()
            runs.append((judge.worst_error(coreset), len(coreset), (coreset.weights < 0).sum()))
        errors, points, negative = zip(*runs, strict=True)
        spread = (f"{error:.1%}" for error in (np.median(errors), max(errors)))
        table.append([method, k, *spread, f"{max(points):,}", f"{max(negative):,}"])
    print_table(["Method", "k", "Median", "Worst", "Most points", "Most negative weights"], table)


def _load(name: str, data: Path) -> np.ndarray:
    if name in _GENERATED:
        return mixture(_ROWS, int(name))
    return np.ascontiguousarray(pd.read_parquet(data / f"{name}.parquet").to_numpy(np.float64))


def _title(name: str) -> str:
    return f"d = {name}" if name in _GENERATED else name


def _print(results: Results) -> None:
    cell = "{:.2%}, {:,.0f}, {:.1f}".format
    print("Each cell is the error, the coreset's points and the sketch's megabytes.")
    print_table(
        ["Set", "Method", *(f"ε = {epsilon}" for epsilon in EPSILONS)],
        [
            [_title(name), method, *(cell(error, size, n / 1e6) for error, size, n in figures)]
            for name, methods in results.items()
            for method, figures in methods.items()
        ],
    )


def _draw(results: Results, output: Path) -> None:
    figure = Figure((1 + 2.2 * len(results), 5.2), layout="constrained")
    tiles = figure.subplots(2, len(results), sharey=True, squeeze=False)
    for (by_points, by_bytes), (name, methods) in zip(tiles.T, results.items(), strict=True):
        for method, figures in methods.items():
            error, points, stored = np.transpose(figures)
            style = {"marker": "o", "markersize": 4, "color": f"C{list(METHODS).index(method)}"}
            by_points.loglog(points, error, label=method, **style)
            by_bytes.loglog(stored / 1e6, error, **style)
        by_points.set(title=_title(name), xlabel="coreset points")
        by_bytes.set(xlabel="sketch MB")
        by_bytes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    for tile in tiles.flat:
        tile.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        tile.xaxis.set_minor_formatter(NullFormatter())
        tile.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
        tile.grid(alpha=0.3)
    figure.supylabel("worst cost error", fontsize="medium")
    tiles[0, 0].legend(fontsize=9)
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of the real tables")
    parser.add_argument("--sets", nargs="+", choices=_GENERATED + _REAL)
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--results", type=Path, help="a JSON file that gathers several runs")
    parser.add_argument("--output", type=Path, default=Path("docs/images/methods.png"))
    parser.add_argument("--churn", nargs="+", type=int, metavar="K")
    args = parser.parse_args()
    if args.churn:
        _churn(args.methods, args.churn)
        return
    names = args.sets or (_GENERATED + _REAL if args.data else _GENERATED)
    if not args.data and set(names) & set(_REAL):
        parser.error("the real tables need --data")

    results: Results = {}
    if args.results and args.results.exists():
        results = json.loads(args.results.read_text())
    for name in names:
        rows = _load(name, args.data)
        judge = Judge(rows, K)
        for method in args.methods:
            results.setdefault(name, {})[method] = _measure(rows, judge, method, args.seeds)
            if args.results:
                args.results.write_text(json.dumps(results))
    _print(results)
    _draw(results, args.output)


if __name__ == "__main__":
    main()
