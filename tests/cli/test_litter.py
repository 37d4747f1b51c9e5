"""A command removes the drafts that a killed one left for the same output."""

import subprocess
import sys

import pytest

from spark_coreset.support.atomic import atomic_write
from tests.cli.running import run

KILLED = """
import os, sys
from spark_coreset.support.atomic import atomic_write
with atomic_write(sys.argv[1], overwrite=True) as file:
    file.write(b"half"), file.flush(), os._exit(9)
"""


def test_only_a_dead_writer_s_draft_is_removed(tmp_path):
    pytest.importorskip("fcntl")
    table, output = tmp_path / "rows.csv", tmp_path / "labels.csv"
    table.write_text("x,y\n1,2\n3,5\n")
    assert not run("fit", table, "--k", 1, "--output", tmp_path / "fit").code
    subprocess.run([sys.executable, "-c", KILLED, output], check=False)
    [dead] = tmp_path.glob(".*.tmp")
    with atomic_write(output, overwrite=True) as live:
        live.write(b"whole"), live.flush()
        assert not run("predict", tmp_path / "fit", table, "--output", output).code
        assert not dead.exists()
    assert output.read_bytes() == b"whole"
