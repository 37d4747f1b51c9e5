"""The rules that every way in shares: names, feeds, streams, list labels and cluster numbers."""

import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_coreset import Coreset, CoresetError, CoresetWarning, Sketch, SketchSpec, SketchStore
from spark_coreset.tables.names import Names
from tests.cli.running import run
from tests.golden.make_sketches import golden_path
from tests.tables import blobs, sketch_of, small_spec

TABLE = pd.DataFrame({"x": [0, 1, 2, 50, 51], "y": [50, 51, 52, 0, 1]})
SPEC = SketchSpec(dim=2, k=2, columns=["x", "y"])
FEED = TABLE.assign(_change_type=["insert"] * 4 + ["update_preimage"])


@pytest.mark.parametrize(
    ("labels", "name", "position"),
    [
        (["a", "A"], "A", 1),
        (["b", "LAT"], "lat", 1),
        (["straße", "strasse"], "STRASSE", 1),  # lower case tells them apart, and folding does not
        (["Straße"], "STRASSE", 0),
        (["a  b", "a b"], "A B", 1),
        (["ｘ  1"], "X 1", 0),
        (["a.b"], "`a.b`", 0),
        ([0, 1], "1", 1),
    ],
)
def test_the_strictest_spelling_that_matches_decides(labels, name, position):
    assert Names(labels).position(name) == position


def test_an_ambiguous_name_is_refused():
    with pytest.raises(CoresetError, match="2 columns named 'lat'"):
        Names(["Lat", "LAT"]).position("lat")


def test_a_series_of_values_is_a_column_and_not_a_row():
    spec = SketchSpec(dim=1, k=2, columns=["0"])
    assert sketch_of(spec, pd.Series([5, 6, 7])) == sketch_of(spec, [[5], [6], [7]])


def test_a_row_with_only_some_of_the_names_is_refused():
    with pytest.raises(CoresetError, match="no column 'x'"):
        Sketch(SPEC).insert(pd.Series({"y": 1, "z": 2}))


def test_a_coreset_renames_a_frame_that_has_none_of_its_columns():
    assert Coreset(TABLE, np.ones(5), columns=["a", "b"]).points.tolist() == TABLE.values.tolist()


class TestAFeedWhoseOpIsNotNamed:
    @pytest.mark.parametrize("name", ["_change_type", "METADATA$ACTION", "_CHANGE_TYPE"])
    @pytest.mark.parametrize("weight", [None, "w"])
    def test_its_deletes_are_refused(self, name, weight, tmp_path):
        feed = FEED.rename(columns={"_change_type": name}).assign(w=2)
        sketch, store = Sketch(SPEC), SketchStore(tmp_path / "store", SPEC)
        with pytest.raises(CoresetError, match="marks deletes"):
            sketch.update(feed, weight=weight)
        with pytest.raises(CoresetError, match="marks deletes"):
            store.apply(pa.table(feed), "batch", weight=weight)
        assert (sketch.count, store.exists()) == (0, False)

    @pytest.mark.parametrize("command", ["fit", "update"])
    @pytest.mark.parametrize("suffix", ["csv", "parquet"])
    def test_commands_refuse_them_too(self, command, suffix, tmp_path):
        feed, store = tmp_path / f"feed.{suffix}", tmp_path / "store"
        getattr(FEED, f"to_{suffix}")(feed, index=False)
        arguments = [store, feed, "--batch-id", "1"] if command == "update" else [feed]
        result = run(command, *arguments, "--k", "2")
        assert (result.code, "marks deletes" in result.err) == (1, True)
        assert not SketchStore(store).exists()

    def test_inserts_alone_still_work(self):
        unnamed = SketchSpec(dim=2, k=2)
        assert sketch_of(unnamed, FEED[:4].assign(_commit_version=3)) == sketch_of(
            unnamed, TABLE[:4]
        )

    def test_signed_weights_still_work(self):
        sketch = Sketch(SPEC)
        sketch.update(FEED.assign(w=[1, 1, 1, 1, -1]), weight="w")
        assert sketch == sketch_of(SPEC, TABLE, [1, 1, 1, 1, -1])

    def test_it_can_be_labelled(self):
        assert sketch_of(SPEC, TABLE).coreset().solve().predict(FEED).tolist() == [0, 0, 0, 1, 1]

    def test_spark_follows_the_same_rule(self, spark):
        from spark_coreset import KMedian, sketch_by_group, sketch_dataframe

        rows = [(*row[:3], 1 - 2 * (row[2] != "insert")) for row in FEED.values.tolist()]
        feed = spark.createDataFrame(rows, "x long, y long, _change_type string, w long")
        with pytest.raises(CoresetError, match="marks deletes"):
            sketch_dataframe(feed, SPEC)
        with pytest.raises(CoresetError, match="marks deletes"):
            KMedian(inputCols=["x", "y"]).fit(feed)
        assert sketch_dataframe(feed, SPEC, weight="w").count == 3
        assert sketch_by_group(feed, SPEC, by="_change_type").count() == 2


def test_no_advice_to_skip_is_given_for_a_delete_that_lacks_its_values():
    feed = pd.DataFrame({"x": [1, None], "y": [2, None], "op": ["I", "D"]})
    with pytest.raises(CoresetError, match="1 of those rows are deletes") as refusal:
        Sketch(SPEC).update(feed, op="op")
    assert "skip" not in str(refusal.value)


