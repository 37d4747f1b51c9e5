"""Writes a release's golden output folders and store: `python -m tests.golden.make_outputs FORMAT`.

Run it once, with that release's `spark-coreset` command on PATH.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.golden.make_pickles import crowd, directions

GAP = -9999
SIZE = ["--k", "3", "--seed", "7", "--epsilon", "0.5"]
READING = ["--columns", "x,y", "--weight-col", "w", "--missing", str(GAP)]


def weighted(rows, start=0):
    """Rows that weigh 2.5 each, then one with a gap, and one far from all that weighs 0.5."""
    table = crowd(rows, start).assign(w=2.5)
    table.loc[rows] = [GAP, 1, 2.5]
    table.loc[rows + 1] = [5000, 5000 + start, 0.5]
    return table


def main(version):
    folder = Path(__file__).with_name(f"outputs-{version}").absolute()
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:

        def run(command, table, *flags):
            table.to_csv(Path(scratch) / "table.csv", index=False)
            arguments = [*command, "table.csv", *SIZE, *flags]
            subprocess.run(["spark-coreset", *arguments], cwd=scratch, check=True)

        trimmed = [*READING, "--outliers", "0.02"]
        run(["fit"], weighted(60), *trimmed, "--output", folder / "plain")
        coded = ["--metric", "cosine", "--dtype", "int4"]
        run(["fit"], directions(90), *coded, "--output", folder / "coded")
        run(["update", folder / "store"], weighted(60), *trimmed, "--batch-id", "monday")


if __name__ == "__main__":
    main(int(sys.argv[1]))
