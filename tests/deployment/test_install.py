"""Installs the package as its users do, with pip or, where there is one, the faster uv."""

import shutil
import sys
import venv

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


@pytest.mark.parametrize("extra", ["", "[spark]"], ids=["plain", "spark"])
def test_an_install_outside_the_checkout_works(url, extra, job, tmp_path):
    venv.create(tmp_path / "env", with_pip=not UV, symlinks=sys.platform != "win32")
    python, command = (tmp_path / "env" / "bin" / name for name in ("python", "spark-coreset"))
    install = [UV, "pip", "install", "--python", python] if UV else [python, "-m", "pip", "install"]
    run(*install, f"spark-coreset{extra} @ {url}", cwd=tmp_path)

    engine = "spark" if extra else "auto"
    job.check(run(command, "fit", *job.arguments, "--engine", engine, cwd=tmp_path))

    (tmp_path / "demo").mkdir()
    run(command, "demo", cwd=tmp_path / "demo")
    [picture] = (tmp_path / "demo").rglob("*.png")
    assert picture.read_bytes().startswith(b"\x89PNG")

    answer = run(python, "-c", IMPORT_KMEDIAN, cwd=tmp_path)
    assert ("KMedian(k=3)" if extra else "spark-coreset[spark]") in answer
