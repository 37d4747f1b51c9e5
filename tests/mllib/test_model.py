import math

import numpy as np
import pytest
from chispa import assert_df_equality
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from spark_coreset import CoresetError, CoresetWarning, KMedian, Sketch, SketchSpec
from spark_coreset.spark.ml.summary import whole_sizes
from tests.mllib.tables import ARMS, CLUSTERS, COST, MIDDLES, ROWS, assert_centers, changes, table


def test_transform_adds_its_columns_and_leaves_the_others(spark, model):
    schema = "y int, `a.b` map<string, int>, x decimal(9, 1)"
    df = spark.sql(
        "select * from values (0, map('k', 1), 103.0), (96, null, 3.0) as t(y, `a.b`, x)"
    ).to(spark.createDataFrame([], schema).schema)

    result = model.setInputCols(["y", "x"]).setDistanceCol("to.centre").transform(df)

    assert result.columns == ["y", "a.b", "x", "prediction", "to.centre"]
    assert result.schema["prediction"].dataType.simpleString() == "int"
    rows = result.collect()
    assert [row[:3] for row in rows] == [tuple(row) for row in df.collect()]
    assert [row[3:] for row in rows] == [(1, pytest.approx(3, 1e-3)), (2, pytest.approx(5, 1e-3))]


def test_transform_reads_arrays_and_mixed_vectors_and_skips_invalid_rows(spark, model):
    rows = [
        (Vectors.sparse(2, {1: 99.0}), [0.0, 99.0], 2),
        (None, None, None),
        (Vectors.dense(99, 1), [99.0, 1.0], 1),
        (Vectors.sparse(2, {}), [0.0, 0.0], 0),
        (Vectors.dense(math.nan, 1), [None, 1.0], None),
        (Vectors.dense(1e300, 1), [math.inf, 1.0], None),
    ]
    df = spark.createDataFrame(rows, ["vector", "array", "expected"]).coalesce(1)
    model.setHandleInvalid("skip")
    for name in ("vector", "array"):
        df = model.setFeaturesCol(name).setPredictionCol(f"of {name}").transform(df)
    assert [row[3:] for row in df.collect()] == [(row[2], row[2]) for row in rows]


def test_transform_stops_at_an_invalid_row(spark, model):
    with pytest.raises(Exception, match=r"CoresetError: Column '[xy]' is null"):
        model.transform(table(spark, [(1.0, None)])).collect()


def test_transform_checks_what_the_schema_shows_at_once(model, crosses):
    with pytest.raises(CoresetError, match="no column 'y'"):
        model.transform(crosses.drop("y"))
    with pytest.raises(CoresetError, match="'prediction' already exists"):
        model.transform(crosses.withColumn("Prediction", F.lit(1)))
    with pytest.raises(CoresetError, match="rows of length 1, but 2 is expected"):
        model.transform(crosses, {model.inputCols: ["x"]})


def test_an_empty_name_leaves_a_column_out(model, crosses):
    assert_df_equality(model.setPredictionCol("").transform(crosses), crosses)


def test_transform_works_on_a_stream(spark, model, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "rows.csv").write_text("99,1\n")
    stream = spark.readStream.schema("x double, y double").csv(str(tmp_path / "in"))
    writer = model.transform(stream).writeStream.format("memory").queryName("labelled")
    writer.option("checkpointLocation", str(tmp_path / "checkpoint"))
    writer.trigger(availableNow=True).start().awaitTermination()
    assert [tuple(row) for row in spark.table("labelled").collect()] == [(99, 1, 1)]


def test_predict_takes_one_row_in_any_form(model):
    assert [model.predict(row) for row in ROWS] == CLUSTERS
    forms = [Vectors.dense(0, 99), Vectors.sparse(2, {1: 99}), np.array([0, 99]), [0, 99]]
    assert [model.predict(form) for form in forms] == [2] * 4


@pytest.mark.parametrize("row", [[1], [1, 2, 3], [], [[1, 2], [3, 4]], [math.nan, 1], "ab", None])
def test_predict_refuses_anything_else(model, row):
    with pytest.raises(CoresetError):
        model.predict(row)


