"""The guide's commands, and what it does not show of them."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from tests.change.shop import write_months
from tests.cli.running import run
from tests.docs.pages import blocks, run_commands, run_python
from tests.store.batches import rows

GUIDE = "docs/guides/what-changed.md"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore::spark_coreset.CoresetWarning")
def test_the_guide():
    write_months()
    _, _, february, march, compare, _, trend, _, alert = run_commands(GUIDE)
    assert "0.0% relabelled" in february.out and "Event" not in february.out
    assert "Event: c3 vanished" in march.out and "3 was c3 and is now c5" in march.err
    shown = [
        re.sub(r"\d{4}-\d\d-\d\d", "DAY", text) for text in (*blocks(GUIDE, "text"), trend.out)
    ]
    assert shown == [compare.out, shown[2], shown[2]]
    report = Path("march.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("Over time", "Families", "c5 appeared"))
    assert "New groups" in Path("change.html").read_text(encoding="utf-8")
    segments = pd.read_csv("segments.csv")
    assert set(segments["name"][segments["spend"] < 80]) == {"Occasional"}
    assert alert.json["excess_cost"] < 0.05 and alert.json["events"] == []
    assert "Loyal" in run_python(GUIDE)["sizes"]["name"].tolist()


@pytest.fixture
def _store():
    for batch, table in enumerate([rows(0), rows(1)[::3] + 200]):
        pd.DataFrame(table, columns=["x", "y"]).to_csv(f"{batch}.csv", index=False)
        summary = run("update", "s", f"{batch}.csv", "--batch-id", batch, "--k", 3, "--json").json
    assert {event["kind"] for event in summary["events"]} == {"merged", "appeared"}
    assert summary["relabelled"] > 0 and len(summary["names"]) == 3


@pytest.mark.usefixtures("_store")
def test_an_excess_has_its_own_exit_code_and_still_its_output():
    alert = run("compare", "s", "--since", 1, "--max-excess", 0.05, "--json")
    found = json.loads(alert.out)
    assert alert.code == 5 and "above --max-excess 0.05" in alert.err
    assert (found["since"], found["version"], found["exact"]) == (1, 2, True)
    assert [group["size"] for group in found["new_groups"]] == [10]
    assert sum(cluster["added"] for cluster in found["clusters"]) == 10
    assert "retains versions 1 to 2" in run("compare", "s", "--since", 7).error
    assert "no store" in run("trend", "nowhere").error
    assert run("compare", "s", "--max-excess", "nan").code == run("rename", "s", "c0").code == 2


@pytest.mark.usefixtures("_store")
def test_a_name_is_text_wherever_it_goes():
    first = run("trend", "s", "--last", 1, "--json").json["trend"][0]["name"]
    assert run("rename", "s", f"{first}==1+1", "--json").json["names"][0] == "=1+1"
    assert run("solve", "s", "--output", "out", "--json").json["names"][0] == "=1+1"
    Path("rows.csv").write_text(Path("0.csv").read_text() + Path("1.csv").read_text()[4:] + "1,\n")
    flags = "--names", "--handle-invalid", "skip", "--output", "named.csv", "--json"
    assert run("predict", "out", "rows.csv", *flags).json["added_columns"][-1] == "name"
    named = pd.read_csv("named.csv")
    assert set(named["name"][named["prediction"] == 0]) == {"'=1+1"}
    assert named["name"].isna().tolist() == [False] * 40 + [True]
