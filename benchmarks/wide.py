"""Embeddings as codes: accuracy against float32, and memory against `estimated_bytes`.

python -m benchmarks.wide accuracy SENTENCES.npy [NAME ...]
python -m benchmarks.wide sizes
python -m benchmarks.wide largest COLUMNS [--min-rows]

SENTENCES.npy comes from `benchmarks.sentences`.
"""

from __future__ import annotations

import argparse
import resource
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import mixture, print_table
from benchmarks.spaces import Case, Truth, seams
from spark_coreset import Sketch, SketchSpec

K, SEEDS = 50, 3
_LARGE_ROWS = 10**8 // 64
_RARE_CLUSTERS, _RARE_ROWS = 10, 20


def near_duplicates(sentences: np.ndarray, spread: float, rows: int = 100_000) -> np.ndarray:
    """Copies of 40 sentences, and then 20 of each of ten others, each moved by `spread`."""
    rng, common = np.random.default_rng(0), K - _RARE_CLUSTERS
    originals = sentences[:K] / np.linalg.norm(sentences[:K], axis=1, keepdims=True)
    which = np.append(rng.integers(common, size=rows), np.arange(common, K).repeat(_RARE_ROWS))
    noise = rng.standard_normal((len(which), sentences.shape[1]), np.float32)
    return originals[which] + noise * np.float32(spread / np.sqrt(sentences.shape[1]))


def accuracy_cases(sentences: np.ndarray) -> Iterator[tuple[str, Case]]:
    cosine, rare = {"space": "cosine"}, _RARE_CLUSTERS * _RARE_ROWS
    yield "sentences", Case(sentences, cosine)
    yield "sentences, Euclidean", Case(sentences, {})
    for spread in (0.2, 0.05):
        yield f"duplicates {spread}", Case(near_duplicates(sentences, spread), cosine, rare=rare)
    rows = near_duplicates(sentences, 0.2)
    yield "min_rows, duplicates 0.2", Case(rows, cosine | {"min_rows": len(rows)}, rare=rare)


def score(truth: Truth, dtype: str, seed: int) -> list[float]:
    case, sketch = truth.case, truth.sketch(seed, dtype=dtype)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        coreset = sketch.coreset()
    fitted = coreset.solve().centers
    table = truth.distances(fitted).min(axis=1)
    trials = [*truth.trials[:: len(truth.trials) // 8], *truth.trials[-2:]]
    errors = [coreset.cost(centers) / cost - 1 for centers, cost in trials]
    ranges = [(coreset.cost_interval(centers), cost) for centers, cost in trials]
    found = table[-case.rare :].reshape(_RARE_CLUSTERS, -1).mean(axis=1) < 0.1 if case.rare else 0
    return [
        len(sketch.to_bytes()) / case.rows.nbytes,
        np.abs(errors).max(),
        np.mean([low <= cost <= high for (low, high), cost in ranges]),
        table.sum() / truth.trials[0][1],
        np.sum(found),
        len(caught) > 0,
        len(coreset),
    ]


def accuracy(path: Path, names: list[str]) -> None:
    lines = []
    for name, case in accuracy_cases(np.load(path)):
        if not name.startswith(tuple(names) or ""):
            continue
        truth = Truth(case, K if case.rare else 20)
        for dtype in ("float32", "int8", "int4"):
            figures = np.array([score(truth, dtype, seed) for seed in range(SEEDS)])
            size, _, covered, cost, _, warned, points = figures.mean(axis=0)
            found = f"{figures[:, 4].min():.0f}" if case.rare else ""
            shown = f"{size:.2f}", f"{figures[:, 1].max():.2%}", f"{covered:.0%}", f"{cost:.3f}"
            lines.append([name, dtype, f"{points:,.0f}", *shown, found, "yes" if warned else ""])
    headers = ["Sketch ÷ table", "Largest cost error", "Covered", "Solution's cost", "Rare found"]
    print_table(["Table", "dtype", "Points", *headers, "Warns"], lines)


def sizes() -> None:
    """Memory is what Python's allocator holds for the sketch, once it has taken every row."""
    wide, narrow = mixture(100_000, 384).astype(np.float32), mixture(400_000)
    spread = np.random.default_rng(0).standard_normal(wide.shape, np.float32) * 10 + wide
    layouts = [
        ("16 columns, a scale", narrow, {"scale": narrow.std(axis=0)}),
        ("16 columns", narrow, {}),
        ("16 columns, cosine", narrow, {"space": "cosine"}),
        ("3 columns, cosine", mixture(400_000, 3), {"space": "cosine"}),
        ("places", seams(), {"space": "haversine"}),
        ("384 columns, int8", wide, {"dtype": "int8"}),
        *(
            (f"384 columns, cosine, {dtype}", spread, {"space": "cosine", "dtype": dtype})
            for dtype in ("float32", "int8", "int4")
        ),
        ("384 columns, tight, cosine, int4", wide, {"space": "cosine", "dtype": "int4"}),
    ]
    lines = []
    for name, rows, fields in layouts:
        line = [name]
        for min_rows in (None, len(rows) // 2):
            spec = SketchSpec(rows.shape[1], 20, min_rows=min_rows, **fields)
            Sketch(spec).insert(rows[:70_000])  # compiling takes memory too
            tracemalloc.start()
            sketch = Sketch(spec)
            sketch.insert(rows)
            stored = len(sketch.to_bytes())
            held = tracemalloc.get_traced_memory()[0]
            tracemalloc.stop()
            line += [
                f"{size / 1e6:.0f}" for size in (spec.estimated_bytes(len(rows)), held, stored)
            ]
        lines.append(line)
    kinds = ["Estimated MB", "In memory", "Stored"]
    print_table(["Layout", *kinds, *(f"{kind}, with min_rows" for kind in kinds)], lines)


def largest(dim: int, with_min_rows: bool) -> None:
    """At k = 1,000, in one process, so that its peak memory is that of these steps alone."""
    fields = {"dim": dim, "k": 1000, "space": "cosine", "dtype": "int4"}
    # Both sizes of table leave the same number of rows in their first full stratum.
    spec, huge = (
        SketchSpec(**fields, min_rows=rows // 2 if with_min_rows else None)
        for rows in (_LARGE_ROWS, 10**8)
    )
    points = np.random.default_rng(0).standard_normal((_LARGE_ROWS // 125, dim), np.float32)

    def report(step: str) -> None:
        print(f"{step}. Peak: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:,.0f} MB")

    sketch = Sketch(spec)
    for shift in range(125):
        sketch.insert(np.roll(points, shift, axis=1))
    report(
        f"Sketched {_LARGE_ROWS:,} rows, estimated at {spec.estimated_bytes(_LARGE_ROWS):,} bytes"
    )
    report(f"Drew {len(sketch.coreset()):,} points")
    report(f"Stored it in {len(sketch.to_bytes()):,} bytes")
    print(f"The estimate for 10⁸ rows is {huge.estimated_bytes():,} bytes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(dest="part", required=True)
    scored, large, _ = map(parts.add_parser, ["accuracy", "largest", "sizes"])
    scored.add_argument("sentences", type=Path)
    scored.add_argument("names", nargs="*", help="only the tables whose names start so")
    large.add_argument("dim", type=int)
    large.add_argument("--min-rows", action="store_true")
    args = parser.parse_args()
    if args.part == "accuracy":
        accuracy(args.sentences, args.names)
    elif args.part == "largest":
        largest(args.dim, args.min_rows)
    else:
        sizes()


if __name__ == "__main__":
    main()
