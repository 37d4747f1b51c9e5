"""Without Spark: the speed of `Sketch.insert`, the size of a sketch, and the cost of compiling.

python -m benchmarks.insert [--profile]
"""

from __future__ import annotations

import argparse
import cProfile
import os
import pstats
import subprocess
import sys
import tempfile

import numpy as np
from sklearn.cluster import MiniBatchKMeans
from threadpoolctl import threadpool_limits

from benchmarks.common import mixture, print_table, timed
from spark_coreset import Sketch, SketchSpec, propose_grid
from spark_coreset.support.compiled import KERNELS_VARIABLE

ROWS, DIM, K = 1_000_000, 16, 50
_TURNS = 5
_FIRST_INSERT = """
import sys, time
import numpy as np
from spark_coreset import Sketch, SketchSpec
rows = np.random.default_rng(0).normal(size=(int(sys.argv[1]), 16))
start = time.perf_counter()
Sketch(SketchSpec(dim=16, k=50)).insert(rows)
print(time.perf_counter() - start)
"""


def insert(points: np.ndarray, **grid: object) -> Sketch:
    sketch = Sketch(SketchSpec(dim=DIM, k=K, **grid))
    sketch.insert(points)
    return sketch


def mini_batches(points: np.ndarray, size: int) -> None:
    model = MiniBatchKMeans(K, random_state=0)
    for start in range(0, len(points), size):
        model.partial_fit(points[start : start + size])


def speed() -> None:
    # Whole batches, so that no row is still waiting to be sketched when the clock stops.
    points = mixture(2**21)
    grid = propose_grid(points)
    work = {
        "Sketch.insert": lambda: insert(points),
        "Sketch.insert, with a proposed grid": lambda: insert(points, **grid),
        "MiniBatchKMeans, its default batches of 1,024": lambda: mini_batches(points, 1024),
        "MiniBatchKMeans, batches of 10,000": lambda: mini_batches(points, 10_000),
    }
    with threadpool_limits(1):
        turns = [[timed(job)[0] for job in work.values()] for _ in range(_TURNS)]
    seconds = np.median(turns, axis=0)
    print_table(
        ["One thread", "µs a row", "Sketch.insert to this"],
        [
            [name, f"{time / len(points) * 1e6:.2f}", f"{seconds[0] / time:.2f}"]
            for name, time in zip(work, seconds, strict=True)
        ],
    )


def size() -> None:
    lines = []
    for rows in (ROWS * 7 // 10, ROWS, ROWS * 14 // 10, ROWS * 2):
        points, cells = mixture(rows), []
        for sketch in (insert(points), insert(points, **propose_grid(points))):
            coreset, stored = sketch.coreset(), len(sketch.to_bytes())
            ratio = stored / (coreset.points.nbytes + coreset.weights.nbytes)
            cells.append(f"{stored / 1e6:.1f} MB, {len(coreset):,} points, {ratio:.1f} times")
        lines.append([f"{rows:,}", *cells])
    print_table(["Rows", "No grid", "Proposed grid"], lines)

    total = insert(points)
    writing, data = timed(total.to_bytes)
    adding, _ = timed(lambda: total.__iadd__(Sketch.from_bytes(data)))
    print(f"Writing {len(data) / 1e6:.0f} MB takes {writing:.2f} s, and adding it {adding:.2f} s.")


def first_insert() -> None:
    def in_new_process(rows: int, cache: str, kernels: str = "") -> str:
        variables = {**os.environ, "NUMBA_CACHE_DIR": cache, KERNELS_VARIABLE: kernels}
        command = [sys.executable, "-c", _FIRST_INSERT, str(rows)]
        return f"{float(subprocess.check_output(command, env=variables)):.2f}"

    lines = []
    for rows in (20_000, 2**20):
        with tempfile.TemporaryDirectory() as cache:
            runs = [in_new_process(rows, cache, kernels) for kernels in ("", "", "numpy")]
        lines.append([f"{rows:,}", *runs])
    print_table(["Rows in a new process", "Empty cache, s", "Cached, s", "No numba, s"], lines)


def profile() -> None:
    points, profiler = mixture(2**20), cProfile.Profile()
    insert(points)
    profiler.runcall(insert, points)
    pstats.Stats(profiler).strip_dirs().sort_stats("tottime").print_stats(12)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", action="store_true", help="show where an insert's time goes")
    for part in [profile] if parser.parse_args().profile else [speed, size, first_insert]:
        part()
        print()
