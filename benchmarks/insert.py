"""Without Spark: the speed of `Sketch.insert`, the size of a sketch, and the cost of compiling.

python -m benchmarks.insert [speed] [size] [compiling] [projection] [profile]
"""

from __future__ import annotations

import argparse
import cProfile
import functools
import os
import pstats
import subprocess
import sys
import tempfile

import numpy as np
from sklearn.cluster import MiniBatchKMeans
from threadpoolctl import threadpool_limits

from benchmarks.common import in_turns, mixture, print_ratios, print_table, timed
from spark_coreset import Sketch, SketchSpec, propose_grid
from spark_coreset.support.compiled import KERNELS_VARIABLE

ROWS, DIM, K = 1_000_000, 16, 50
_TURNS = 7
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


def insert(points: np.ndarray, counts: int = 1, **fields: object) -> Sketch:
    sketch = Sketch(SketchSpec(dim=DIM, k=K, **fields))
    sketch.update(points, counts)
    return sketch


def mini_batches(points: np.ndarray, size: int) -> None:
    model = MiniBatchKMeans(K, random_state=0)
    for start in range(0, len(points), size):
        model.partial_fit(points[start : start + size])


def speed() -> None:
    # Whole batches, so that no row is still waiting to be sketched when the clock stops.
    points = mixture(2**21)
    grid = propose_grid(points)
    plain, large = "`Sketch.insert`", "`MiniBatchKMeans.partial_fit`, batches of 10,000"
    jobs = {
        plain: lambda: insert(points),
        large: lambda: mini_batches(points, 10_000),
        "With a grid and `min_rows`": lambda: insert(points, min_rows=len(points) // 10, **grid),
        "With a grid alone": lambda: insert(points, **grid),
        "With a weight on every row": lambda: insert(points, 12_345),
    }
    with threadpool_limits(1):
        times = {name: t / len(points) * 1e6 for name, t in in_turns(jobs, _TURNS).items()}
    print_ratios(times, [(name, large) for name in jobs if name != large], "µs a row")


def size() -> None:
    lines = []
    for rows in (ROWS * 7 // 10, ROWS, ROWS * 14 // 10, ROWS * 2):
        points, cells = mixture(rows), []
        grid = propose_grid(points)
        for fields in ({}, grid, {**grid, "min_rows": rows // 10}):
            sketch = insert(points, **fields)
            cells.append(f"{len(sketch.to_bytes()) / 1e6:.1f} MB, {len(sketch.coreset()):,} points")
        lines.append([f"{rows:,}", *cells])
    print_table(["Rows", "No grid", "With a grid", "With a grid and `min_rows`"], lines)


def projection() -> None:
    """The constants for 10¹⁰ rows in partitions of 10⁷, with a `min_rows` of a tenth of them."""
    grid, lines = propose_grid(mixture(ROWS)), []
    for name, fields in (("Default", {}), ("Grid and `min_rows`", {**grid, "min_rows": 10**9})):
        sketch, sizes = Sketch(SketchSpec(dim=DIM, k=K, **fields)), []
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
    points = mixture(2**21)
    for fields in ({}, {"min_rows": len(points) // 10, **propose_grid(points)}):
        profiler = cProfile.Profile()
        insert(points, **fields)
        profiler.runcall(insert, points, **fields)
        pstats.Stats(profiler).strip_dirs().sort_stats("tottime").print_stats(12)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, size, compiling, projection, profile)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    for name in parser.parse_args().parts or parts:
        parts[name]()
        print()
