import math

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from spark_coreset import CoresetError, CoresetWarning, KMedian, Sketch, SketchSpec
from tests.mllib.tables import COST, MIDDLES, ROWS, assert_centers, blobs, changes, table

XY = ["x", "y"]


def test_fit_follows_operations_and_weights_under_odd_names(spark):
    far = (5e5, 5e5)
    rows = [(*row, "I", 1) for row in ROWS] + [(*far, "+", 3), (7e5, 0.0, "insert", 0)]
    schema = "`Sepal.Length` double, `a``b` double, op string, w long"
    only_deletes = table(spark, [(*far, "Delete", 2), (*far, "insert", -1)], schema)
    df = table(spark, rows, schema).union(only_deletes).union(table(spark, [], schema))

    model = KMedian(k=3, inputCols=["Sepal.Length", "a`b"], opCol="op", weightCol="w").fit(df)

    assert_centers(model, MIDDLES)
    summary = model.summary
    assert (summary.k, summary.numRows, summary.clusterSizes) == (3, 30, [15, 10, 5])
    assert summary.trainingCost == pytest.approx(COST, rel=1e-4)
    assert model.sketch.spec.columns == ("Sepal.Length", "a`b")


def test_arrays_and_mixed_vectors_give_the_same_sketch(spark):
    def vector(number, row):
        entries = {index: value for index, value in enumerate(row) if value}
        return Vectors.sparse(2, entries) if number % 2 else Vectors.dense(row)

    rows = [(vector(number, row), list(row)) for number, row in enumerate(ROWS)]
    df = spark.createDataFrame(rows, ["features", "array"])
    expected = Sketch(SketchSpec(dim=2, k=3))
    expected.insert(ROWS)

    assert KMedian(k=3).fit(df).sketch == expected
    assert KMedian(k=3, featuresCol="array").fit(df).sketch == expected


def test_embeddings_are_stored_in_single_precision_and_still_cancel_when_widened(spark):
    df = table(spark, [([0.1, 0.2],), ([0.3, 0.4],)], "features array<float>")
    model = KMedian(k=1).fit(df)
    assert model.sketch.spec.dtype == "float32"
    widened = df.selectExpr("cast(features as array<double>)", "-1 as w").where("features[0] < 0.2")
    assert_centers(model.update(widened, weightCol="w"), [(0.3, 0.4)])


@pytest.mark.parametrize(
    "settings",
    [
        {"seed": 7, "epsilon": 0.2, "dtype": "float32", "bounds": (-9, [110, 120])},
        pytest.param(
            {"method": "positive", "bounds": (-10, 110), "resolution": 0.25}, marks=pytest.mark.slow
        ),
    ],
)
def test_fit_solves_the_sketch_that_its_params_describe(spark, settings):
    points = blobs(5000)
    expected = Sketch(SketchSpec(dim=2, k=5, columns=XY, **settings))
    expected.insert(points)
    df = spark.createDataFrame(points.tolist(), "x double, y double")

    model = KMedian(k=3, maxK=5, inputCols=XY, metric="manhattan", **settings).fit(df)

    assert model.sketch == expected
    assert np.array_equal(model.clusterCenters(), expected.coreset().solve(3, "manhattan").centers)
    assert sum(model.summary.clusterSizes) == 5000


@pytest.mark.classic
def test_fit_reads_each_row_once(spark):
    reads = spark.sparkContext.accumulator(0)

    def counted(row):
        reads.add(1)
        return (list(row),)

    rows = spark.sparkContext.parallelize(ROWS, 2).map(counted)
    KMedian(k=3).fit(spark.createDataFrame(rows, "features array<double>"))
    assert reads.value == len(ROWS)


def test_one_row_gives_one_centre_and_a_warning(spark):
    with pytest.warns(CoresetWarning, match="fewer than k=3"):
        model = KMedian(k=3, inputCols=XY).fit(table(spark, [(1.0, 2.0)]))
    assert_centers(model, [(1, 2)])
    assert (model.summary.k, model.summary.trainingCost) == (1, 0)


def test_invalid_rows_are_refused_or_counted(spark):
    df = table(spark, [*ROWS, (None, 1.0), (math.nan, 1.0), (math.inf, 1.0)])
    estimator = KMedian(k=3, inputCols=XY)
    with pytest.raises(CoresetError, match="'x' is null, NaN or infinite in 3 rows"):
        estimator.fit(df)
    model = estimator.setHandleInvalid("skip").fit(df)
    assert (model.summary.skippedRows, model.summary.numRows) == (3, 30)