def test_evaluate_is_exact_and_follows_the_columns_that_are_there(spark, model, crosses):
    model.setOpCol("op").setWeightCol("w")
    centers = np.array(model.clusterCenters())
    exact = np.linalg.norm(np.array(ROWS) - centers[CLUSTERS], axis=1).sum()
    assert model.evaluate(crosses) == pytest.approx(exact, rel=1e-14)
    assert exact == pytest.approx(COST, rel=1e-4)

    inserts = changes(spark, [*ROWS, (1e17, 0.0), (math.nan, 0.0)])
    feed = inserts.union(changes(spark, deleted=[(1e17, 0.0)])).withColumn("w", F.lit(2))
    with pytest.raises(CoresetError, match="'x' is null, NaN or infinite in 1 row"):
        model.evaluate(feed)
    with pytest.warns(CoresetWarning, match="Skipped 1 row"):
        assert model.setHandleInvalid("skip").evaluate(feed) == pytest.approx(2 * exact, rel=1e-13)


def test_evaluate_refuses_a_negative_count_and_a_wrong_width(spark, model):
    with pytest.raises(CoresetError, match="net count is negative"):
        model.setOpCol("op").evaluate(changes(spark, deleted=ROWS))
    with pytest.raises(CoresetError, match="rows of length 3, but 2 is expected"):
        model.setFeaturesCol("f").evaluate(spark.sql("select array(1, 2, 3) as f"))


def test_update_matches_a_fresh_fit_but_keeps_cluster_numbers(spark, model):
    moved = [(dx + 0.0, dy + 110.0) for dx, dy in ARMS * 9]
    fresh = Sketch(model.sketch.spec)
    fresh.insert(ROWS[:25] + moved)

    updated = model.update(changes(spark, moved, ROWS[25:]), opCol="op")

    assert updated.sketch == fresh
    assert_centers(updated, [(0, 0), (100, 0), (0, 110)])
    assert_centers(KMedian(k=3).fitSketch(fresh), [(0, 110), (0, 0), (100, 0)])
    assert updated.summary.clusterSizes == [15, 10, 45]
    assert_centers(model, MIDDLES)
    assert model.sketch.count == 30


def test_a_failed_update_changes_nothing(spark, model, crosses):
    before = model.sketch
    with pytest.raises(CoresetError, match="no column 'op'"):
        model.setOpCol("op").update(crosses)
    with pytest.raises(CoresetError, match="table is empty"):
        model.update(changes(spark, deleted=ROWS))
    assert model.sketch == before


def test_solve_gives_another_k_or_metric_from_the_sketch(model):
    means = model.solve(k=1, metric="sqeuclidean")
    assert_centers(means, [np.mean(ROWS, axis=0)])
    assert (means.getK(), means.getMetric(), model.getK()) == (1, "sqeuclidean", 3)
    assert means.solve(4).summary.k == 4
    with pytest.raises(CoresetError, match="Fit it again with maxK=5"):
        model.solve(5)


def test_a_model_without_its_sketch_still_predicts(model, crosses):
    light = KMedian(k=3, keepSketch=False).fitSketch(model.sketch)
    assert light.predict([100, 1]) == 1
    for needs_sketch in (light.solve, light.coreset, lambda: light.update(crosses)):
        with pytest.raises(CoresetError, match="keepSketch=True"):
            needs_sketch()


def test_what_a_model_hands_out_cannot_change_it(model):
    model.clusterCenters()[0][:] = 9
    model.summary.clusterSizes.clear()
    model.sketch.insert([[1, 1]])
    assert_centers(model, MIDDLES)
    assert (model.summary.clusterSizes, model.coreset().weights.sum()) == ([15, 10, 5], 30)


def test_sizes_are_whole_and_add_up():
    assert whole_sizes(np.array([1.5, 1.5, 1.5, 1.5]), 6) == [2, 1, 1, 2]


def test_reprs_are_short_and_keep_names_as_text(spark):
    sketch = Sketch(SketchSpec(dim=2, k=3, columns=["<b>x", "y"]))
    sketch.insert(ROWS)
    model = KMedian(k=3).fitSketch(sketch)
    assert repr(KMedian(k=3, opCol="op")) == "KMedian(k=3, opCol='op')"
    assert repr(model).startswith("KMedianModel(k=3, numFeatures=2, rows=30, cost=24")
    assert "&lt;b&gt;x" in model._repr_html_()
    assert "15, 10, 5" in model.summary._repr_html_()
