"""What shows only in a real process: imports, terminals, limits and spark-submit."""

import contextlib
import gzip
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.running import run
from tests.readers.tables import NAMED_FORMS, save, text

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "spark_coreset"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


def start(*arguments, **environment):
    return subprocess.run(
        list(map(str, arguments)),
        capture_output=True,
        text=True,
        env={**os.environ, "PYTHONPATH": str(ROOT), **environment},
        timeout=300,
    )


def imported_by(*arguments):
    result = start(sys.executable, "-X", "importtime", *COMMAND[1:], *arguments, PATH="")
    assert result.returncode == 0, result.stderr
    return {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


def test_help_loads_no_heavy_library():
    assert not imported_by("fit", "--help") & {"numpy", "pyarrow", "pyspark", "rich.console"}


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_small_fit_loads_neither_spark_nor_the_compiler(tmp_path, name):
    path = save(tmp_path, NAMED_FORMS["clean.csv" if "csv" in name else "plain.parquet"], name)
    loaded = imported_by("fit", path, "--k", 3)
    assert "pyarrow" in loaded
    assert not loaded & {"pyspark", "numba", "matplotlib"}


def test_without_java_the_spark_engine_says_what_to_do(tmp_path):
    arguments = ("fit", save(tmp_path, text()), "--k", 3, "--engine", "spark")
    result = start(*COMMAND, *arguments, JAVA_HOME=str(tmp_path))
    assert result.returncode == 1
    assert "--engine local" in result.stderr


@posix
def test_a_terminal_gets_a_progress_bar_and_json_stays_clean(tmp_path):
    ours, theirs = os.openpty()
    command = [*COMMAND, "fit", str(save(tmp_path, text())), "--k", "3", "--json"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as child:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 4096):
                shown += chunk
        os.close(ours)
        assert json.load(child.stdout)["rows"] == 60
    assert b"Sketching" in shown
    assert re.search(rb"(99|100)%", shown)


@posix
def test_standard_input_is_a_file(tmp_path):
    command = [*COMMAND, "fit", "-", "--k", "3", "--json"]
    result = subprocess.run(command, input=gzip.compress(text().encode()), capture_output=True)
    assert json.loads(result.stdout)["rows"] == 60


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory limits")
@pytest.mark.parametrize(
    ("start_of_file", "repeated", "message"),
    [
        (b"x,y\n1,2\n", b"1234567,", "line 3: the row is longer than the limit of 8 MB"),
        (b'x,y\n1,"', b"3,4\n5,6\n", "line 2: the row is longer .* quote"),
        (b'{"x": 1}\n{"x": [', b"1234567,", "line 2: the row is longer than the limit"),
    ],
)
def test_an_endless_line_is_refused_within_a_gigabyte(tmp_path, start_of_file, repeated, message):
    two_gigabytes = gzip.compress(repeated * 2**20) * 256
    path = save(tmp_path, gzip.compress(start_of_file) + two_gigabytes, "endless.gz")
    capped = ("sh", "-c", 'ulimit -v 1048576 && exec "$@"', "sh", *COMMAND)
    result = start(*capped, "fit", path, "--k", 1, OPENBLAS_NUM_THREADS="1")
    assert result.returncode == 1, result.stderr
    assert re.search(message, result.stderr)


def test_a_line_of_too_many_cells_is_refused(tmp_path):
    assert "limit" in run("fit", save(tmp_path, "1," * 10**6), "--k", 1).error
    assert "limit" in run("fit", save(tmp_path, "1.5," * 20_000 + "1"), "--k", 1).error


@pytest.mark.slow
@pytest.mark.classic
@pytest.mark.spark
def test_the_job_runs_under_spark_submit(tmp_path):
    pyspark = pytest.importorskip("pyspark")
    arguments = (save(tmp_path, text()), "--config", ROOT / "conf" / "fit.toml", "--json")
    result = start(
        Path(pyspark.__file__).parent / "bin" / "spark-submit",
        *("--master", "local[2]", "--properties-file", ROOT / "conf" / "spark.conf"),
        *("--conf", "spark.driver.bindAddress=127.0.0.1", "--conf", "spark.ui.enabled=false"),
        *(ROOT / "jobs" / "fit.py", *arguments),
        SPARK_HOME=str(Path(pyspark.__file__).parent),
    )
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == {**run("fit", *arguments).json, "engine": "spark"}
    assert 'log level to "WARN"' in result.stderr  # from the [spark] table
