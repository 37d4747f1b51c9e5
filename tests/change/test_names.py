"""Names and trends, through all that can happen to a store."""

import itertools
import pickle
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchStore, Solution
from spark_coreset.store.folders import LocalFolder
from tests.change.solvers import recluster_with_fault, rename_and_solve
from tests.store import writers
from tests.store.batches import CENTERS, SPEC, files_in, rows, sketch_of

GOLDEN = Path(__file__).parents[1] / "golden"
FAR = np.array([90.0, 90.0])
NEWCOMERS = rows(5)[::3] + FAR


def name_at(store, place, version=None):
    solution = store.solution(version)
    return solution.names[solution.predict(place)[0]]


def replace_a_cluster(store, batch="swap", newcomers=NEWCOMERS):
    store.apply(sketch_of(newcomers) - sketch_of(rows(0)[2::3]), batch)


@pytest.fixture
def store(tmp_path):
    """Solved once. The clusters at `CENTERS` are Home, c1 or the like, and Leavers."""
    store = SketchStore(tmp_path / "store", SPEC, keep=2)
    store.apply(rows(0), 0)
    assert store.recluster().solution.names == ("c0", "c1", "c2")
    store.rename({name_at(store, CENTERS[0]): "Home", name_at(store, CENTERS[2]): "Leavers"})
    return store


def test_a_stranger_takes_the_number_but_not_the_name(store):
    replace_a_cluster(store)
    with pytest.warns(CoresetWarning, match=r"\d was Leavers and is now c3"):
        result = store.recluster()
    found = [(event.kind, event.names) for event in result.events]
    assert found == [("vanished", ("Leavers",)), ("appeared", ("c3",))]
    assert str(result).endswith("relabelled; Leavers vanished; c3 appeared.")
    assert (name_at(store, FAR), name_at(store, CENTERS[2], 1)) == ("c3", "Leavers")
    assert store.compare().events == tuple(result.events)


@pytest.mark.filterwarnings("ignore:A number has passed")
def test_a_repeated_run_changes_nothing_and_a_rollback_reuses_no_name(store):
    replace_a_cluster(store)
    first, again = store.recluster(), store.recluster()
    assert (again.solution.names, again.events) == (first.solution.names, first.events)
    assert store.trend()["version"].tolist() == [1, 1, 1, 2, 2, 2]
    store.rename({"Home": "House"})
    store.rollback(1)
    assert (name_at(store, CENTERS[0]), name_at(store, CENTERS[2])) == ("House", "Leavers")
    replace_a_cluster(store, newcomers=NEWCOMERS - [0, 200])
    assert "c4" in store.recluster().solution.names


def test_another_question_of_the_same_version_keeps_the_names(store):
    names = set(store.solution().names)
    assert set(store.recluster(metric="manhattan").solution.names) == names
    assert set(store.refine(rows(0)).names) == set(store.solution().names) == names
    assert set(store.renumber(store.sketch().coreset().solve()).names) == names
    assert "Home" not in store.recluster(1).solution.names


@pytest.mark.parametrize("slack", [None, 0.05])
def test_names_and_the_trend_outlive_versions_a_repair_and_a_purge(store, tmp_path, slack):
    names = store.solution().names
    for batch in (1, 2):
        store.apply(rows(batch), batch)
        assert store.recluster(slack=slack).events == []
    assert store.verify(rows(1), repair=True).repaired
    store.purge()
    assert store.solution().names == names and len(store.history()) == 1
    trend = store.trend()
    assert list(trend) == ["time", "version", "name", "size"] and str(trend["time"].dt.tz) == "UTC"
    assert trend["size"][trend["name"] == "Home"].tolist() == [10, 20, 30, 10]
    journal = b"".join(files_in(tmp_path / "store/journal").values())
    assert not any(repr(value).encode() in journal for value in rows(0).ravel().tolist())


def test_a_purge_takes_a_steady_centre_off_a_deleted_row(store):
    crowd = np.full((30, 2), 0.125)
    store.apply(crowd, "came")
    store.recluster()
    store.apply(-sketch_of(crowd), "went")
    assert np.abs(store.recluster(slack=0.5).solution.centers - 0.125).sum(axis=1).min() < 1e-6
    store.purge()
    assert np.abs(store.solution().centers - 0.125).sum(axis=1).min() > 0.01


@pytest.mark.filterwarnings("ignore:A number has passed")
def test_much_for_little_names_slack_in_a_note(tmp_path, caplog):
    store, rng = SketchStore(tmp_path, SPEC), np.random.default_rng(0)
    turns = rng.random(200) * 2 * np.pi  # a ring can be cut anywhere at nearly the same cost
    ring = np.column_stack([np.cos(turns), np.sin(turns)])
    ring = np.vstack([ring, -ring, ring[:, ::-1] * [1, -1], ring[:, ::-1] * [-1, 1]])
    store.apply(ring[::2], 1)
    old = store.recluster().solution
    store.apply(ring[1::2], 2)
    with caplog.at_level("INFO", "spark_coreset"):
        restless = store.recluster()
    assert [note.levelname for note in caplog.records if "--slack 0.02" in note.message] == ["INFO"]
    assert restless.relabelled == np.mean(old.predict(ring) != restless.solution.predict(ring))
    assert store.recluster(slack=0.03).relabelled < restless.relabelled / 3


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"Nobody": "x"}, "No cluster is named 'Nobody'. The names are"),
        ({0: "x"}, "only a position"),
        ({"Home": "Leavers"}, "Both c. and c. would be named"),
        ({"Home": "c7"}, "kept for new clusters"),
        *(({"Home": name}, "cannot name") for name in ("", " x", "a\nb", "x" * 101, 3, "\ud800")),
        (["Home", "x"], "Pass a dict"),
    ],
)
def test_a_bad_renaming_changes_nothing(store, names, message):
    before = store.solution().names
    with pytest.raises(CoresetError, match=message):
        store.rename(names)
    assert store.solution().names == before