def test_skipping_much_of_a_table_names_the_column_to_blame(tmp_path):
    table = pd.DataFrame({"x": [1.0] * 24 + [None], "y": [None] * 18 + [1.0] * 7})
    with pytest.warns(CoresetWarning, match=r"Skipped 19 row\(s\) of 25. Column 'y'.* 18 .*76%"):
        SketchStore(tmp_path, SPEC).apply(table, "batch", handle_invalid="skip")


def stream(blocks, last=None):
    def batches():
        for seed in range(blocks):
            yield pa.record_batch(list(blobs(20_000, seed=seed).T), names=["a", "b", "c"])
        if last is not None:
            yield pa.record_batch([[last]] * 3, names=["a", "b", "c"])

    return pa.RecordBatchReader.from_batches(pa.schema([(n, "f8") for n in "abc"]), batches())


@pytest.mark.parametrize("last", [np.nan, 1e300])
def test_a_stream_that_is_refused_part_way_changes_nothing(last):
    sketch = sketch_of(small_spec(), blobs(5000))
    with pytest.raises(CoresetError, match="Column 'a'"):
        sketch.insert(stream(2, last))
    assert sketch == sketch_of(small_spec(), blobs(5000))


def test_a_stream_is_not_held():
    def peak(blocks):
        tracemalloc.start()
        Sketch(small_spec()).insert(stream(blocks))
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(60)  # loads the kernels
    assert peak(60)[0] < 1.5 * peak(12)[0]


class TestAListColumn:
    LABELLED = SketchSpec(dim=2, k=2, columns=["features[0]", "features[1]"])

    def test_it_is_found_by_its_labels(self):
        table = pd.DataFrame({"id": range(5), "features": TABLE.values.tolist()})
        expected = sketch_of(self.LABELLED, TABLE.values)
        assert sketch_of(self.LABELLED, table) == sketch_of(self.LABELLED, pa.table(table))
        assert sketch_of(self.LABELLED, table) == expected

    def test_released_sketches_add_with_or_without_labels(self):
        labelled, bare = (Sketch.load(golden_path(f"list-{n}labelled")) for n in ("", "un"))
        assert labelled + bare == bare + labelled == labelled + labelled

    def test_other_names_still_keep_sketches_apart(self):
        with pytest.raises(CoresetError, match="columns differs"):
            Sketch(SPEC) + Sketch(SketchSpec(dim=2, k=2))

    @pytest.mark.parametrize("order", [1, -1])
    def test_a_store_keeps_its_own_labels(self, tmp_path, order):
        first, second = [self.LABELLED, SketchSpec(dim=2, k=2)][::order]
        store = SketchStore(tmp_path)
        store.apply(sketch_of(first, TABLE.values), 1)
        store.apply(sketch_of(second, TABLE.values), 2)
        assert store.sketch() == sketch_of(first, TABLE.values, 2)

    def test_a_model_of_its_sketch_transforms_the_table(self, spark):
        from spark_coreset import KMedian

        table = spark.createDataFrame(
            [(row,) for row in TABLE.values.tolist()], "features array<long>"
        )
        model = KMedian().fitSketch(sketch_of(self.LABELLED, TABLE.values))
        assert [row.prediction for row in model.transform(table).collect()] == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("k", [3, 4, 5])
def test_initial_centres_keep_their_numbers_when_every_point_is_a_centre(k):
    points = np.array([[0.0, 0], [10, 0], [20, 0], [30, 0], [40, 0]])[:k]
    centers = Coreset(points, np.arange(1, k + 1)).solve(k, initial_centers=points[2::-1]).centers
    assert centers[:3].tolist() == points[2::-1].tolist()


def test_a_model_matches_labels_and_keeps_its_numbers(spark):
    from pyspark.sql import Row

    from spark_coreset import KMedian

    def rows(*places):
        return spark.createDataFrame([(x, 0) for x in places], "x long, y long")

    low, high = pd.Series({"y": -1, "x": 0}), pd.Series({"y": 1, "x": 300})
    estimator = KMedian(k=3, maxK=4, inputCols=["x", "y"], bounds=(low, high))
    model = estimator.fit(rows(0, 0, 0, 100, 100, 200))
    assert model.sketch.spec.bounds == ((0, -1), (300, 1))
    assert model.predict(Row(y=0, x=200)) == 2
    grown = model.update(rows(300, *[200] * 9, *[100] * 3)).solve(k=4)
    assert [x for x, _ in grown.clusterCenters()] == [0, 100, 200, 300]


@pytest.mark.parametrize("metric", ["inf", "Infinity"])
def test_an_infinite_p_is_valid_json(metric, tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    result = run(
        "fit", tmp_path / "t.csv", "--k", "2", "--metric", metric, "--json", "-o", tmp_path / "out"
    )
    assert result.json["metric"] == "inf"
    assert "Infinity" not in (tmp_path / "out" / "summary.json").read_text()


def test_a_lazy_frame_is_told_to_collect():
    with pytest.raises(CoresetError, match=r"lazy LazyFrame. Pass its collect\(\)"):
        Sketch(SPEC).insert(pytest.importorskip("polars").from_pandas(TABLE).lazy())
