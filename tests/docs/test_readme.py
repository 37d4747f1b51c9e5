"""The README's examples run, and the docs' links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.tables import blobs

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[0].read_text(), re.DOTALL | re.MULTILINE)


def test_the_spark_example(spark):
    names = {"spark": spark}
    exec(examples("python")[0], names)
    assert names["model"].summary.numRows == 66_667


def test_the_other_python_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(examples("python")[1:]), names)
    assert names["store"].sketch() == names["monday"]


def test_the_commands(tmp_path):
    rides = pd.DataFrame(blobs(500, dim=2), columns=["lat", "lon"])
    rides.to_csv(tmp_path / "rides.csv", index=False)
    rides.assign(op="insert").to_parquet(tmp_path / "changes.parquet")
    for line in "".join(examples("sh")).splitlines():
        if line.startswith("spark-coreset "):
            command = [sys.executable, "-m", "spark_coreset", *shlex.split(line)[1:]]
            subprocess.run(command, cwd=tmp_path, check=True)
    assert len(pd.read_csv(tmp_path / "results" / "centers.csv")) == 5
    assert (tmp_path / "stores" / "nightly" / "versions").is_dir()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