def test_a_stray_delete_warns_unless_strict(spark):
    df = changes(spark, ROWS, [(7.5, 7.5)])
    with pytest.warns(CoresetWarning, match=r"never inserted, such as \[7.5, 7.5\]"):
        model = KMedian(k=3, inputCols=XY, opCol="op").fit(df)
    assert_centers(model, MIDDLES)
    with pytest.raises(CoresetError, match="never inserted"):
        KMedian(k=3, strict=True).fitSketch(model.sketch)


def test_a_change_feed_with_no_op_column_is_refused_if_it_deletes(crosses):
    estimator = KMedian(k=3, inputCols=XY)
    assert estimator.fit(crosses.withColumn("_change_type", F.lit("insert"))).summary.numRows == 30
    with pytest.raises(CoresetError, match="would count as inserts"):
        estimator.fit(crosses.withColumn("_change_type", F.lit("delete")))


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ([([1.0], "I", 1.0), ([1.0, 2.0], "I", 1.0)], {}, "different lengths"),
        ([([1.0], "upsert", 1.0)], {}, "unknown operation 'upsert'"),
        ([([1.0], None, 1.0)], {}, "'op' holds a null"),
        ([([1.0], "I", 0.5)], {"weightUnit": 1}, "weight column 'w'"),
        ([([1.0], "D", 1.0)], {}, "net count is negative"),
        ([([1.0], "I", 1.0), ([1.0], "D", 1.0)], {}, "table is empty"),
        ([], {}, "table is empty"),
        ([([math.nan], "I", 1.0)], {"handleInvalid": "skip"}, "empty once 1 invalid"),
    ],
)
def test_bad_rows_are_explained_on_the_driver(spark, rows, settings, message):
    df = table(spark, rows, "features array<double>, op string, w double")
    with pytest.raises(CoresetError, match=message) as caught:
        KMedian(k=1, opCol="op", weightCol="w", **settings).fit(df)
    assert "org.apache" not in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inputCols": ["x", "z"]}, "no column 'z'. Its columns are 'x', 'name', 'features'"),
        ({"inputCols": ["x", "name"]}, "'name' has type string"),
        ({"inputCols": []}, "No feature column"),
        ({"inputCols": ["x"], "featuresCol": "features"}, "Both inputCols and featuresCol"),
        ({"opCol": "x"}, "an operation is text"),
        ({"weightCol": "name"}, "a weight is a number"),
        ({"handleInvalid": "keep"}, "handleInvalid is 'keep'"),
        ({"k": 0}, "k is 0"),
        ({"k": 5, "maxK": 4}, "k=5 is above maxK=4"),
        ({"metric": "jaccard"}, "Unknown metric 'jaccard'"),
        ({"method": "exact"}, "method is 'exact'"),
        ({"metric": "cosine", "distanceMeasure": "euclidean"}, "Set only one of them"),
        ({"metric": "manhattan", "distanceMeasure": "cosine"}, "no meaning in the cosine space"),
        ({"metric": "haversine", "scale": "standard"}, "take no scale"),
        ({"metric": "haversine", "inputCols": ["x"]}, "A place has two columns"),
        ({"scale": [1, -1]}, "scale is -1"),
        ({"outliers": 5}, "outliers is 5"),
        ({"maxIter": -1}, "max_iter is -1"),
        ({"medoids": True, "dtype": "int8"}, "Medoids are rows"),
        ({"candidates": [[1.0]]}, "only 1 different candidates"),
        ({"inputCols": ["x"], "initialCenters": [[1, 2]]}, "has shape"),
        ({"epsilon": 2}, "epsilon is 2"),
        ({"bounds": (1, 0)}, "low below high"),
        ({"k": 10_000, "epsilon": 1e-4}, "would take about"),
    ],
)
def test_bad_settings_are_refused_before_the_table_is_read(spark, settings, message):
    unreadable = spark.range(1).selectExpr(
        "cast(raise_error('read') as double) as x", "'a' as name", "array(1d) as features"
    )
    with pytest.raises(CoresetError, match=message):
        KMedian(**settings).fit(unreadable.where("x > 0"))


def test_other_inputs_are_pointed_elsewhere(spark):
    with pytest.raises(CoresetError, match="Spark DataFrame is needed"):
        KMedian(inputCols=XY).fit(pd.DataFrame(ROWS, columns=XY))
    with pytest.raises(CoresetError, match="is a stream"):
        KMedian(inputCols=["value"]).fit(spark.readStream.format("rate").load())
    with pytest.raises(CoresetError, match="Pass a Sketch"):
        KMedian().fitSketch(ROWS)
