"""A store against its table: what differs, and the repair."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchSpec, SketchStore
from tests.cli.running import run
from tests.store.batches import SPEC, files_in, rows, sketch_of
from tests.store.writers import stall_before_commit

SMALL = replace(SPEC, epsilon=0.3)


def listed(frame):
    return {tuple(row[:-1]): row[-1] for row in frame.to_numpy().tolist()}


def drifted(table, faults, seed):
    """The table with rows dropped, repeated and altered in their last bit; and what that did."""
    rng = np.random.default_rng(seed)
    chosen = rng.choice(len(table), faults, replace=False)
    dropped, repeated, altered = np.split(chosen, np.sort(rng.integers(0, faults + 1, 2)))
    copies = np.repeat(table[repeated], rng.integers(1, 4, len(repeated)), axis=0)
    gone, added = np.r_[dropped, altered], np.vstack([copies, np.nextafter(table[altered], np.inf)])
    held = np.vstack([np.delete(table, gone, axis=0), added])
    return held, Counter(map(tuple, table[gone].tolist())), Counter(map(tuple, added.tolist()))


@pytest.mark.parametrize("faults", [1, 1000])
def test_it_names_exactly_the_rows_that_drifted_and_repairs_them(store, faults):
    table = rows(faults, 500_000)
    held, missing, extra = drifted(table, faults, seed=faults)
    store.apply(held, "all")

    found = store.verify(table, repair=True)

    assert (found.equal, found.complete, found.version, found.repaired) == (False, True, 1, 2)
    assert (listed(found.missing), listed(found.extra)) == (missing, extra)
    assert (found.missing_rows, found.extra_rows) == (missing.total(), extra.total())
    assert store.sketch().to_bytes() == sketch_of(table).to_bytes()


def test_an_equal_table_changes_nothing(store, folder):
    frame = pd.DataFrame(rows(1), columns=["x", "count"])
    store.apply(frame, 1)
    before = files_in(folder)
    found = store.verify(frame[::-1][["count", "x"]], repair=True)
    assert found and (found.rows, found.repaired, files_in(folder)) == (30, None, before)
    assert list(found.missing.columns) == ["x", "count", "count_"]


def test_too_many_to_list_gives_estimates_and_true_examples(folder):
    """The sample holds some hundreds of each side, so 30% is over four standard errors."""
    table, strangers = rows(1, 40_000), rows(2, 10_000)
    store = SketchStore(folder, SMALL)
    store.apply(np.vstack([table[15_000:], strangers]), "all")
    found = store.verify(table, repair=True)
    assert not found.equal and not found.complete and "about" in str(found)
    assert found.missing_rows - found.extra_rows == 5000
    assert found.extra_rows == pytest.approx(10_000, rel=0.3)
    for frame, truth in [(found.missing, table[:15_000]), (found.extra, strangers)]:
        assert len(frame) > 100 and listed(frame).keys() <= set(map(tuple, truth.tolist()))
    assert store.verify(table).equal


@pytest.mark.parametrize(
    "fields",
    [
        {"scale": (2, 3), "weight_unit": 0.25},
        {"space": "haversine"},
        {"space": "cosine", "dtype": "float32"},
        {"dtype": "int8"},
        {"min_rows": 15_000},
        {"method": "signed", "bounds": (0, 127), "resolution": 1},
    ],
    ids=str,
)
def test_one_changed_row_shows_under_every_kind_of_spec(folder, fields):
    spec = replace(SMALL, **fields)
    table = np.round(rows(1, 2000) + 9) if "method" in fields else rows(1, 20_000)
    store = SketchStore(folder, spec)
    store.apply(np.vstack([table[1:], [[70, 20]]]), "all")
    found = store.verify(table, repair=True)
    assert (found.equal, found.missing_rows, found.extra_rows) == (False, 1, 1)
    if found.complete:
        np.testing.assert_allclose(found.extra, [[70, 20, 1]], rtol=0.05 * ("dtype" in fields))
    assert found.complete or "min_rows" in fields
    assert store.sketch().to_bytes() == sketch_of(table, spec=spec).to_bytes()
    assert store.verify(table).equal


def test_a_repair_keeps_the_ledger_and_the_numbers_and_can_be_undone(store):
    store.apply(rows(1), 1), store.apply(rows(2, 90)[2::3], 2)
    centers = store.recluster().solution.centers
    table = np.vstack([rows(1), rows(3, 300)[1::3]])
    store.verify(table, repair=True)
    last = store.history()[-1]
    assert (last.action, last.rows, last.added, last.removed) == ("repair", 130, 100, 30)
    assert not store.apply(rows(1), 1).applied
    np.testing.assert_allclose(store.recluster().solution.centers, centers, atol=2)
    store.rollback(2)
    assert store.sketch() == sketch_of(1, rows(2, 90)[2::3])


def test_a_repair_gives_way_to_another_writer(store, monkeypatch):
    store.apply(rows(1), 1)
    stall_before_commit(monkeypatch, lambda: store.apply(rows(2), 2))
    with pytest.raises(CoresetError, match="moved on from version 1"):
        store.verify(rows(3), repair=True)
    assert store.verify(rows(1), version=1).equal
    with pytest.raises(CoresetError, match="moved on from version 1"):
        store.verify(rows(3), version=1, repair=True)
    assert store.sketch() == sketch_of(1, 2)


def test_a_delete_that_is_skipped_though_no_insert_was(store, folder):
    def batch(*changes):
        return pd.DataFrame(changes, columns=["op", "x", "y"])

    options, key_only = {"op": "op", "handle_invalid": "skip"}, batch(("D", np.nan, np.nan))
    store.apply(batch(("I", 1, 2), ("I", 3, 4)), 1, **options)
    with pytest.raises(CoresetError, match="at most 0 skipped insert"):
        SketchStore(folder, strict=True).apply(key_only, 2, **options)
    with pytest.warns(CoresetWarning, match="that row stays in the store"):
        store.apply(key_only, 2, **options)
    store.rollback(1), store.purge()
    store.apply(batch(("I", np.nan, np.nan)), 2, **options)
    assert SketchStore(folder, strict=True).apply(key_only, 3, **options).skipped == 1


def test_what_is_refused(folder):
    store = SketchStore(folder, SPEC, window=2)
    with pytest.raises(CoresetError, match="There is no store"):
        store.verify(rows(1))
    store.apply(rows(1), 1)
    assert not store.verify(rows(2))
    with pytest.raises(CoresetError, match="window cannot be repaired"):
        store.verify(rows(2), repair=True)
    with pytest.raises(CoresetError, match="has seed = 7"):
        store.verify(sketch_of(1, spec=SketchSpec(dim=2, k=3)))


@pytest.mark.parametrize("columns", [None, ["x", "y"]])
def test_the_command(folder, tmp_path, columns):
    SketchStore(folder, replace(SPEC, columns=columns)).apply({"x": 1, "y": 2}, 1)
    table = tmp_path / "table.csv"
    table.write_text("id,y,x\n1,0.1,3\n2,0.1,3\n3,,4\n")
    command = ("verify", folder, table, "--handle-invalid", "skip")

    text = run(*command)
    assert text.code == 4 and "2 row(s) are missing, and 1 are extra" in text.out
    assert "3.0  0.1      2" in text.out
    found = run(*command, "--repair", "--json").json
    assert (found["equal"], found["repaired"], found["skipped"]) == (False, 2, 1)
    assert found["missing"] == [{"x": 3, "y": 0.1, "count": 2}]
    assert found["extra"] == [{"x": 1, "y": 2, "count": 1}]
    assert run(*command, "--json").json["equal"]


@pytest.mark.slow
def test_on_spark(spark, store):
    store.apply(pd.DataFrame(rows(1)[1:], columns=["x", "y"]), 1)
    found = store.verify(spark.createDataFrame(rows(1)[:, ::-1].tolist(), ["y", "x"]), repair=True)
    assert listed(found.missing) == {tuple(rows(1)[0]): 1}
    assert store.sketch() == sketch_of(1)
