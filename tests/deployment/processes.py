"""Runs the product in processes and environments of its own."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_coreset import Sketch, SketchSpec

ROOT = Path(__file__).parents[2]
_ROWS = 200_000  # enough that each file's task builds tables, and does not just pass its rows on


def run(*command, cwd, **variables):
    """The standard output of a command that must succeed. It cannot import from the checkout."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(
            ("PYTHON", "PYSPARK_", "SPARK_HOME", "SPARK_REMOTE", "SPARK_CONNECT", "NUMBA_")
        )
    }
    variables = {name: str(value) for name, value in variables.items()}
    result = subprocess.run(
        [str(part) for part in command],
        cwd=cwd,
        env={**inherited, "SPARK_LOCAL_IP": "127.0.0.1", **variables},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-6000:]
    return result.stdout


def spark_home(folder):
    """The variables of a Spark home in `folder`/spark, since workers write into theirs."""
    installed = Path(pytest.importorskip("pyspark").__file__).parent
    home = folder / "spark"
    if not home.exists():
        home.mkdir()
        for name in ("bin", "jars", "python"):
            (home / name).symlink_to(installed / name)
    [core] = (installed / "jars").glob("spark-core_*")
    scala = re.findall(r"_(\d+\.\d+)-", core.name)[0]
    return {"SPARK_HOME": str(home), "SPARK_SCALA_VERSION": scala}


def submit_to_cluster(folder, settings, *arguments, master="local-cluster[2,1,1024]", **variables):
    """Runs spark-submit. The executors' logs go under `folder`/spark/work."""
    home = spark_home(folder)
    loopback = {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}
    settings = {**loopback, "spark.ui.enabled": "false", **settings}
    return run(
        *[folder / "spark" / "bin" / "spark-submit", "--master", master],
        *(f"--conf={key}={value}" for key, value in settings.items()),
        *arguments,
        cwd=folder,
        **home,
        **variables,
    )


def python_without(folder, *packages):
    """A Python with this one's libraries, less those whose file names hold any of `packages`."""
    venv.create(folder, symlinks=True)
    libraries = folder / "lib" / f"python3.{sys.version_info.minor}" / "site-packages"
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not any(package in entry.name for package in packages):
            (libraries / entry.name).symlink_to(entry)
    return folder / "bin" / "python", libraries


class Job:
    """A table in four files, the arguments that cluster it, and the result that they must give."""

    def __init__(self, folder):
        random = np.random.default_rng(0)
        rows = random.normal(size=(_ROWS, 2)) + 20 * random.integers(3, size=(_ROWS, 1))
        folder.mkdir()
        for number, part in enumerate(np.split(rows, 4)):
            pd.DataFrame(part, columns=["x", "y"]).to_parquet(folder / f"{number}.parquet")
        sketch = Sketch(SketchSpec(dim=2, k=3, seed=7, columns=["x", "y"]))
        sketch.insert(rows)
        self._coreset = sketch.coreset()
        self.arguments = [folder, "--k", 3, "--seed", 7, "--json"]

    def check(self, output):
        result, expected = json.loads(output), self._coreset.solve()
        assert (result["rows"], result["coreset_size"]) == (_ROWS, len(self._coreset))
        # Another install may have another NumPy, whose sums differ in their last bits.
        np.testing.assert_allclose(result["centers"], expected.centers, atol=1e-6)
        np.testing.assert_allclose(result["cost"], expected.cost, rtol=1e-9)
