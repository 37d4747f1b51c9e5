"""A store, a model and an output folder remember how rows are read, and what was asked."""

import pickle
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from spark_coreset import (
    Coreset,
    CoresetError,
    CoresetWarning,
    Sketch,
    SketchSpec,
    SketchStore,
    propose_spec,
)
from tests.cli.running import run
from tests.store.batches import CENTERS, files_in, rows

SPEC = SketchSpec(dim=2, k=3, columns=["x", "y"])
TABLE = pd.DataFrame(rows(0, 90), columns=["x", "y"]).assign(w=100)
GAPS = TABLE.assign(x=TABLE.x.mask(TABLE.index < 9, -9999))


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("table.csv", index=False)
    GAPS.to_csv("gaps.csv", index=False)


def command(line):
    return run(*shlex.split(line))


def estimator(**params):
    pytest.importorskip("sklearn")
    from spark_coreset.sklearn import KMedian

    return KMedian(**{"n_clusters": 3, "random_state": 0} | params)


class TestAStoresWeights:
    @pytest.fixture
    def store(self):
        SketchStore("store", SPEC).apply(TABLE, 1, weight="w")
        return SketchStore("store")

    def test_later_calls_use_them(self, store):
        assert store.apply(TABLE[:30].assign(op="delete"), 2, op="op").rows == 6000
        assert store.apply(TABLE[30:40].assign(op="delete"), 3).rows == 5000
        assert store.verify(TABLE[40:]).equal
        assert store.solution().refine(TABLE[40:]).sizes.sum() == 5000
        assert command("update store table.csv --batch-id 4 --json").json["rows"] == 14_000

    def test_a_table_without_them_is_warned_of_and_repairs_nothing(self, store):
        before, bare = files_in(Path("store")), TABLE[["x", "y"]]
        with pytest.raises(CoresetError, match=r"weighted by 'w'.*Nothing was repaired"):
            store.verify(bare, repair=True)
        assert files_in(Path("store")) == before
        for batch, table in enumerate([bare, bare.to_numpy()], 2):
            with pytest.warns(CoresetWarning, match="weighted by 'w', but this table has no such"):
                store.apply(table, batch)
        assert store.apply(TABLE, 4, weight="").added == 90
        assert store.apply(TABLE, 5).added == 9000

    def test_another_column_is_warned_of(self, store):
        with pytest.warns(CoresetWarning, match="weighted by 'v', and earlier rows .* by 'w'"):
            store.apply(TABLE.assign(v=2), 2, weight="v")
        SketchStore("plain", SPEC).apply(TABLE, 1)
        with pytest.warns(CoresetWarning, match="weighted by no column"):
            SketchStore("plain").apply(TABLE, 2, weight="w")

    def test_a_column_of_mere_signs_may_come_and_go(self):
        store = SketchStore("store", SPEC)
        store.apply(TABLE, 1)
        assert store.apply(TABLE[:10].assign(n=-1), 2, weight="n").rows == 80
        assert store.apply(TABLE[10:20].assign(n=-1), 3).rows == 70
        assert store.apply(TABLE[:20], 4).rows == 90

    def test_a_column_that_counts_changes_is_not_asked_of_the_table(self):
        store = SketchStore("store", SPEC)
        store.apply(pd.concat([TABLE, TABLE[:5]]), 1)
        with pytest.warns(CoresetWarning, match="weighted by no column"):
            store.apply(TABLE[:5].assign(n=-2), 2, weight="n")
        assert store.verify(TABLE[5:], repair=True).equal

    @pytest.mark.parametrize("named", [{"op": "op"}, {"weight": "n"}, {}])
    def test_a_remembered_column_never_undoes_a_delete(self, named):
        store = SketchStore("store", SPEC)
        store.apply(TABLE.assign(op="insert", n=1), 1, op="op", weight="n")
        assert store.apply(TABLE[:10].assign(op="delete", n=-1), 2, **named).rows == 80
        assert store.verify(TABLE[10:].assign(op="a shop", n=1)).equal

    def test_weights_do_not_hide_an_op_column_that_was_never_named(self, store):
        with pytest.warns(CoresetWarning, match="has a column 'op'"):
            store.apply(TABLE.assign(op="delete"), 2)

    def test_a_rollback_restores_them_and_a_lost_record_is_warned_of(self, store):
        with pytest.warns(CoresetWarning):
            store.apply(TABLE.assign(v=2), 2, weight="v")
        store.rollback(1)
        assert store.apply(TABLE, 2).added == 9000
        max(Path("store/data").glob("*.annex")).unlink()
        with pytest.warns(CoresetWarning, match="annex is missing"):
            assert store.apply(TABLE, 3).added == 9000
        assert store.apply(TABLE, 4).added == 9000

    def test_a_released_store_learns_them_at_its_next_commit(self, store):
        next(Path("store/data").glob("*.annex")).unlink()
        store.apply(TABLE, 2, weight="w")
        assert store.apply(TABLE, 3).added == 9000


