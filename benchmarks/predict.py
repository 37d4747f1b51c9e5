"""Measures the peak memory of `predict` on a table, and on one with ten times the rows.

    python -m benchmarks.predict [--rows 1000000] [--folder DIR]

Each figure is from a fresh process. It fails if the larger table takes over 1.5 times the memory.
The files are deleted afterwards. It needs Linux.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from benchmarks.common import mixture, print_table
from benchmarks.local_engine import measure

_FEATURES = ["a", "b", "c", "d"]
_CHUNKS = 10
_LIMIT = 1.5


def chunk(start: int, rows: int) -> pa.Table:
    """Four features, beside an id and a text that `predict` only carries along."""
    ids = pa.array(np.arange(start, start + rows))
    names = pc.binary_join_element_wise("customer", ids.cast(pa.string()), " ")
    features = mixture(rows, len(_FEATURES), seed=start).round(3).T.copy()
    return pa.table([ids, names, *features], names=["id", "name", *_FEATURES])


def write_file(path: Path, rows: int, step: int) -> Path:
    open_writer = csv.CSVWriter if path.suffix == ".csv" else pq.ParquetWriter
    with open_writer(str(path), chunk(0, 1).schema) as writer:
        for start in range(0, rows, step):
            writer.write_table(chunk(start, step))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the smaller table")
    parser.add_argument("--inputs", nargs="+", default=["csv", "parquet"])
    parser.add_argument("--folder", help="where to put the files")
    options = parser.parse_args()
    sizes = [options.rows, options.rows * _CHUNKS]

    lines, ratios = [], []
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        results = Path(folder, "results")
        sample = write_file(Path(folder, "sample.parquet"), 20_000, 20_000)
        measure("fit", sample, "--k", 20, "--columns", ",".join(_FEATURES), "-o", results)
        for source in options.inputs:
            tables = [write_file(Path(folder, f"{n}.{source}"), n, options.rows) for n in sizes]
            for target in ("csv", "parquet"):
                output = ("--output", Path(folder, f"labelled.{target}"), "--overwrite")
                small, large = (measure("predict", results, table, *output)[1] for table in tables)
                ratios.append(large / small)
                lines.append([source, target, f"{small:.0f}", f"{large:.0f}", f"{ratios[-1]:.2f}"])
    print_table(["Input", "Output", *(f"Peak MB, {n:,} rows" for n in sizes), "Ratio"], lines)
    sys.exit(max(ratios) > _LIMIT)


if __name__ == "__main__":
    main()
