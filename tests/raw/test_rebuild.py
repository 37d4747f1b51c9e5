"""A store starts again under new settings, and keeps its history and its clusters' numbers."""

import pandas as pd
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchStore, propose_spec
from tests.cli.running import run
from tests.raw.tables import TABLE, in_arrow, sketch_of, spec_of

FIRST, LATER = TABLE[:200], TABLE[:300].assign(spend=TABLE.spend * 100)
NUMBERS = ["spend", "orders"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIRST.to_csv("first.csv", index=False)
    LATER.to_csv("later.csv", index=False)


def update(name, batch_id, *flags):
    return run("update", "store", f"{name}.csv", "--batch-id", batch_id, *flags)


def test_in_python():
    old = SketchStore("store", spec_of(FIRST))
    old.apply(FIRST, 1)
    before = old.recluster().solution.predict(FIRST)
    old.rename({"c1": "Families"})
    spec = spec_of(FIRST, k=6, column_weights={"region": 0})
    with pytest.raises(CoresetError, match="rebuild it"):
        SketchStore("store", spec).apply(FIRST, 2)
    store = SketchStore("store", spec)
    assert store.rebuild(FIRST, 2).applied
    assert not store.rebuild(FIRST, 2).applied
    assert (store.solution().predict(FIRST) == before).mean() > 0.9
    assert (store.sketch(), store.sketch(1).spec.k) == (sketch_of(spec, FIRST), 4)
    assert store.has_batch(1)
    assert store.solution().names == ("c0", "Families", "c2", "c3")
    assert len(store.recluster().solution.centers) == 6
    store.rollback(1)
    assert SketchStore("store").solution().predict(FIRST).tolist() == before.tolist()


def test_other_columns_start_other_clusters():
    first = SketchStore("store", propose_spec(FIRST, 2, columns=NUMBERS, scale="standard"))
    first.apply(FIRST, 1)
    first.recluster()
    store = SketchStore("store", spec_of(FIRST))
    with pytest.warns(CoresetWarning, match="numbered afresh"):
        store.rebuild(FIRST, 2)
    assert store.verify(FIRST)


def test_a_window_has_no_whole_table():
    SketchStore("store", spec_of(FIRST), window=2).apply(FIRST, 1)
    with pytest.raises(CoresetError, match="window"):
        SketchStore("store").rebuild(FIRST, 2)


def test_a_scale_is_measured_anew_only_when_asked_and_other_settings_stay():
    shaping = "--columns", "spend,orders", "--scale", "standard", "--seed", 5
    assert update("first", 1, "--k", 3, *shaping, "--weight-col", "customer_id").code == 0
    store, first = SketchStore("store"), SketchStore("store").spec
    assert "--rebuild" in update("later", 2, "--k", 5).error
    assert "units are kept" in update("later", 2, "--rebuild", "--k", 5).err
    assert (store.spec.k, store.spec.scale) == (5, first.scale)
    assert update("later", 3, "--rebuild", "--scale", "standard").code == 0
    spec = propose_spec(LATER, 5, columns=NUMBERS, scale="standard", seed=5, weight="customer_id")
    assert store.sketch() == sketch_of(spec, LATER, weight="customer_id")
    assert [version.action for version in store.history()] == ["batch", "snapshot", "snapshot"]


def test_prepared_columns_keep_the_wishes_that_are_not_taken_back():
    wishes = "--prepare", "orders=number,region=skip", "--column-weights", "age=2"
    assert update("first", 1, "--k", 4, "--epsilon", 0.3, *wishes).code == 0
    assert update("later", 2, "--rebuild", "--column-weights", "spend=3").code == 0
    kinds, weights = {"orders": "number", "region": "skip"}, {"age": 2, "spend": 3}
    spec = spec_of(LATER, prepare=kinds, column_weights=weights)
    assert SketchStore("store").sketch() == sketch_of(spec, LATER)


@pytest.mark.slow
def test_a_followed_table():
    deltalake = pytest.importorskip("deltalake")
    feed = {"delta.enableChangeDataFeed": "true"}
    rows = FIRST.assign(joined=FIRST.joined.dt.date)
    deltalake.write_deltalake("table", in_arrow(rows), configuration=feed)
    words = "update", "store", "table", "--follow", "--engine", "local"
    assert run(*words, "--k", 2, "--epsilon", 0.3, "--columns", "spend,orders").code == 0
    assert run(*words, "--rebuild", "--k", 4, "--prepare", "auto").code == 0
    deltalake.DeltaTable("table").update({"channel": "'Drone'"}, predicate="customer_id < 100010")
    assert run(*words).code == 0
    changed = pd.concat([FIRST[:10].assign(channel="Drone"), FIRST[10:]])
    assert SketchStore("store").sketch() == sketch_of(spec_of(FIRST), changed)
