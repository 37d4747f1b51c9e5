"""Without Spark: the speed of `Sketch.insert`, the size of a sketch, and the cost of compiling.

python -m benchmarks.insert [speed] [size] [compiling] [projection] [profile]
"""

from __future__ import annotations

import argparse
import cProfile
import dataclasses
import functools
import os
import pstats
import subprocess
import sys
import tempfile
from collections import Counter

import numpy as np
from sklearn.cluster import MiniBatchKMeans
from threadpoolctl import threadpool_limits

from benchmarks.common import in_turns, mixture, print_ratios, print_table, timed
from spark_coreset import Sketch, SketchSpec, propose_spec
from spark_coreset.support.compiled import KERNELS_VARIABLE

ROWS, DIM, K = 1_000_000, 16, 50
PLAIN = SketchSpec(dim=DIM, k=K)
_TIMED_ROWS, _TURNS = 10_000_000, 3
#: The functions that make each step of an insert. A kernel's name is its loop's.
_STEPS = {
    "Adding to slots": "add_entries _claim_places _find_slots",
    "Repeated rows' bits": "_tally _sort_by_bucket empty_into",
    "Finding cells": "_count_steps _hash_cells",
    "Count-sketches": "_add_items",
    "Hashing rows, and making their entries": "_hash_and_fill",
    "Checking and copying rows": "_within_limit store",
}
_FIRST_INSERTS = """
import sys, time
import numpy as np
from spark_coreset import Sketch, SketchSpec
rows = np.random.default_rng(0).normal(0, 10, (int(sys.argv[1]), 16))
for _ in range(int(sys.argv[2])):
    start = time.perf_counter()
    Sketch(SketchSpec(dim=16, k=50)).insert(rows)
    print(time.perf_counter() - start)
"""


def insert(points: np.ndarray, spec: SketchSpec, counts: int = 1) -> Sketch:
    sketch = Sketch(spec)
    sketch.update(points, counts)
    return sketch


def compact_spec(points: np.ndarray) -> SketchSpec:
    return propose_spec(points, K, compact=True)


def mini_batches(points: np.ndarray, size: int) -> None:
    model = MiniBatchKMeans(K, random_state=0)
    for start in range(0, len(points), size):
        model.partial_fit(points[start : start + size])


def speed() -> None:
    """The last batch may still be waiting when the clock stops. It is a 300th of the rows."""
    points = mixture(_TIMED_ROWS)
    compact, fifth = compact_spec(points), points[: len(points) // 5]
    large = "`MiniBatchKMeans.partial_fit`, batches of 10,000"
    weighted = "With a weight on every row"
    jobs = {
        "`Sketch.insert`": lambda: insert(points, PLAIN),
        large: lambda: mini_batches(points, 10_000),
        "With a compact spec": lambda: insert(points, compact),
        weighted: lambda: insert(fifth, PLAIN, 12_345),
    }
    with threadpool_limits(1):
        seconds = in_turns(jobs, _TURNS)
    times = {n: t / len(fifth if n == weighted else points) * 1e6 for n, t in seconds.items()}
    print_ratios(times, [(name, large) for name in jobs if name != large], "µs a row")


def size() -> None:
    lines = []
    for rows in (ROWS * 7 // 10, ROWS, ROWS * 14 // 10, ROWS * 2):
        points, cells = mixture(rows), []
        for spec in (PLAIN, compact_spec(points)):
            sketch = insert(points, spec)
            cells.append(f"{len(sketch.to_bytes()) / 1e6:.1f} MB, {len(sketch.coreset()):,} points")
        lines.append([f"{rows:,}", *cells])
    print_table(["Rows", "Default", "Compact"], lines)


def projection() -> None:
    """The constants for 10¹⁰ rows in partitions of 10⁷. `min_rows` is half of them all."""
    compact, lines = dataclasses.replace(compact_spec(mixture(ROWS)), min_rows=5 * 10**9), []
    for name, spec in (("Default", PLAIN), ("Compact", compact)):
        sketch, sizes = Sketch(spec), []
        for millions in range(1, 11):
            sketch.insert(mixture(ROWS, seed=millions))
            if millions in (5, 10):
                writing, data = timed(sketch.to_bytes)
                sizes.append(f"{len(data) / 1e6:.1f}")
        adding, _ = timed(functools.partial(add_stored, sketch, data))
        lines.append([name, *sizes, f"{writing:.2f}", f"{adding:.2f}"])
    print_table(["Spec", "MB at 5 million rows", "At 10", "Writing, s", "Adding, s"], lines)


def add_stored(total: Sketch, data: bytes) -> None:
    total += Sketch.from_bytes(data)


def compiling() -> None:
    def in_new_process(rows: int, inserts: int, cache: str, kernels: str = "") -> list[float]:
        variables = {**os.environ, "NUMBA_CACHE_DIR": cache, KERNELS_VARIABLE: kernels}
        command = [sys.executable, "-c", _FIRST_INSERTS, str(rows), str(inserts)]
        return list(map(float, subprocess.check_output(command, env=variables).split()))

    turns = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            cold, _, warm = in_new_process(2**20, 3, cache)
            [cached] = in_new_process(2**20, 1, cache)
        turns.append([cold - warm, cached - warm, warm])
    names = ["Starting numba and compiling", "Starting numba, with a cache", "A warm insert"]
    times = dict(zip(names, np.transpose(turns), strict=True))
    print_ratios(times, [(name, names[2]) for name in names[:2]], "Seconds")
    with tempfile.TemporaryDirectory() as cache:
        [small], [plain] = (
            in_new_process(20_000, 1, cache),
            in_new_process(2**20, 1, cache, "numpy"),
        )
    print(f"A first insert of 20,000 rows takes {small:.2f} s.")
    print(f"Without numba, a million take {plain:.1f} s.")


def profile() -> None:
    """Nanoseconds a row in each step. The profiler's own time falls in the last."""
    points, lines = mixture(_TIMED_ROWS), []
    for name, spec in (("Default", PLAIN), ("Compact", compact_spec(points))):
        profiler, seconds = cProfile.Profile(), Counter[str]()
        insert(points[: 2 * ROWS], spec)  # compiles, or loads, every loop
        profiler.runcall(insert, points, spec)
        for (file, _, function), (*_, inclusive, _) in pstats.Stats(profiler).stats.items():
            if not file.endswith("bit_counters.py"):  # its `_tally` holds the kernel of that name
                seconds[function] += inclusive
        steps = [sum(seconds[function] for function in step.split()) for step in _STEPS.values()]
        steps += [seconds["insert"] - sum(steps), seconds["insert"]]
        lines.append([name, *(f"{step / len(points) * 1e9:.0f}" for step in steps)])
    print_table(["Nanoseconds a row", *_STEPS, "All else", "In all"], lines)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, size, compiling, projection, profile)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    for name in parser.parse_args().parts or parts:
        parts[name]()
        print()