class TestMissingValues:
    def test_verify_finds_nothing_to_repair(self):
        command("update store gaps.csv --k 3 --columns x,y --missing -9999 --batch-id 1")
        found = command("verify store gaps.csv --repair --json").json
        assert (found["equal"], found["repaired"], found["skipped"]) == (True, None, 9)
        assert (
            "earlier rows were read with --missing -9999"
            in command("verify store gaps.csv --missing 5").err
        )

    def test_python_skips_what_a_command_did(self):
        command("update store gaps.csv --k 3 --columns x,y --missing -9999 --batch-id 1")
        store = SketchStore("store")
        assert store.verify(GAPS).equal
        assert (store.solution().predict(GAPS) < 0).tolist() == [True] * 9 + [False] * 81
        assert store.apply(GAPS.assign(op="delete"), 2, op="op").rows == 0

    def test_a_skipped_insert_is_remembered_beyond_its_version(self):
        store, invalid = SketchStore("store", SPEC, strict=True, keep=2), TABLE[:1].assign(x=np.nan)
        store.apply(pd.concat([TABLE, invalid]), 0, handle_invalid="skip")
        for batch in range(1, 4):
            store.apply(TABLE[:1], batch)
        delete = {"changes": invalid.assign(op="delete"), "op": "op", "handle_invalid": "skip"}
        assert store.apply(batch_id=4, **delete).skipped == 1
        with pytest.raises(CoresetError, match="skips 1 invalid delete"):
            store.apply(batch_id=5, **delete)


