"""A table that moves on can outgrow its store's units and limits. Each is said, and only then."""

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetWarning, SketchSpec, SketchStore, propose_spec
from tests.cli.running import run
from tests.store.batches import CENTERS, rows

SPEC = SketchSpec(dim=2, k=3, columns=["x", "y"])


def month(number):
    days = pd.to_timedelta(np.arange(90) % 28, "D")
    return pd.DataFrame({"x": rows(number, 90)[:, 0], "when": pd.Timestamp(2026, number, 1) + days})


@pytest.mark.parametrize("weight", [1, 0])
def test_a_date_that_takes_over_is_named(tmp_path, weight):
    kinds = {"prepare": {"when": "time"}, "column_weights": {"when": weight}}
    store = SketchStore(tmp_path, propose_spec(month(1), 2, **kinds))
    store.apply(month(1), 1), store.sketch().coreset()
    store.apply(month(2), 2)
    if weight:
        with pytest.warns(CoresetWarning, match="'when' has widened"):
            store.sketch().coreset()
    else:
        assert len(store.sketch().coreset()) == 180


def test_a_new_groups_gaps_are_shown_as_gaps(tmp_path):
    old = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["x", "y"])
    store = SketchStore(tmp_path, propose_spec(old, 2, prepare="auto"))
    store.apply(old, 1), store.recluster()
    store.apply((old[:40] / 10 + 30).assign(y=np.nan), 2)
    [group] = store.compare().new_groups.to_dict("records")
    assert (round(group["x"]), np.isnan(group["y"]), group["size"]) == (30, True, 40)


def test_compare_says_when_old_prices_break_a_limit(tmp_path):
    store = SketchStore(tmp_path, SPEC)
    store.apply(rows(0, 90), 1), store.recluster(max_share=0.4)
    store.apply(rows(1, 90), 2), store.compare()
    store.apply(rows(2, 300)[::3], 3)
    with pytest.warns(CoresetWarning, match="now outside its limits"):
        store.compare()


def test_capacities_that_leave_out_the_kept_depots_are_refused_before_the_commit(tmp_path):
    table, fixed, sites = (tmp_path / f"{name}.csv" for name in ("table", "fixed", "sites"))
    places = pd.DataFrame(CENTERS, columns=SPEC.columns).assign(room=100)
    pd.DataFrame(rows(0, 90), columns=SPEC.columns).to_csv(table, index=False)
    places[:1].to_csv(fixed, index=False), places[1:].to_csv(sites, index=False)
    line = (
        "update",
        tmp_path / "store",
        table,
        "--k",
        3,
        "--candidates",
        sites,
        "--capacity",
        "room",
    )
    assert run(*line, "--fixed", fixed, "--batch-id", 1).code == 0
    assert "give `fixed` again" in run(*line, "--batch-id", 2).error
    assert not SketchStore(tmp_path / "store").has_batch(2)
    assert "--capacity" in run("solve", tmp_path / "store").err


def test_a_refined_fit_warns_of_a_breach_once(tmp_path):
    crowd = pd.DataFrame(np.vstack([rows(0, 30), [[9, 9]] * 70]), columns=SPEC.columns)
    crowd.to_csv(tmp_path / "crowd.csv", index=False)
    said = run("fit", tmp_path / "crowd.csv", "--k", 3, "--max-share", 0.5, "--refine", 1).err
    assert said.count("above its limit") == 1
