"""The error budget and the silhouette reach --json, the report and an output folder."""

import re

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.cli.running import run
from tests.tables import blobs

TABLE = pd.DataFrame(blobs(4000), columns=[*"xyz"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    return run(*line.split())


@pytest.mark.parametrize("flags", ["--epsilon 0.1", "--epsilon 0.1 --prepare auto"])
def test_a_folder_has_the_budget_of_the_fit_that_wrote_it(flags):
    TABLE.to_parquet("t.parquet")
    fitted = command(f"fit t.parquet --k 5 {flags} --output out --json").json
    again = command("solve out --json").json
    assert 0 < fitted["error_budget"]["sampling"] < fitted["error_budget"]["total"] < 0.1
    assert again["error_budget"] == pytest.approx(fitted["error_budget"])
    assert again["silhouette"] == pytest.approx(fitted["silhouette"])
    assert fitted["silhouette"] > 0.7


def test_a_folder_that_does_not_say_how_it_was_sampled_claims_no_budget():
    TABLE[:100].to_parquet("t.parquet")
    assert command("fit t.parquet --k 5 --output out --json").json["error_budget"]["total"] == 0
    bare = pq.read_table("out/coreset.parquet").replace_schema_metadata()
    pq.write_table(bare, "out/coreset.parquet")
    assert command("solve out --json").json["error_budget"] is None


def test_a_fit_and_its_folder_each_warn_once_and_the_report_has_the_figures(tmp_path):
    pd.DataFrame({"t": 1.7e9 + np.arange(900.0)}).to_parquet("t.parquet")
    fitted = command("fit t.parquet --k 2 --dtype float32 --output out --report page.html")
    for result in (fitted, command("solve out")):
        assert result.err.count("Costs may be off") == 1
    page = (tmp_path / "page.html").read_text()
    assert re.search(r"Silhouette.*0\.\d\d.*estimated error.*from rounding", page, re.DOTALL)
