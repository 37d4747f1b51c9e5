"""Measures the command line's local engine: start-up, a second core, and peak memory.

    python -m benchmarks.local_engine [--format csv] [--megabytes 200 2000] [--folder DIR]

Each figure is from a fresh process. The files are deleted afterwards. It needs Linux.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from benchmarks.common import mixture, print_table

_CHUNK_ROWS = 100_000
#: A child inherits its parent's peak memory, so a small process stands between.
_MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def write_file(path: Path, megabytes: float) -> int:
    """Writes 16 columns until the file is that large, and returns the number of rows."""
    names = [f"c{column}" for column in range(16)]
    schema, rows = pa.schema(dict.fromkeys(names, pa.float64())), 0
    chunk = min(_CHUNK_ROWS, int(megabytes * 4000))
    with path.open("wb") as file:
        if path.suffix == ".csv":
            writer = csv.CSVWriter(file, schema)
        else:
            writer = pq.ParquetWriter(file, schema, use_dictionary=False)
        with writer:
            while file.tell() < megabytes * 1e6:
                writer.write_table(pa.table(list(mixture(chunk, seed=rows).T.copy()), names=names))
                rows += chunk
    return rows


def measure(*arguments: object, cores: int = 2) -> tuple[float, float]:
    """The seconds and the peak megabytes of a command that may use only `cores` cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    command = [sys.executable, "-m", "spark_coreset", *map(str, arguments)]
    start = time.perf_counter()
    result = subprocess.run(
        [sys.executable, "-S", "-c", _MEASURED, *command],
        capture_output=True,
        check=True,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return time.perf_counter() - start, int(result.stdout) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    parser.add_argument("--megabytes", type=float, nargs="+", default=[200, 2000])
    parser.add_argument("--folder", help="where to put the files")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        path = Path(folder, f"table.{options.format}")
        write_file(path, 40)
        measure("fit", path, "--k", 50)  # fills the cache of compiled kernels
        rows = write_file(path, 0.25)
        commands = {"--help": ["--help"], f"fit, {rows:,} rows, k = 5": ["fit", path, "--k", 5]}
        best = {name: min(measure(*words)[0] for _ in range(3)) for name, words in commands.items()}
        print_table(["Command", "Seconds"], [[name, f"{best[name]:.2f}"] for name in best])

        lines = []
        for megabytes in options.megabytes:
            rows = write_file(path, megabytes)
            (one, _), (two, peak) = (measure("fit", path, "--k", 50, cores=n) for n in (1, 2))
            figures = [f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", f"{peak:,.0f}"]
            lines.append([f"{megabytes:,.0f} MB {options.format}", f"{rows:,}", *figures])
    print()
    print_table(["File", "Rows", "One core, s", "Two cores, s", "Ratio", "Peak MB"], lines)


if __name__ == "__main__":
    main()