def test_names_can_be_swapped_saved_and_pickled(store, tmp_path):
    store.rename({"Home": "Leavers", "Leavers": "Familles à 2"})
    assert name_at(store, CENTERS[0]) == "Leavers"
    solution = store.solution()
    solution.save(tmp_path / "s.json")
    assert Solution.load(tmp_path / "s.json").names == solution.names
    assert pickle.loads(pickle.dumps(solution)).names == solution.names
    assert Solution.load(GOLDEN / "solution-1.json").names[:2] == ("c0", "c1")


def test_an_unsolved_store_has_no_names_to_change(tmp_path):
    store = SketchStore(tmp_path, SPEC)
    store.apply(rows(0), 0)
    assert store.trend().empty
    with pytest.raises(CoresetError, match="has not been solved"):
        store.rename({"c0": "Home"})
    with pytest.raises(CoresetError, match="nothing to compare"):
        store.compare()


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_store_gains_names(tmp_path, version):
    stores = shutil.copytree(GOLDEN / f"store-{version}", tmp_path / "stores")
    store = SketchStore(min(stores.glob("*/data/*.centers")).parents[1])
    old = store.solution()
    store.rename({"c1": "Second"})
    assert store.solution().names[:2] == ("c0", "Second")
    result = store.recluster(len(old.centers), old.metric, slack=0.1)
    assert result.solution.names == store.solution().names and result.events == []
    assert "Second" in result.solution.names and "Second" in store.trend()["name"].tolist()


def test_a_solve_that_the_journal_missed_is_named_by_number(store, tmp_path):
    names, journal = store.solution().names, tmp_path / "store/journal"
    shutil.copytree(journal, tmp_path / "kept")
    store.apply(rows(1), 1)
    store.recluster()
    shutil.rmtree(journal)  # as if an older release had solved
    shutil.copytree(tmp_path / "kept", journal)
    store.apply(rows(2), 2)
    with pytest.warns(CoresetWarning, match="named by their numbers"):
        assert store.recluster().solution.names == names


def test_a_damaged_entry_is_warned_of_and_its_names_stay_unused(store, tmp_path):
    max((tmp_path / "store/journal").iterdir()).joinpath("entry").write_text("?")
    replace_a_cluster(store)
    with pytest.warns(CoresetWarning) as caught:
        assert "c6" in store.recluster().solution.names
    assert "one solve or renaming is forgotten" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:A number has passed")
def test_a_rival_between_looking_and_writing_loses_nothing(store, monkeypatch):
    replace_a_cluster(store)
    create = LocalFolder.create

    def stalled(self, name, data, *, draft):
        monkeypatch.setattr(LocalFolder, "create", create)
        store.rename({"Home": "House"})
        assert store.recluster(1).solution.names == ("c3",)
        create(self, name, data, draft=draft)

    monkeypatch.setattr(LocalFolder, "create", stalled)
    names = store.recluster().solution.names
    assert {"House", "c4"} < set(names) and store.solution().names == names


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A number has passed")
@pytest.mark.parametrize("fault", ["kill", "error"])
def test_a_fault_at_any_write_leaves_one_solve_and_one_new_name(store, tmp_path, fault):
    replace_a_cluster(store)
    for step in itertools.count():
        folder = shutil.copytree(tmp_path / "store", tmp_path / str(step))
        code = writers.exit_code(writers.start(recluster_with_fault, folder, step, fault))
        again = SketchStore(folder)
        assert name_at(again, CENTERS[0]) == "Home"
        assert [event.names for event in again.recluster().events] == [("Leavers",), ("c3",)]
        assert again.trend()["version"].tolist() == [1, 1, 1, 2, 2, 2]
        assert not list(folder.glob("journal/*.draft"))
        if code == writers.NO_FAULT:
            break
        assert code in (-signal.SIGKILL, writers.REFUSED, writers.ABSORBED)
    assert step > 5


@pytest.mark.slow
def test_racing_writers_keep_every_renaming(store, tmp_path):
    gate = writers.PROCESSES.Barrier(3)
    racers = [writers.start(rename_and_solve, tmp_path / "store", n, gate) for n in range(3)]
    assert [writers.exit_code(racer) for racer in racers] == [0] * 3
    assert store.recluster().solution.names == ("Name 0", "Name 1", "Name 2")
    assert store.trend()["name"].nunique() == 3


def test_names_and_slack_reach_spark(spark, store):
    from spark_coreset import KMedian, KMedianModel

    solution = store.recluster(outliers=0.1).solution.rename({"Home": "O'Neil `${x}`"})
    table = spark.createDataFrame([[[0.0, 0.0]], [[999.0, 0.0]]], "features array<double>")
    model = KMedianModel.fromSolution(solution).setFeaturesCol("features").setNameCol("name")
    assert [row.name for row in model.transform(table).collect()] == ["O'Neil `${x}`", None]

    model = KMedian(k=3, inputCols=["x", "y"], slack=0.2).fitSketch(sketch_of(0))
    updated = model.update(spark.createDataFrame(rows(1)[:6].tolist(), "x double, y double"))
    assert np.array_equal(updated.clusterCenters(), model.clusterCenters())
