"""How time grows with a CSV file's columns, and a commit's with the versions that are retained.

    python -m benchmarks.growth [--rows N] [--turns N]

Commands run within this process, so that Python's start does not flatter the ratios.
"""

from __future__ import annotations

import argparse
import io
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.common import in_turns, mixture, print_table
from spark_coreset import SketchSpec, SketchStore
from spark_coreset.cli import main as command_line

WIDTHS = (200, 2000)
VERSIONS = 1000


def run(*arguments: object) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        try:
            command_line([*map(str, arguments), "--overwrite"])
        except SystemExit as stop:
            assert not stop.code, errors.getvalue()


def columns(root: Path, rows: int, turns: int) -> None:
    jobs = {}
    for width in WIDTHS:
        table, fit = root / f"{width}.csv", root / f"fit-{width}"
        names = [f"x{column}" for column in range(width)]
        csv.write_csv(pa.table(list(mixture(rows, width).round(4).T), names=names), table)
        fitting = ("fit", table, "--k", 5, "--scale", "robust", "--output", fit)
        jobs[f"fit --scale robust/{width}"] = partial(run, *fitting)
        jobs[f"predict/{width}"] = partial(run, "predict", fit, table, "--output", root / "out.csv")
    times = in_turns(jobs, turns)
    lines = []
    for name in ("fit --scale robust", "predict"):
        narrow, wide = (times[f"{name}/{width}"] for width in WIDTHS)
        ratios = wide / narrow
        spread = f"{np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})"
        lines.append([name, f"{np.median(narrow):.2f}", f"{np.median(wide):.2f}", spread])
    print_table(["Seconds", *(f"{width:,} columns" for width in WIDTHS), "Ratio"], lines)


def versions(root: Path) -> None:
    store, seconds = SketchStore(root / "store", SketchSpec(2, 2), keep=VERSIONS), []
    for batch in range(VERSIONS + 128):
        start = time.perf_counter()
        store.apply([[batch % 7, 0]], batch)
        seconds.append(time.perf_counter() - start)
    spans = {"Versions 5 to 36": seconds[4:36], f"128 after {VERSIONS:,}": seconds[VERSIONS:]}
    lines = [[name, f"{np.mean(s) * 1e3:.1f}", f"{max(s) * 1e3:.0f}"] for name, s in spans.items()]
    print_table(["Milliseconds a commit", "Mean", "Most"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5000)
    parser.add_argument("--turns", type=int, default=3)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        columns(Path(scratch), asked.rows, asked.turns)
        versions(Path(scratch))
