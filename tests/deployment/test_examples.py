import json
import re
import sys

import pytest

from spark_coreset import SketchStore, __version__
from tests.deployment.processes import ROOT, run

NOTEBOOK = ROOT / "examples" / "rides.py"


@pytest.mark.slow
def test_the_notebook_runs_on_spark_connect(tmp_path):
    pytest.importorskip("grpc")
    host = [sys.executable, "-m", "tests.deployment.notebook_host"]
    output = run(*host, NOTEBOOK, f"folder={tmp_path}", cwd=tmp_path, PYTHONPATH=ROOT)

    shown = json.loads(output.splitlines()[-1])
    model, places, *pictures, summary, _, costs, updated, days, recent, applied, solution = shown
    assert "70,000" in model and "70,000" in summary and pictures == ["figure", "figure"]
    assert {place for _, place, _ in places} == {"centre", "station", "harbour", "airport"}
    exact, estimate = (int(text.replace(",", "")) for text in re.findall(r"\d[\d,]+", costs))
    assert estimate == pytest.approx(exact, rel=0.03)
    assert "52,500" in updated and "30,000" in recent and "Solution" in solution
    assert [rows for _, rows, _, _ in days] == ["10000"] * 7
    assert "applied=True" in applied and SketchStore(tmp_path / "store").has_batch("2025-06-02")


def test_the_job_matches_the_notebook_and_the_wheel():
    definition, source = (
        json.loads((ROOT / "examples" / "job.json").read_text()),
        NOTEBOOK.read_text(),
    )
    [task] = definition["tasks"]
    assert source.startswith("# Databricks notebook source\n")
    assert task["notebook_task"]["notebook_path"].endswith(f"examples/{NOTEBOOK.stem}")
    assert task["libraries"][0]["whl"].endswith(f"spark_coreset-{__version__}-py3-none-any.whl")
    widgets = re.findall(r'widgets\.text\("(\w+)"', source)
    assert [parameter["name"] for parameter in definition["parameters"]] == widgets
