"""A followed store holds its feed against the table's log. test_delta.py has Spark's side."""

import random

import pyarrow as pa
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchSpec, SketchStore, propose_spec
from spark_coreset.engines.delta.commits import Commit
from tests.cli.running import run
from tests.store.keyless import FEED, Keyless, follow_a_history

deltalake = pytest.importorskip("deltalake")

SPEC = SketchSpec(dim=1, k=2, columns=["x"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def write(path, mode="error", **columns):
    options = {"error": {"configuration": FEED}, "overwrite": {"schema_mode": "overwrite"}}
    deltalake.write_deltalake(path, pa.table(columns), mode=mode, **options.get(mode, {}))


def held(store):
    coreset = store.sketch().coreset()
    return dict(zip(coreset.points[:, 0].tolist(), coreset.weights.tolist(), strict=True))


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        ([1, 5, 7, 9], ("5", "x > 5"), {1: 1, 5: 3}),
        # This feed loses as many old rows as new ones, so the table's size shows nothing.
        ([1, 1, 2, 5, 6, 6], ("x + 1", "x < 9"), {2: 2, 3: 1, 6: 1, 7: 2}),
    ],
)
def test_an_update_of_equal_rows(path, folder, before, change, after):
    write(path, x=before)
    store = SketchStore(folder, SPEC)
    store.follow(None, path)
    deltalake.DeltaTable(path).update({"x": change[0]}, predicate=change[1])
    with pytest.warns(CoresetWarning, match=r"version 1 \(UPDATE\) added"):
        store.follow(None, path)
    assert held(store) == after
    write(path, "append", x=[0])
    assert store.follow(None, path).added == 1


@pytest.mark.parametrize(
    ("handle_invalid", "new"),
    [("error", [7]), ("skip", [7]), ("skip", [7, None, None, None])],
    ids=["strictly", "skipping", "new nulls hide the misread rows"],
)
@pytest.mark.filterwarnings("error")
def test_an_overwrite_that_respells_a_column(path, folder, handle_invalid, new):
    write(path, x=list(range(3 if None in new else 9)))
    store = SketchStore(folder, SPEC)
    store.follow(None, path)
    write(path, "overwrite", X=new)
    with pytest.warns(CoresetWarning, match="cannot be trusted: it deletes rows"):
        store.follow(None, path, handle_invalid=handle_invalid)
    assert held(store) == {7: 1}


def test_a_sound_feed_with_skipped_rows_is_trusted(path, folder):
    write(path, x=[1, None, 3])
    store = SketchStore(folder, SPEC, strict=True)
    for change in (
        lambda: None,
        lambda: deltalake.DeltaTable(path).delete("x IS NULL"),
        lambda: write(path, "append", x=[None, 4]),
        lambda: write(path, "overwrite", x=[None, 5]),
    ):
        change()
        store.follow(None, path, handle_invalid="skip")
    assert [version.action for version in store.history()] == ["snapshot", *["changes"] * 3]
    assert held(store) == {5: 1}


@pytest.mark.parametrize("weight", [None, "w"])
def test_the_size_shows_what_a_commit_does_not_count(path, folder, weight):
    write(path, x=[1, 2], w=[2, 2])
    store = SketchStore(folder, SPEC)
    store.follow(None, path, weight=weight)
    write(path, "append", x=[3], w=[2])
    log = max(path.glob("_delta_log/*.json"))
    text = log.read_text().replace('"dataChange":true', '"dataChange":false')
    log.write_text(text.replace("operationMetrics", "unused"))
    with pytest.warns(CoresetWarning, match=r"has 3 row\(s\) at version 1.*would have 2"):
        store.follow(None, path)
    assert set(held(store)) == {1, 2, 3}


