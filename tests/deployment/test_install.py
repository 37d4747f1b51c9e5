"""Installs the package as its users do, with pip or, where there is one, the faster uv."""

import shutil
import sys
import textwrap
import venv

import pyarrow as pa
import pytest

from tests.deployment.processes import ROOT, run

pytestmark = pytest.mark.slow

UV = shutil.which("uv")
IMPORT_KMEDIAN = """
try:
    from spark_coreset import KMedian
    print(KMedian(k=3))
except ImportError as error:
    print(error)
"""


@pytest.fixture(params=["wheel", "git"])
def url(request, tmp_path):
    if request.param == "git":
        if not (ROOT / ".git").exists():
            pytest.skip("not a git checkout")
        return f"git+{ROOT.as_uri()}"
    if UV:
        run(UV, "build", "--wheel", "--out-dir", tmp_path, ROOT, cwd=tmp_path)
    else:
        venv.create(tmp_path / "builder", with_pip=True)
        run(tmp_path / "builder" / "bin" / "pip", "wheel", "--no-deps", ROOT, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    return wheel.as_uri()


def new_environment(folder):
    """Its Python, and the start of a command that installs into it."""
    venv.create(folder / "env", with_pip=not UV, symlinks=sys.platform != "win32")
    python = folder / "env" / "bin" / "python"
    return python, [UV, "pip", "install", "--python", python] if UV else [
        python,
        "-m",
        "pip",
        "install",
    ]


@pytest.mark.parametrize("extra", ["", "[spark]"], ids=["plain", "spark"])
def test_an_install_outside_the_checkout_works(url, extra, job, tmp_path):
    python, install = new_environment(tmp_path)
    command = python.with_name("spark-coreset")
    run(*install, f"spark-coreset{extra} @ {url}", cwd=tmp_path)

    engine = "spark" if extra else "auto"
    job.check(run(command, "fit", *job.arguments, "--engine", engine, cwd=tmp_path))

    (tmp_path / "demo").mkdir()
    run(command, "demo", cwd=tmp_path / "demo")
    [picture] = (tmp_path / "demo").rglob("*.png")
    assert picture.read_bytes().startswith(b"\x89PNG")

    answer = run(python, "-c", IMPORT_KMEDIAN, cwd=tmp_path)
    assert ("KMedian(k=3)" if extra else "spark-coreset[spark]") in answer


#: For each extra, a program that needs it and prints 2.
USES = {
    "sklearn": """
from spark_coreset.sklearn import KMedian
print(len(KMedian(2).fit([[0], [1], [9]]).cluster_centers_))
""",
    "delta": """
from spark_coreset import SketchSpec, SketchStore
print(SketchStore("store", SketchSpec(dim=1, k=1)).follow(None, "table").rows)
""",
    "mlflow": """
from spark_coreset import Coreset
from spark_coreset.mlflow import log_model
import mlflow, os
os.environ["MLFLOW_ALLOW_FILE_STORE"] = "true"
mlflow.set_tracking_uri("mlruns")
logged = log_model(Coreset([[0], [9]], [1, 1]).solve(2))
print(len(mlflow.pyfunc.load_model(logged.model_uri).predict([[1], [8]])))
""",
}


@pytest.mark.parametrize("extra", USES)
def test_an_extra_is_named_until_it_is_installed(url, extra, tmp_path):
    python, install = new_environment(tmp_path)
    table, feed = pa.table({"x": [1.0, 2.0]}), {"delta.enableChangeDataFeed": "true"}
    pytest.importorskip("deltalake").write_deltalake(tmp_path / "table", table, configuration=feed)
    program = f"try:\n{textwrap.indent(USES[extra], ' ')}\nexcept Exception as error: print(error)"

    run(*install, f"spark-coreset @ {url}", cwd=tmp_path)
    assert f"spark-coreset[{extra}]" in run(python, "-c", program, cwd=tmp_path)
    run(*install, f"spark-coreset[{extra}] @ {url}", cwd=tmp_path)
    assert run(python, "-c", program, cwd=tmp_path).split()[-1] == "2"
