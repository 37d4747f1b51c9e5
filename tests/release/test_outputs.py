"""The output folders and the store that a release's commands wrote still serve today's."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_coreset import Sketch, SketchStore, Solution
from tests.cli.running import run
from tests.golden.make_outputs import READING, weighted
from tests.golden.make_pickles import MIDDLES, directions

GOLDEN = Path(__file__).parents[1] / "golden"


@pytest.fixture
def golden(tmp_path):
    return shutil.copytree(GOLDEN / "outputs-2", tmp_path / "golden")


def saved(table, folder):
    table.to_csv(folder / "table.csv", index=False)
    return folder / "table.csv"


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def predictions(source, table):
    output = source.parent / "labelled.csv"
    assert run("predict", source, saved(table, source.parent), "--output", output, "--json").json
    return pd.read_csv(output)["prediction"]


@pytest.mark.parametrize("name", ["plain", "coded"])
def test_a_folder_s_solution_is_its_summary_s(golden, name):
    solution, summary = Solution.load(golden / name / "solution.json"), summary_of(golden / name)
    assert solution.centers.tolist() == summary["centers"]
    assert (solution.cost, solution.outlier_radius) == (summary["cost"], summary["outlier_radius"])


@pytest.mark.parametrize("name", ["plain", "store"])
def test_predict_knows_the_gaps_and_the_outliers(golden, name):
    table = pd.concat([pd.DataFrame(MIDDLES, columns=["x", "y"]), weighted(0)])
    np.testing.assert_equal(predictions(golden / name, table).to_numpy(), [2, 0, 1, np.nan, -1])


def test_predict_on_coded_rows(golden):
    assert predictions(golden / "coded", directions(6, start=90) * 50).tolist() == [0, 1, 2] * 2


@pytest.mark.parametrize(
    ("name", "flags"), [("plain", ["--outliers", 0.02]), ("coded", [])], ids=["plain", "coded"]
)
def test_a_folder_is_solved_again(golden, name, flags):
    before, again = summary_of(golden / name), run("solve", golden / name, *flags, "--json").json
    for key in ("rows", "columns", "k", "metric", "coreset_size"):
        assert again[key] == before[key]
    np.testing.assert_allclose(sorted(again["centers"]), sorted(before["centers"]), atol=0.01)
    assert len(run("solve", golden / name, "--k", 2, "--json").json["centers"]) == 2


def test_the_store_takes_a_batch_and_a_delete(golden):
    def update(batch_id, table, *flags):
        arguments = [golden / "store", saved(table, golden), "--batch-id", batch_id, *flags]
        return run("update", *arguments, *READING, "--outliers", 0.02, "--json").json

    assert not update("monday", weighted(60))["applied"]
    added = update("tuesday", weighted(30, start=60))
    assert (added["rows"], added["skipped"]) == (226, 1)
    assert added["max_moved"] < 1
    assert update("wednesday", weighted(60).assign(op="delete"), "--op-col", "op")["rows"] == 75.5

    store, left = SketchStore(golden / "store"), weighted(30, start=60).drop(30)
    expected = Sketch(store.spec)
    expected.update(left[["x", "y"]], left["w"])
    assert store.sketch() == expected
    table = saved(weighted(30, start=60), golden)
    assert run("verify", golden / "store", table, *READING).code == 0
