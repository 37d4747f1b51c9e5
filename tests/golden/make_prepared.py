"""Writes format 3's golden files, if they are missing: python -m tests.golden.make_prepared

The files of a released format are never written again.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa

from spark_coreset import Sketch, SketchSpec

HERE = Path(__file__).parent
SOLUTION = HERE / "solution-3.json"
PREPARE = [
    {"name": "age", "kind": "number", "median": 40, "spread": 12.5, "gaps": 0.1},
    {"name": "spend", "kind": "log", "median": 96, "knee": 3, "spread": 1.5, "weight": 2},
    {"name": "joined", "kind": "time", "median": 1.6e9, "spread": 3e7, "day_first": True},
    {
        "name": "plan",
        "kind": "category",
        "levels": ["básico", "7", "NA"],
        "others": 0.2,
        "gaps": 0.2,
    },
    {"name": "member", "kind": "category", "levels": ["true", "false"], "weight": 0},
]
SPEC = SketchSpec(dim=5, k=3, seed=7, epsilon=0.5, prepare=PREPARE)
#: Each sketch's number of rows. The first is kept as plain rows, and the second in tables.
CASES = {"prepared-plain": 40, "prepared": 1200}


def golden_table(rows):
    """By integer arithmetic alone, so that no library's version moves it."""
    steps = np.arange(rows)
    mixed = (steps * steps * 7919 + steps * 104729) % 1000003
    plans = ["básico", " 7.0", "NA", "new", None]
    return pa.table(
        {
            "age": pa.array(18 + mixed % 60, mask=steps % 10 == 0),
            "spend": (mixed % 1000 - 100) ** 3 / 4096,
            "joined": [f"{1 + n % 28}/{1 + n % 12}/{2018 + n % 5} 09:30" for n in mixed.tolist()],
            "plan": [plans[n % 5] for n in steps],
            "member": mixed % 3 == 0,
        }
    )


def golden_sketch(name):
    sketch = Sketch(SPEC)
    sketch.insert(golden_table(CASES[name]))
    return sketch


def golden_path(name):
    return HERE / "sketch-3" / f"{name}.sketch"


if __name__ == "__main__":
    for name in CASES:
        if not golden_path(name).exists():
            golden_sketch(name).save(golden_path(name))
    if not SOLUTION.exists():
        golden_sketch("prepared-plain").coreset().solve(medoids=True, outliers=0.1).save(SOLUTION)
