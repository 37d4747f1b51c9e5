"""How often the error budget warns when it should and only then, and whether its cures work.

`rates` adds a line for each table to a file, and skips those that the file has, so it can be
stopped and run again. `time` compares a query and solve with and without the budget.
"""

from __future__ import annotations

import argparse
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import process_time
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.awkward_tables import Table, drawn
from benchmarks.common import in_turns, mixture, print_ratios, print_table
from spark_coreset import Coreset, CoresetWarning, Sketch, SketchSpec, propose_grid

EPSILON = SketchSpec.epsilon
MOST_CURES = 3


def trial(table: Table, spec: SketchSpec) -> dict[str, Any]:
    """The worst error over the solution, that less its first or last centre, and random rows."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoresetWarning)
        sketch = Sketch(spec)
        sketch.update(table.rows, table.weights)
        coreset = sketch.coreset()
        solution = coreset.solve()
    whole, best = Coreset(table.rows, table.weights, space=spec.space), solution.centers
    random = np.random.default_rng(spec.seed).choice(table.rows, spec.k)
    trials = [centers for centers in (best, random, best[1:], best[:-1]) if len(centers)]
    truths = [whole.cost(centers) for centers in trials]
    errors = [
        abs(coreset.cost(c) - true) / (true or 1) for c, true in zip(trials, truths, strict=True)
    ]
    intervals = map(coreset.cost_interval, (best, random))
    messages = [str(warning.message) for warning in caught]
    return {
        "error": max(errors),
        "source": coreset.error_budget(solution).largest,
        "warning": next((text for text in messages if text.startswith("Costs may")), None),
        "held": [
            low * (1 - 1e-9) <= true <= high * (1 + 1e-9)
            for (low, high), true in zip(intervals, truths, strict=False)
        ],
    }


def cured(table: Table, spec: SketchSpec, warning: str) -> SketchSpec:
    """The spec that a user would make from the warning's words."""
    advice, fields = warning.split("To mend it,")[1], {}
    for name, value in re.findall(r"with (epsilon|dtype|resolution)='?([\w.+-]*\w)", advice):
        fields[name] = value if name == "dtype" else float(value)
    if "propose_grid" in advice:
        fields |= propose_grid(table.rows)
    if "min_rows" in advice:
        fields["min_rows"] = None
    if "weight_unit" in advice:
        fields["weight_unit"] = spec.weight_unit / 100
    return replace(spec, **fields)


def trials(table: Table) -> Iterator[dict[str, Any]]:
    """As drawn, then with the warning's cure, and with later ones while it still misses."""
    spec = table.spec
    yield (last := trial(table, spec))
    for cures in range(MOST_CURES):
        if not last["warning"] or (cures and last["error"] <= EPSILON):
            return
        spec = cured(table, spec, last["warning"])
        yield (last := trial(table, spec))


def rates(path: Path, seeds: range) -> None:
    path.touch()
    done = {line["seed"]: line["trials"] for line in map(json.loads, path.read_text().splitlines())}
    for seed in seeds:
        if seed not in done:
            table = drawn(seed)
            done[seed] = list(trials(table))
            with path.open("a") as file:
                print(json.dumps({"seed": seed, **table.traits, "trials": done[seed]}), file=file)
    runs = [done[seed] for seed in seeds]
    firsts, warned = [run[0] for run in runs], [run for run in runs if run[0]["warning"]]
    close = [first for first in firsts if first["error"] <= EPSILON / 2]
    counts = {
        "Miss ε": [first["error"] > EPSILON for first in firsts],
        "Miss ε with no warning": [f["error"] > EPSILON and not f["warning"] for f in firsts],
        "Warn, of those within ε/2": [bool(first["warning"]) for first in close],
        "Within ε after the cure, of those that warn": [
            run[1]["error"] <= EPSILON for run in warned
        ],
        "The same, after later warnings' cures": [run[-1]["error"] <= EPSILON for run in warned],
        "The 95% interval holds the solution's cost": [first["held"][0] for first in firsts],
        "It holds that of random rows": [first["held"][1] for first in firsts],
    }
    print_table(
        ["Tables that", "Count", "Share"],
        ([name, f"{sum(it)} of {len(it)}", f"{np.mean(it):.1%}"] for name, it in counts.items()),
    )
    print("Warnings by largest source:", dict(Counter(run[0]["source"] for run in warned)))


def time() -> None:
    jobs, pairs = {}, []
    for rows, dim, k, fields in [
        (200_000, 16, 20, {}),
        (200_000, 2, 5, {}),
        (2000, 8, 5, {"dtype": "float32"}),
        (30_000, 256, 50, {"space": "cosine", "dtype": "int4"}),
    ]:
        sketch, name = Sketch(SketchSpec(dim, k, **fields)), f"{rows:,} × {dim}, k = {k}"
        sketch.insert(mixture(rows, dim))

        def without(sketch: Sketch = sketch) -> None:
            with mock.patch.object(Coreset, "_has_warned", True):
                sketch.coreset().solve()

        jobs |= {name: lambda sketch=sketch: sketch.coreset().solve(), f"{name}, without": without}
        pairs.append((name, f"{name}, without"))
    print_ratios(in_turns(jobs, 9, process_time), pairs, "CPU seconds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["rates", "time"])
    parser.add_argument("--file", type=Path, default=Path("budget.jsonl"))
    parser.add_argument("--tables", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first table's seed")
    args = parser.parse_args()
    if args.part == "time":
        time()
    else:
        rates(args.file, range(args.first, args.first + args.tables))


if __name__ == "__main__":
    main()
