"""What is asked of a store after its solve: by other commands, and once its table has changed."""

import numpy as np
import pandas as pd
import pytest

from spark_coreset import Coreset, CoresetError, CoresetWarning, SketchSpec, SketchStore
from spark_coreset.clustering.names import lent_names
from tests.cli.running import run
from tests.clustering.test_limits import MIDDLES, ROWS, uneven

DEPOT = MIDDLES[2:]
MORE = uneven(60, seed=1)


@pytest.fixture
def store(tmp_path):
    store = SketchStore(tmp_path / "store", SketchSpec(2, 3))
    store.apply(ROWS, 1)
    return store


def test_outgrown_limits_stop_neither_compare_nor_purge(store):
    store.recluster(fixed=DEPOT, capacity=25)
    store.apply(MORE, 2)
    with (
        pytest.warns(CoresetWarning, match="no longer fits its limits, so the fresh centres"),
        pytest.warns(CoresetWarning, match="now outside its limits"),
    ):
        assert store.compare().clusters["after"].sum() == 120
    with pytest.warns(CoresetWarning, match="no longer fits its limits.*3 × 25 = 75"):
        store.purge()
    assert [version.action for version in store.history()] == ["purge"]
    assert (store.solution().fixed, store.solution().prices) == (1, None)


def test_outgrown_limits_cost_a_rebuild_neither_names_nor_fixed_centres(store, tmp_path):
    store.recluster(fixed=DEPOT, capacity=25)
    store.rename({"c0": "Depot"})
    larger = SketchStore(tmp_path / "store", SketchSpec(2, 4))
    with pytest.warns(CoresetWarning, match="no longer fits its limits"):
        larger.rebuild(np.vstack([ROWS, MORE]), 2)
    with pytest.raises(CoresetError, match="last given a new spec"):
        larger.compare()
    solution = larger.recluster(3).solution
    assert (solution.names[0], solution.centers[:1].tolist()) == ("Depot", DEPOT.tolist())


def test_a_rebuild_says_when_it_cannot_keep_fixed_centres(store, tmp_path):
    store.recluster(fixed=DEPOT)
    with pytest.warns(CoresetWarning) as caught:
        SketchStore(tmp_path / "store", SketchSpec(1, 3)).rebuild(ROWS[:, :1], 2)
    assert "1 fixed centre(s) went" in str(caught[-1].message)


def test_so_does_the_purge_of_an_empty_store(store):
    store.recluster(fixed=DEPOT)
    store.apply(pd.DataFrame(ROWS, columns=["x", "y"]).assign(op="delete"), 3, op="op")
    with pytest.warns(CoresetWarning, match=r"1 fixed centre\(s\) went"):
        store.purge()


@pytest.mark.filterwarnings("ignore:A number has passed")
def test_compare_looks_past_an_upgrade(store):
    store.recluster()
    store.apply(MORE, 2)
    store.recluster(fixed=DEPOT)
    found = store.compare()
    assert (found.versions, found.clusters["added"].sum()) == ((1, 3), len(MORE))


def test_solve_keeps_the_names_the_slack_and_the_fixed_centres(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"1": ROWS, "2": MORE, "depot": DEPOT}.items():
        pd.DataFrame(table, columns=["x", "y"]).to_csv(f"{name}.csv", index=False)
    run("update", "s", "1.csv", "--batch-id", 1, "--k", 3, "--fixed", "depot.csv")
    run("rename", "s", "c0=Depot", "c2=Families")
    last = run("update", "s", "2.csv", "--batch-id", 2, "--slack", 0.3, "-o", "out", "--json").json
    for asked in (["out"], ["s", "--slack", 0.3]):
        again = run("solve", *asked, "--json").json
        assert (again["centers"], again["names"]) == (last["centers"], ["Depot", "c1", "Families"])
    best = run("solve", "s", "--json")
    assert best.json["cost"] < last["cost"] and best.json["centers"][:1] == DEPOT.tolist()
    assert "Kept the 1 fixed" in best.err
    assert "fixed" not in run("solve", "s", "--fixed", "", "--json").json


def test_a_depot_keeps_its_name_when_new_ones_take_its_rows(store):
    depot = [ROWS.mean(axis=0)]
    store.recluster(1, fixed=depot)
    store.rename({"c0": "Depot"})
    store.apply(MORE, 2)
    result = store.recluster(3)
    assert result.solution.sizes[0] < 0.5 * 120
    assert result.solution.names == ("Depot", "c1", "c2")
    assert list(map(str, result.events)) == ["Depot split into Depot, c1 and c2"]


def test_refining_medoids_moves_nothing_that_slack_held(store):
    solved = store.recluster(medoids=True, slack=0.02).solution
    assert store.refine(ROWS, 2).centers.tolist() == solved.centers.tolist()  # and does not warn


def test_a_lent_name_is_never_one_that_a_user_gave():
    assert lent_names(["new 1", "b"], [0, -1, 1]) == ("new 1", "new 1_", "b")


def test_a_saved_model_keeps_its_names():
    pytest.importorskip("pyspark")
    from spark_coreset import KMedianModel

    solution = Coreset(ROWS, np.ones(len(ROWS))).solve(3).rename({"c1": "Families"})
    model = KMedianModel.fromSolution(solution)
    loaded = KMedianModel._restored(*model._stored(model._oldest_format()))
    assert loaded.solution.names == ("c0", "Families", "c2")