class TestWhatWasAsked:
    def test_purge_repeats_it(self):
        store, table = SketchStore("store", SPEC), np.vstack([rows(0, 300), rows(1, 200) + 500])
        store.apply(table[:300], 1)
        store.recluster(outliers=0.01)
        store.apply(table[300:], 2)
        store.purge()
        assert (store.solution().predict(table) < 0).sum() == 5

    def test_auto_keeps_within_the_candidates(self):
        store = SketchStore("store", SketchSpec(dim=2, k=8, columns=["x", "y"]))
        store.apply(TABLE, 1)
        assert sorted(store.recluster("auto", candidates=CENTERS[:2]).solution.sites) == [0, 1]

    def test_too_few_candidates_for_the_stores_k_are_refused_before_the_commit(self):
        command("update store table.csv --k 3 --columns x,y --batch-id 1")
        TABLE[:2].to_csv("sites.csv", index=False)
        assert (
            "only 2" in command("update store table.csv --batch-id 2 --candidates sites.csv").error
        )
        assert not SketchStore("store").has_batch(2)

    def test_solve_keeps_the_numbers_of_a_stores_folder(self):
        command("update store table.csv --k 3 --columns x,y --batch-id 1")
        last = SketchStore("store").solution().predict(TABLE) == 2
        TABLE[last].to_csv("more.csv", index=False)
        sizes = command("update store more.csv --batch-id 2 -o out --json").json["sizes"]
        assert command("solve out --json").json["sizes"] == sizes == [30, 30, 60]

    def test_solve_on_a_folder_repeats_it_but_for_the_flags_given(self):
        pd.DataFrame(CENTERS, columns=["x", "y"]).assign(name=[*"abc"]).to_csv("sites.csv")
        command("fit table.csv --k 3 --columns x,y --candidates sites.csv --outliers 0.1 -o out")
        Path("sites.csv").unlink()
        fewer = command("solve out --k 2 --outliers 0 --json").json
        assert ({site["name"] for site in fewer["sites"]} < {*"abc"}, fewer["outlier_radius"]) == (
            True,
            None,
        )
        on_rows = command("solve out --medoids --json").json
        assert "sites" not in on_rows and on_rows["outlier_radius"] > 0

    def test_a_folder_of_coded_rows_gives_the_cost_that_fit_gave(self):
        rng = np.random.default_rng(0)
        vectors = rng.normal(size=(3, 256))[np.arange(90) % 3] + 0.3 * rng.normal(size=(90, 256))
        np.save("vectors.npy", vectors)
        fitted = command("fit vectors.npy --k 3 --metric cosine -o out --json").json
        assert command("solve out --json").json["cost"] == fitted["cost"]
        coreset = pq.read_table("out/coreset.parquet")  # as an older release wrote it
        pq.write_table(coreset.replace_schema_metadata(), "out/coreset.parquet")
        assert command("solve out --json").json["cost"] == pytest.approx(fitted["cost"], rel=0.02)

    @pytest.mark.parametrize("scale", [None, (1, 2)])
    def test_lost_centres_are_warned_of(self, scale):
        store = SketchStore("store", SketchSpec(dim=2, k=3, scale=scale))
        store.apply(rows(0), 1), store.recluster(2)
        next(Path("store/data").glob("*.centers")).unlink()
        with pytest.warns(CoresetWarning, match="centers is missing"):
            store.solution()
        store.recluster(2)
        assert len(store.solution().centers) == 2

    @pytest.mark.parametrize("outliers", [0, 0.4])
    def test_no_steps_leave_the_start_alone(self, outliers):
        model = estimator(init=[[0], [10], [50]], max_iter=0, outliers=outliers)
        assert model.fit([[1], [2], [3]]).cluster_centers_.tolist() == [[0], [10], [50]]

    def test_tol_is_in_kilometres_on_the_globe(self):
        coreset = Coreset(rows(0, 90) / 2, np.ones(90), space="haversine")
        start = {"initial_centers": [[20, 20]], "max_iter": 100}
        best, near = (coreset.solve(1, tol=tol, **start) for tol in (None, 0.1))
        assert near.distances(best.centers)[0] < 1 and 1 < near.iterations < best.iterations


class TestRefiningAStore:
    def test_it_is_saved_and_needs_the_whole_table(self):
        store = SketchStore("store", SPEC)
        store.apply(TABLE, 1, weight="w"), store.recluster(outliers=0.1)
        refined = store.refine(TABLE, 2)
        assert refined == store.solution()
        assert refined.cost == pytest.approx(
            100 * refined.distances(TABLE)[refined.predict(TABLE) >= 0].sum()
        )
        with pytest.raises(CoresetError, match="Give the whole table"):
            store.refine(TABLE[:30])
        assert refined == store.solution()

    def test_update_reads_the_table_that_it_is_given(self):
        passes = "--refine 1 --exemplars 1 --json"
        first = command(
            f"update store table.csv --k 3 --columns x,y --weight-col w --batch-id 1 {passes}"
        ).json
        assert (first["refined"], len(first["exemplars"]), first["sizes"]) == (1, 3, [3000] * 3)
        TABLE[:30].assign(op="delete").to_csv("changes.csv", index=False)
        TABLE[30:].to_csv("now.csv", index=False)
        line = f"update store changes.csv --op-col op --batch-id 2 {passes}"
        assert "--table" in command(line).error and not SketchStore("store").has_batch(2)
        assert "does not exist" in command(f"{line} --table absent.csv").error
        assert not SketchStore("store").has_batch(2)
        wrong = "update store changes.csv --op-col op --batch-id 2 --exemplars 1 --table table.csv"
        assert "Give the whole table" in command(wrong).error
        second = command(f"{line} --table now.csv").json
        assert second["sizes"] == [2000] * 3
        assert SketchStore("store").solution().centers.tolist() == second["centers"]


