"""Sets a compact sketch's size and error beside the default's, at k = 20.

python -m benchmarks.compact [--data DIR] [--seeds N] [NAME ...]   on the accuracy tables
python -m benchmarks.compact --changes [--seeds N]                 once the table has changed

DIR holds the public tables of `benchmarks.datasets`. Without it, only generated ones are used.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import mixture, print_table
from benchmarks.datasets import GENERATED, PUBLIC, load
from benchmarks.judge import Judge
from spark_coreset import CoresetWarning, Sketch, SketchSpec, propose_spec

K, ROWS = 20, 200_000
FIGURES = ["MB", "Error", "Warned"]


def figures(spec: SketchSpec, rows: np.ndarray, judge: Judge, seeds: int) -> list[str]:
    """The size, the mean and worst error over the seeds, and how many of them gave a warning."""
    errors, warned = [], 0
    for seed in range(seeds):
        sketch = Sketch(replace(spec, seed=seed))
        sketch.insert(rows)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CoresetWarning)
            coreset = sketch.coreset()
            warned += any(warning.category is CoresetWarning for warning in caught)
            errors.append(judge.worst_error(coreset))
    size = len(sketch.to_bytes()) / 1e6
    return [f"{size:.1f}", f"{np.mean(errors):.1%} ({max(errors):.1%})", str(warned)]


def beside_the_default(name: str, rows: np.ndarray, seeds: int) -> list[str]:
    judge, specs = (
        Judge(rows, K),
        [SketchSpec(rows.shape[1], K), propose_spec(rows, K, compact=True)],
    )
    return [name, *(cell for spec in specs for cell in figures(spec, rows, judge, seeds))]


def after_changes(seeds: int) -> Iterator[list[str]]:
    rows = mixture(ROWS)
    spec = propose_spec(rows, K, compact=True)
    changes = {
        "grows 100 times": (propose_spec(rows[: ROWS // 100], K, compact=True), rows),
        **{f"shrinks to 1/{part}": (spec, rows[: ROWS // part]) for part in (2, 4, 10, 100)},
        "moves by 10⁶": (spec, rows + 1e6),
        **{f"values × {by:g}": (spec, rows * by) for by in (1e-4, 0.01, 100, 1e4)},
    }
    for change, (measured, now) in changes.items():
        yield [change, *figures(measured, now, Judge(now, K), seeds)[1:]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PUBLIC | GENERATED))
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--changes", action="store_true")
    args = parser.parse_args()
    if args.changes:
        print_table(["The table then", *FIGURES[1:]], after_changes(args.seeds))
        return
    names = args.names or [*(PUBLIC if args.data else ()), *GENERATED]
    lines = (beside_the_default(name, load(name, args.data), args.seeds) for name in names)
    print_table(["Table", *FIGURES, *(f"Compact: {it}" for it in FIGURES)], lines)


if __name__ == "__main__":
    main()
