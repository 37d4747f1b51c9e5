"""Error against dimension, for the three methods and for the paper's two as they are written.

python -m benchmarks.dimensions [--dims 2 4 ...] [--results FILE]

With --results, a run adds to the figures in that file, so the benchmark can be run in pieces.
"""

from __future__ import annotations

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from benchmarks.common import print_table
from benchmarks.judge import Judge
from spark_coreset import CoresetWarning, Sketch, SketchSpec
from spark_coreset.paper import literal_coreset

DIMS = (2, 4, 8, 16, 32, 64, 128)
EPSILON, ROWS, SEEDS, TOP = 0.03, 60_000, 5, 1023
#: Each table's clusters, their standard deviation, and k.
TABLES = {"3 tight clusters": (3, 6, 3), "50 loose clusters": (50, 30, 10)}
SERIES = ("stratified", "signed", "positive", "signed, literal", "positive, literal")

#: For each table and dimension, and then for each series: every seed's error, and if it warned.
Results = dict[str, dict[str, dict[str, list[tuple[float, bool]]]]]


def clusters(dim: int, count: int, deviation: float, rows: int = ROWS) -> np.ndarray:
    """Whole numbers from 0 to 1,023, in Gaussian clusters of uneven size."""
    rng = np.random.default_rng(dim)
    owners = rng.choice(count, rows, p=rng.dirichlet(np.full(count, 3.0)))
    return rng.normal(rng.uniform(150, 870, (count, dim))[owners], deviation).round().clip(0, TOP)


def _measure(rows: np.ndarray, k: int) -> dict[str, list[tuple[float, bool]]]:
    judge, found = Judge(rows, k), {name: [] for name in SERIES}
    for method in SERIES[:3]:
        for seed in range(SEEDS):
            sketch = Sketch(SketchSpec(rows.shape[1], k, seed, EPSILON, method, (0, TOP), 1))
            sketch.insert(rows)
            queries = {method: Sketch.coreset, f"{method}, literal": literal_coreset}
            for name in queries.keys() & found.keys():
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", CoresetWarning)
                    coreset = queries[name](sketch)
                found[name].append((judge.worst_error(coreset), bool(caught)))
    return found


def _print(results: Results) -> None:
    def cell(runs: list[tuple[float, bool]]) -> str:
        errors, warned = zip(*runs, strict=True)
        return f"{np.mean(errors):.1%} ({max(errors):.1%})" + f", {sum(warned)} warn" * any(warned)

    print_table(
        ["Table", "Columns", *SERIES],
        (
            [table, dim, *(cell(found[name]) for name in SERIES)]
            for table, dims in results.items()
            for dim, found in dims.items()
        ),
    )
    runs = [run for dims in results.values() for found in dims.values() for run in found["signed"]]
    for name, low, high in [("above ε", 1, np.inf), ("ε/2 to ε", 0.5, 1), ("below ε/2", 0, 0.5)]:
        warned = [warns for error, warns in runs if low <= error / EPSILON < high]
        print(f"signed, with an error {name}: {sum(warned)} of {len(warned)} runs warned")


def _draw(results: Results, output: Path) -> None:
    figure = Figure((9, 3.8), layout="constrained")
    tiles = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for tile, (table, dims) in zip(tiles, results.items(), strict=True):
        columns = list(map(int, dims))
        for name in SERIES:
            errors = [max(np.mean(found[name], axis=0)[0], 1e-4) for found in dims.values()]
            color = f"C{SERIES.index(name.removesuffix(', literal'))}"
            tile.loglog(columns, errors, "o:" if "," in name else "o-", c=color, ms=4, label=name)
        tile.axhline(EPSILON, color="gray", linewidth=1, label="ε")
        tile.set(title=table, xlabel="columns")
        tile.set_xticks(columns, list(dims))
        tile.set_xticks([], minor=True)
        tile.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
        tile.grid(alpha=0.3)
    tiles[0].set_ylabel("worst cost error")
    tiles[-1].legend(fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(output, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dims", nargs="*", type=int, default=DIMS)
    parser.add_argument("--results", type=Path, help="a JSON file that gathers several runs")
    parser.add_argument("--output", type=Path, default=Path("docs/images/dimensions.png"))
    args = parser.parse_args()
    kept = args.results and args.results.exists()
    results: Results = json.loads(args.results.read_text()) if kept else {}
    for dim in args.dims:
        for table, (count, deviation, k) in TABLES.items():
            results.setdefault(table, {})[str(dim)] = _measure(clusters(dim, count, deviation), k)
        if args.results:
            args.results.write_text(json.dumps(results))
    _print(results)
    _draw(results, args.output)


if __name__ == "__main__":
    main()
