import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchStore
from tests.store.batches import SPEC, files_in, rows, sketch_of


def frame(batch, columns=("x", "y")):
    return pd.DataFrame(rows(batch), columns=list(columns))


def test_batches_add_up_to_the_sketch_of_their_net_rows(store, folder):
    many = rows(1, size=20_000)  # enough to leave plain rows for tables
    store.apply(many, "monday")
    gone = pd.DataFrame(many[:7], columns=["x", "y"])
    changes = pd.concat([frame(2).assign(op="I"), gone.assign(op="delete")])
    update = store.apply(changes, "tuesday", op="op")
    assert (update.applied, update.version, update.rows) == (True, 2, 20_023)
    assert (update.added, update.removed, update.skipped) == (30, 7, 0)
    assert SketchStore(folder).sketch().to_bytes() == sketch_of(many[7:], 2).to_bytes()


@pytest.mark.parametrize("table", [pd.DataFrame, pa.table])
def test_an_op_column_that_was_not_named_gets_a_warning(store, table):
    changes = table(frame(1).assign(Op="delete"))
    with pytest.warns(CoresetWarning, match="pass op='op'"):
        store.apply(changes, "a", features=["x", "y"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert store.verify(changes).equal  # a whole table's columns may be called anything
        assert store.apply(changes, "b", op="op").rows == 0


def test_a_repeated_batch_changes_nothing_and_says_so(store, folder):
    store.apply(rows(1), "a")
    before = files_in(folder)
    update = store.apply(rows(1)[::-1], "a")
    assert (update.applied, update.version, update.rows, update.added) == (False, 1, 30, 0)
    assert files_in(folder) == before


def test_other_rows_under_a_used_id_are_refused(store, folder):
    store.apply(rows(1), 1)
    before = files_in(folder)
    with pytest.raises(CoresetError, match="'1' was already applied, in version 1, with different"):
        store.apply(rows(2), "1")
    assert files_in(folder) == before


def test_equal_rows_under_two_ids_count_twice(store):
    store.apply(rows(1), "a"), store.apply(rows(1), "b")
    assert store.sketch() == sketch_of(1, 1)


def test_ids_outlive_their_versions_and_files_do_not(folder):
    store = SketchStore(folder, SPEC, keep=2)
    for batch in range(8):
        store.apply(rows(batch), batch)
        store = SketchStore(folder)  # it remembers `keep`
    assert [version.number for version in store.history()] == [7, 8]
    assert len(files_in(folder)) == 2 * 4  # a manifest, its annex, a sketch and a ledger each
    assert store.has_batch(0) and not store.has_batch(8)
    assert not store.apply(rows(0), 0).applied
    with pytest.raises(CoresetError, match=r"no version 6\. It retains versions 7 to 8"):
        store.sketch(6)


def test_retention_is_bounded_by_default(store):
    for batch in range(12):
        store.apply(rows(batch), batch)
    assert [version.number for version in store.history()] == list(range(3, 13))
    assert store.sketch(3) == sketch_of(0, 1, 2)


def test_a_rollback_is_a_version_and_frees_later_ids(store):
    for batch in (1, 2, 3):
        store.apply(rows(batch), batch)
    assert store.rollback(1).rows == 30
    assert store.apply(rows(9), 2).applied
    assert not store.apply(rows(1), 1).applied
    assert store.sketch() == sketch_of(1, 9)
    assert [version.action for version in store.history()][-2:] == ["rollback", "batch"]
    store.rollback(3)
    assert store.sketch() == sketch_of(1, 2, 3)


def test_a_rollback_keeps_the_files_of_a_version_that_expires(folder):
    store = SketchStore(folder, SPEC, keep=2)
    store.apply(rows(1), 1), store.apply(rows(2), 2)
    store.rollback(1), store.rollback(3)
    assert store.sketch() == sketch_of(1)


def test_a_purge_leaves_no_trace_of_a_deleted_row(store, folder):
    secret = np.array([[1234.5678, -8765.4321]])
    store.apply(np.vstack([rows(1), secret]), "in")
    assert secret.tolist()[0] in store.recluster().solution.centers.tolist()
    store.apply(-sketch_of(secret), "out")

    def has_trace():
        everything = b"".join(files_in(folder).values())
        return secret.tobytes() in everything, b"1234.5678" in everything

    assert has_trace() == (True, True)
    store.purge()
    assert has_trace() == (False, False)
    assert [version.action for version in store.history()] == ["purge"]
    assert store.sketch() == sketch_of(1)
    assert store.has_batch("in")


@pytest.mark.parametrize("spec", [SPEC, replace(SPEC, columns=("x", "y"))])
@pytest.mark.parametrize("features", [None, ["y", "x"], ["Y", "X"]])
def test_columns_are_matched_by_name(folder, spec, features):
    store = SketchStore(folder, spec)
    store.apply(frame(1), 1)
    store.apply(frame(2, "XY")[["Y", "X"]].assign(other=1), 2, features=features)
    store.apply(pa.Table.from_pandas(frame(3)[["y", "x"]]), 3, features=features)
    assert store.features == ("x", "y")
    assert store.sketch() == sketch_of(1, 2, 3, spec=spec)


def test_other_columns_are_refused(store, tmp_path):
    store.apply(frame(1), 1)
    with pytest.raises(CoresetError, match=r"no column 'y'\. Its columns are 'x', 'z'"):
        store.apply(frame(2, "xz"), 2)
    with pytest.raises(CoresetError, match=r"holds the columns \['x', 'y'\]"):
        store.apply(frame(2, "ab"), 2, features=["a", "b"])
    named = SketchStore(tmp_path / "named", replace(SPEC, columns=("x", "y")))
    with pytest.raises(CoresetError, match=r"holds the columns \['x', 'y'\]"):
        named.apply(frame(1, "yz"), 1, features=["y", "z"])


def test_a_sketch_with_reordered_columns_is_refused(folder):
    store = SketchStore(folder)
    store.apply(sketch_of(1, spec=replace(SPEC, columns=("x", "y"))), 1)
    with pytest.raises(CoresetError, match="cannot be reordered"):
        store.apply(sketch_of(2, spec=replace(SPEC, columns=("y", "x"))), 2)


def test_another_spec_is_refused(store, folder):
    store.apply(rows(1), 1)
    with pytest.raises(CoresetError, match="has seed = 7, but this run has 8"):
        SketchStore(folder, replace(SPEC, seed=8)).apply(rows(2), 2)
    with pytest.raises(CoresetError, match="has k = 3, but this run has 4"):
        store.apply(sketch_of(2, spec=replace(SPEC, k=4)), 2)


def test_a_bad_batch_changes_nothing(store, folder):
    store.apply(frame(1), 1)
    before = files_in(folder)
    holed = frame(2).mask(frame(2) > 40)
    with pytest.raises(CoresetError, match="null"):
        store.apply(holed, 2)
    with pytest.raises(CoresetError, match="would leave -30 rows"):
        store.apply(frame(1).assign(n=-2), 2, weight="n")
    with pytest.raises(CoresetError, match="deleted but never inserted"):
        SketchStore(folder, strict=True).apply(-sketch_of(rows(2)[:1]), 2)
    assert files_in(folder) == before
    with pytest.warns(CoresetWarning, match="67% of the table"):
        assert store.apply(holed, 2, handle_invalid="skip").skipped == 20


def test_a_change_feed_is_not_taken_for_inserts(store):
    with pytest.raises(CoresetError, match="Pass op='_change_type'"):
        store.apply(frame(1).assign(_change_type="delete"), 1, features=["x", "y"])


def test_an_empty_batch_is_recorded(store):
    assert store.apply(frame(1)[:0], "quiet night").rows == 0
    assert store.has_batch("quiet night")


@pytest.mark.parametrize("batch_id", ["", "  ", None, 1.5, True, "x" * 1001])
def test_bad_batch_ids(store, batch_id):
    with pytest.raises(CoresetError, match="The batch id is"):
        store.apply(rows(1), batch_id)


def test_batch_ids_stay_text(store, tmp_path):
    ids = ["../up", "a/b", "A/B", "日曜\n", "\udcff"]
    for batch, batch_id in enumerate(ids):
        assert store.apply(rows(batch), batch_id).applied
    assert [version.batch_id for version in store.history()] == ids
    assert [path.name for path in tmp_path.iterdir()] == ["store"]


@pytest.mark.parametrize("setting", [{"keep": 0}, {"keep": 1.5}, {"window": 0}, {"window": 10**5}])
def test_bad_settings(folder, setting):
    with pytest.raises(CoresetError, match="must be a whole number"):
        SketchStore(folder, SPEC, **setting)


@pytest.mark.parametrize(
    ("path", "message"),
    [("", "is empty"), ("dbfs:/x", "mounted path"), ("nosuch://x/y", r"spark-coreset\[cloud\]")],
)
def test_bad_locations(path, message):
    with pytest.raises(CoresetError, match=message):
        SketchStore(path)


def test_reading_a_missing_store_creates_nothing(folder):
    store = SketchStore(folder)
    assert not store.exists()
    with pytest.raises(CoresetError, match="There is no store"):
        store.sketch()
    with pytest.raises(CoresetError, match="give its spec"):
        store.apply(rows(1), 1)
    assert not folder.exists()


def test_a_store_can_be_moved_and_pickled(store, folder, tmp_path):
    store.apply(rows(1), 1)
    moved = folder.rename(tmp_path / "else [where]")
    assert pickle.loads(pickle.dumps(SketchStore(f"file://{moved}"))).sketch() == sketch_of(1)


@pytest.mark.parametrize("window", [1, 3])
def test_a_window_holds_the_last_batches(folder, window):
    SketchStore(folder, SPEC, window=window, keep=1).apply(rows(0), 0)
    store = SketchStore(folder)
    for batch in range(1, 6):
        store.apply(rows(batch), batch)
        assert store.sketch() == sketch_of(*range(batch + 1)[-window:])
    assert not store.apply(rows(0), 0).applied
    assert len(files_in(folder)) == 4 + window


def test_a_window_is_fixed_and_warns_of_deletes(folder):
    store = SketchStore(folder, SPEC, window=3)
    store.apply(rows(1), 1)
    with pytest.raises(CoresetError, match="has window = 3, but this run has 2"):
        SketchStore(folder, window=2).apply(rows(2), 2)
    with pytest.warns(CoresetWarning, match="inserts only"):
        store.apply(-sketch_of(rows(1)[:5]), 2)


@pytest.mark.parametrize("window", [1, 3])
def test_a_window_warns_of_a_weight_column_only_while_it_holds_such_rows(folder, window):
    store = SketchStore(folder, SPEC, window=window, keep=1)
    for start in (0, 10):  # the column is still the store's when it comes back
        store.apply(frame(start).assign(w=2), start, weight=None if start else "w")
        assert store.sketch().count == 30 * (window + 1 if start else 2)
        for batch in range(start + 1, start + window):
            with pytest.warns(CoresetWarning, match="weighted by 'w'"):
                store.apply(frame(batch), batch)
        store.apply(frame(start + window), start + window)
        table = pd.concat(map(frame, range(start + 1, start + window + 1)))
        assert store.verify(table).equal
        assert store.recluster().solution.refine(table, 0).sizes.sum() == 30 * window