def test_a_feed_of_whole_files_may_hold_copied_rows():
    update = Commit(3, "UPDATE", {}, {"numUpdatedRows": "2"})
    for feed, agrees in [
        ({"update_preimage": 2, "update_postimage": 2}, True),
        ({"delete": 5, "insert": 5}, True),
        ({"delete": 5, "insert": 4}, False),
        ({"update_preimage": 3, "update_postimage": 3}, False),
        ({}, False),
    ]:
        counted = {f"{kind} in version 3": rows for kind, rows in feed.items()}
        assert (update.disagreement(counted) is None) == agrees, feed


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))]
)
def test_any_history_of_a_table_with_no_key(path, folder, seed):
    rng = random.Random(seed)
    table = Keyless(path, rng, gaps=seed % 2)
    store = SketchStore(folder, SketchSpec(dim=2, k=2, columns=["x", "y"], epsilon=0.3))
    outcomes = follow_a_history(table, store, None, rng.choices([1, 1, 2, 3], k=14))
    assert outcomes["feed"] and outcomes["snapshot"] and not outcomes["refused"]


def test_an_odd_folder_and_features_in_a_struct(path, folder, tmp_path):
    def in_odd_folder(*flags):
        odd = path.rename(tmp_path / "shop#1")
        summary = run("update", folder, odd, "--follow", "--engine", "local", "--json", *flags).json
        odd.rename(path)
        return summary

    write(path, pos=[{"x": 1.0, "y": 2.0}, {"x": 3.0, "y": 4.0}], id=[1, 2])
    assert in_odd_folder("--k", 1, "--columns", "pos.x,pos.y")["rows"] == 2
    deltalake.DeltaTable(path).delete("id = 1")
    assert in_odd_folder()["centers"] == [[3, 4]]


def test_a_merge_that_gives_the_table_a_new_id_is_named(path, folder):
    write(path, x=[1])
    store = SketchStore(folder, SPEC)
    store.follow(None, path)
    aliases = {"source_alias": "s", "target_alias": "t", "merge_schema": True}
    merger = deltalake.DeltaTable(path).merge(
        pa.table({"x": [2], "z": [3]}), "s.x = t.x", **aliases
    )
    merger.when_not_matched_insert_all().execute()
    with pytest.raises(CoresetError, match=r"merge_schema=True.*--rebuild"):
        store.follow(None, path)


@pytest.mark.filterwarnings("error")
def test_an_update_that_leaves_some_rows_as_they_were_is_no_fault(path, folder):
    write(path, x=[1, 5, 7], id=[1, 2, 3])
    store = SketchStore(folder, SPEC)
    store.follow(None, path)
    deltalake.DeltaTable(path).update({"x": "5"}, predicate="x >= 5")
    assert store.follow(None, path).removed == 1
    assert held(store) == {1: 1, 5: 2}


def test_misread_rows_do_not_pass_for_gaps(path, folder):
    write(path, x=[1, 2, 3])
    spec = propose_spec(pa.table({"x": [1, 2, 3]}), 2, prepare={"x": "number"})
    store = SketchStore(folder, spec)
    store.follow(None, path)
    write(path, "overwrite", X=[7, 8])
    with pytest.warns(CoresetWarning, match="cannot be trusted: it deletes rows"):
        store.follow(None, path)
    assert held(store) == {7: 1, 8: 1}


def test_a_rebuild_does_without_a_weight_column_that_is_gone(path, folder):
    write(path, x=[1], w=[2])
    store = SketchStore(folder, SPEC)
    store.follow(None, path, weight="w")
    write(path, "overwrite", x=[7])
    with pytest.raises(CoresetError, match="no column 'w'"):
        store.follow(None, path, weight="w", rebuild=True)
    with pytest.warns(CoresetWarning, match="each row now counts as 1"):
        store.follow(None, path, rebuild=True)
    write(path, "append", x=[8])
    store.follow(None, path)
    assert held(store) == {7: 1, 8: 1}


@pytest.mark.filterwarnings("error")
def test_a_new_spec_keeps_the_names_though_one_version_is_retained(path, folder):
    write(path, x=[1, 2, 50, 51])
    store = SketchStore(folder, SPEC, keep=1)
    store.follow(None, path)
    store.rename({store.recluster().solution.names[0]: "first"})
    for k in (3, 4):
        store = SketchStore(folder, SketchSpec(dim=1, k=k, columns=["x"]))
        store.follow(None, path, rebuild=True)
    assert store.recluster(2).solution.names[0] == "first"
