"""`jobs/fit.py` under spark-submit, with executors in processes of their own."""

import os
import re
import shutil
import zipfile

import pytest

from tests.deployment.processes import ROOT, python_without, run, submit_to_cluster

pytestmark = pytest.mark.slow

SOURCES = sorted((ROOT / "spark_coreset").rglob("*.py"))


@pytest.fixture
def submit(job, tmp_path):
    """Runs the job on two executors, checks its result, and returns what they imported."""
    settings = {
        "spark.sql.files.minPartitionNum": "4",
        "spark.executorEnv.SPARK_CORESET_KERNELS": "numba",
        "spark.executorEnv.PYTHONPROFILEIMPORTTIME": "1",
    }

    def submit(*options, driver, executors):
        output = submit_to_cluster(
            tmp_path,
            settings,
            *[*options, ROOT / "jobs" / "fit.py", *job.arguments],
            PYSPARK_DRIVER_PYTHON=driver,
            PYSPARK_PYTHON=executors,
        )
        job.check(output)
        logs = [log.read_text() for log in tmp_path.glob("spark/work/*/*/stderr")]
        assert len(logs) == 2
        return set(re.findall(r"^import time:.*\| +(\S+)$", "".join(logs), re.MULTILINE))

    return submit


@pytest.fixture
def package_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "spark_coreset.zip", "w") as archive:
        for source in SOURCES:
            archive.write(source, source.relative_to(ROOT))
    return archive.filename


def test_the_package_shipped_as_a_zip(submit, package_zip, tmp_path):
    python, _ = python_without(tmp_path / "env", "spark_coreset")
    imported = submit("--py-files", package_zip, driver=python, executors=python)
    assert {"spark_coreset.sketches.builder", "numba.extending"} <= imported


def test_executors_without_numba(submit, package_zip, tmp_path):
    driver, _ = python_without(tmp_path / "driver", "spark_coreset")
    bare, _ = python_without(tmp_path / "bare", "spark_coreset", "numba", "llvmlite", "typer")
    imported = submit("--py-files", package_zip, driver=driver, executors=bare)
    assert "spark_coreset.sketches.builder" in imported
    assert "llvmlite" not in imported


def test_a_read_only_install_with_a_read_only_home(job, tmp_path):
    python, libraries = python_without(tmp_path / "env", "spark_coreset")
    package, home = libraries / "spark_coreset", tmp_path / "home"
    shutil.copytree(ROOT / "spark_coreset", package, ignore=shutil.ignore_patterns("__pycache__"))
    home.mkdir()
    contents = sorted([home, package, *package.rglob("*")])
    for path in contents:
        path.chmod(0o555)
    # Root writes through any permissions, unless it gives that right up.
    limited = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []

    output = run(
        *[*limited, python, "-m", "spark_coreset", "fit", *job.arguments, "--engine", "local"],
        cwd=home,
        HOME=home,
        XDG_CACHE_HOME=home / "cache",
        SPARK_CORESET_KERNELS="numba",
    )

    job.check(output)
    assert sorted([home, *home.rglob("*"), package, *package.rglob("*")]) == contents
