"""The guides that need no Spark."""

import pandas as pd
import pytest

from tests.cli.running import run
from tests.docs.pages import run_commands, run_python
from tests.tables import blobs


def test_a_first_sketch_and_its_results(tmp_path):
    first = run_python("docs/guides/sketches.md")
    assert first["snug"].estimated_bytes() < first["spec"].estimated_bytes()

    names = run_python(
        "docs/guides/reading-results.md", sketch=first["whole"], rides=first["rides"]
    )
    assert names["mean_distance"] == pytest.approx(1.2533, rel=0.03)  # of a unit Gaussian in 2-D
    assert names["points"]["weight"].sum() == pytest.approx(30_000)
    assert (tmp_path / "clusters.png").exists()
    assert (names["k"], names["chosen"].tolist()) == (3, ["Mill", "Quay", "Fort"])
    assert names["clusters"]["differs"][1].startswith("high x (")
    assert len(names["strays"]) == pytest.approx(300, rel=0.3)


def test_the_command_line_page():
    rides = pd.DataFrame(blobs(300, dim=2), columns=["lat", "lon"]).assign(op="insert")
    rides.to_parquet("monday.parquet")
    rides[:100].to_parquet("sunday.parquet")
    flags = ["--k", 20, "--columns", "lat,lon", "--op-col", "op"]
    assert run("sketch", "sunday.parquet", *flags, "--output", "sunday.sketch").code == 0
    run_commands("docs/reference/command-line.md")
    assert pd.read_csv("results/centers.csv")["size"].sum() == pytest.approx(300)


def test_the_papers_page():
    names = run_python("docs/how-it-works/paper.md", rows=blobs(300, dim=2).round() % 512)
    assert sorted(names["keys"].ravel()) == [7, 8]