class TestColumnsInAnotherOrder:
    def test_a_store_with_no_names_goes_by_position_and_says_so(self):
        store = SketchStore("store", SketchSpec(dim=2, k=3))
        store.apply(TABLE[["x", "y"]], 1)
        solution = store.recluster().solution
        with pytest.warns(CoresetWarning, match="matched by position"):
            labels = solution.predict(TABLE[["y", "x"]])
        assert labels.tolist() == solution.predict(TABLE[["y", "x"]].to_numpy()).tolist()

    def test_longitude_first_is_refused_for_a_new_spec_and_warned_of_in_an_old_one(self):
        places = pd.DataFrame(rows(0), columns=["longitude", "latitude"])
        with pytest.raises(CoresetError, match="look swapped"):
            propose_spec(places, 3, metric="haversine")
        with pytest.raises(CoresetError, match="look swapped"):
            estimator(metric="haversine").fit(places)
        for columns in (None, list(places)):
            with pytest.warns(CoresetWarning, match="look swapped"):
                Sketch(SketchSpec(dim=2, k=3, space="haversine", columns=columns)).insert(places)


class TestScikitLearn:
    @pytest.mark.parametrize("kept", [0, 60])
    def test_a_pickle_holds_no_forgotten_row(self, kept):
        table = rows(0, 90)
        model = estimator(medoids=True).fit(table).forget(table[kept:])
        data = pickle.dumps(model)
        assert [value.tobytes() in data for value in table[kept:, 0]] == [False] * (90 - kept)
        assert pickle.loads(data).partial_fit(table).sketch_.count == 90 + kept

    def test_nor_after_a_further_batch(self):
        model = estimator(medoids=True).fit(rows(0, 90))
        gone = model.cluster_centers_
        data = pickle.dumps(model.forget(gone).partial_fit(rows(1)))
        assert [value.tobytes() in data for value in gone[:, 0]] == [False] * 3

    @pytest.mark.parametrize(
        "change", [{"scale": "robust"}, {"scale": None}, {"epsilon": 0.1}, {"random_state": 1}]
    )
    def test_what_shapes_the_sketch_cannot_change_between_batches(self, change):
        model = estimator(scale="standard").partial_fit(rows(0))
        with pytest.raises(CoresetError, match=f"{next(iter(change))} was"):
            model.set_params(**change).partial_fit(rows(1))
        assert model.sketch_.count == 30

    def test_forgetting_without_the_weights_is_warned_of(self):
        with pytest.warns(CoresetWarning, match="fitted with weights"):
            estimator().fit(rows(0), sample_weight=5).forget(rows(0)[:3])

    def test_sparks_estimator_points_here(self):
        pytest.importorskip("pyspark")
        from spark_coreset import KMedian

        with pytest.raises(CoresetError, match=r"spark_coreset\.sklearn\.KMedian"):
            KMedian(k=3, inputCols=["x", "y"]).fit(TABLE)


def test_spark_labels_as_a_store_does(spark):
    from spark_coreset import KMedian, KMedianModel

    command("update store gaps.csv --k 3 --columns x,y --weight-col w --missing -9999 --batch-id 1")
    store, table = SketchStore("store"), spark.createDataFrame(GAPS[["w", "y", "x"]])
    model = KMedianModel.fromSolution(store.solution())
    labels = [
        -1 if row.prediction is None else row.prediction for row in model.transform(table).collect()
    ]
    assert labels == store.solution().predict(GAPS).tolist()
    with pytest.warns(CoresetWarning, match="Skipped 9 row"):
        assert model.evaluate(table) == pytest.approx(store.solution().cost)
    assert store.refine(table, 0).sizes.tolist() == [2700] * 3
    with pytest.raises(CoresetError, match="look swapped"):
        KMedian(inputCols=["lon", "lat"], metric="haversine").fit(table.toDF("w", "lat", "lon"))
