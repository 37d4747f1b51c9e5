"""How many differing rows `verify` can list in full: `python -m benchmarks.read_back`."""

import numpy as np

from spark_coreset import Sketch, SketchSpec
from spark_coreset.sketches.difference import difference

SPECS = [
    {"k": 3, "epsilon": 0.3},
    {"k": 3},
    {"k": 20},
    {"k": 100},
    {"k": 20, "min_rows": 10**7},
    {"k": 20, "min_rows": 10**7, "bounds": (-10, 50), "resolution": 0.01},
]
GROWTH = 1.1


def is_listed(spec, count, seed):
    """Rows that both tables have would cancel, so only those that differ are made."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(count, spec.dim)) + 20 * rng.integers(3, size=(count, 1))
    first, second = Sketch(spec), Sketch(spec)
    first.insert(rows[::2])
    second.insert(rows[1::2])
    return difference(first, second).is_whole


def most_listed(spec, seed):
    count = 20
    while is_listed(spec, int(count * GROWTH), seed):
        count = int(count * GROWTH)
    return count


if __name__ == "__main__":
    for fields in SPECS:
        print(fields, [most_listed(SketchSpec(dim=2, **fields), seed) for seed in range(3)])
