"""However Spark splits, orders and types the rows, the sketch is the one built without Spark."""

from decimal import Decimal

import numpy as np
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchSpec, propose_grid, sketch_dataframe
from spark_coreset.methods import METHODS
from tests.spark.frames import parquet_frame
from tests.tables import blobs, sketch_of, small_spec

pytest.importorskip("pyspark")


@pytest.fixture
def as_on_a_cluster(monkeypatch):
    """A local master merges its partitions, which would leave the tree with nothing to do."""
    monkeypatch.setattr("spark_coreset.spark.aggregate.dataframe._local_cores", lambda df: None)


@pytest.mark.parametrize("method", METHODS)
def test_deletes_cancel_across_partitions(spark, tmp_path, method):
    spec, kept, gone = small_spec(method), blobs(9000), blobs(4000, seed=1)
    ops = ["Insert"] * 13_000 + ["DELETE"] * 4000
    df = parquet_frame(spark, tmp_path, np.vstack([kept, gone, gone]), op=ops)
    sketch = sketch_dataframe(df.repartition(3), spec, op="op")
    assert sketch.to_bytes() == sketch_of(spec, kept).to_bytes()


@pytest.mark.usefixtures("as_on_a_cluster")
@pytest.mark.parametrize("partitions", [1, 7, 64])
def test_any_number_of_partitions(spark, tmp_path, partitions):
    spec, points = small_spec(), blobs(40_000)
    df = parquet_frame(spark, tmp_path, points).repartition(partitions)
    assert sketch_dataframe(df, spec).to_bytes() == sketch_of(spec, points).to_bytes()


@pytest.mark.usefixtures("as_on_a_cluster")
def test_empty_partitions_only_deletes_and_zero_weights(spark):
    def part(*rows):
        return spark.createDataFrame(rows, "`Sepal.Length` double, `a``b` int, n long").coalesce(1)

    inserts, deletes = part((1.5, 2, 3), (7.0, 8, 1)), part((7.0, 8, -1), (1.5, 2, -1))
    df = inserts.union(inserts.filter("n > 9")).union(deletes).union(part((float("nan"), 0, 0)))
    spec = SketchSpec(dim=2, k=2)
    sketch = sketch_dataframe(df, spec, ["Sepal.Length", "a`b"], weight="n")
    assert sketch == sketch_of(spec, [[1.5, 2]], 2)


@pytest.mark.parametrize("local", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_sketch_of_unknown_size_is_summed_through_frames(spark, request, local):
    from spark_coreset import KMedian

    if not local:
        request.getfixturevalue("as_on_a_cluster")
    df = spark.range(0, 20_000, 1, 10).selectExpr("array(id % 1009, id / 8) as features")
    sketch, ids = KMedian(k=1, epsilon=0.2).fit(df).sketch, np.arange(20_000)
    assert sketch == sketch_of(sketch.spec, np.column_stack([ids % 1009, ids / 8]))


def test_an_empty_table_gives_an_empty_sketch(spark):
    sketch = sketch_dataframe(spark.range(0), SketchSpec(dim=1, k=2))
    assert sketch == sketch_of(sketch.spec, np.empty((0, 1)))


def test_columns_are_matched_to_the_spec_by_name(spark):
    spec = SketchSpec(dim=2, k=1, columns=["lat", "lon"])
    df = spark.createDataFrame([("x", 2.0, 1.0)], "name string, LON double, lat double")
    assert sketch_dataframe(df, spec) == sketch_of(spec, [[1.0, 2.0]])


def test_every_type_carries_the_same_row(spark):
    from pyspark.ml.linalg import Vectors

    spec, tenth = SketchSpec(dim=4, k=1), float(np.float32(0.1))
    row = [3.0, 1234.56, tenth, 0.0]
    columns = spark.createDataFrame(
        [(3, Decimal("1234.56"), 0.1, -0.0)], "a smallint, b decimal(9, 2), c float, d double"
    )
    array = spark.createDataFrame([(row,)], "v array<double>")
    vectors = [Vectors.dense(row), Vectors.sparse(4, [0, 1, 2], row[:3])]
    mixed = spark.createDataFrame([(vector,) for vector in vectors], ["v"]).coalesce(1)
    assert sketch_dataframe(columns, spec) == sketch_of(spec, [row])
    assert sketch_dataframe(array, spec, "v") == sketch_of(spec, [row])
    assert sketch_dataframe(mixed, spec, "v") == sketch_of(spec, [row], 2)


@pytest.mark.classic
def test_the_input_is_read_once_and_summed_by_tree_aggregate(spark, monkeypatch):
    from pyspark import RDD

    zeros, tree_aggregate = [], RDD.treeAggregate
    monkeypatch.setattr(
        RDD,
        "treeAggregate",
        lambda rdd, zero, *more: zeros.append(zero) or tree_aggregate(rdd, zero, *more),
    )
    reads = spark.sparkContext.accumulator(0)
    rows = spark.sparkContext.parallelize(range(500), 4).map(lambda x: reads.add(1) or (x,))
    sketch = sketch_dataframe(spark.createDataFrame(rows, "x long"), SketchSpec(dim=1, k=2))
    assert (sketch.count, reads.value, zeros) == (500, 500, [None])


def test_a_coreset_returns_to_spark(spark):
    from chispa import assert_df_equality

    df = spark.createDataFrame([(1.0, 2.0), (1.0, 2.0), (5.0, 6.0)], "a double, b double")
    coreset = sketch_dataframe(df, SketchSpec(dim=2, k=2, columns=df.columns)).coreset()
    expected = spark.createDataFrame(
        [(1.0, 2.0, 2.0), (5.0, 6.0, 1.0)], "a double, b double, weight double"
    )
    assert_df_equality(
        coreset.to_spark(spark), expected, ignore_row_order=True, ignore_nullable=True
    )


def test_columns_of_mixed_types_become_the_nearest_doubles(spark):
    rows = [(2**53 + 3, True, 0.1, -0.0, "I"), (1, None, 1.0, 1.0, "I")]
    df = spark.createDataFrame(rows, "a long, b boolean, c float, d double, op string")
    spec = SketchSpec(dim=4, k=1)
    with pytest.warns(CoresetWarning, match="Skipped 1 row"):
        sketch = sketch_dataframe(df, spec, op="op", handle_invalid="skip")
    assert sketch == sketch_of(spec, [[float(2**53 + 3), 1, float(np.float32(0.1)), 0]])


def test_spark_proposes_the_same_grid(spark, tmp_path):
    points = blobs(5000)
    df = parquet_frame(spark, tmp_path, points, name="text").repartition(2)
    assert propose_grid(df, ["x0", "x1", "x2"]) == propose_grid(points)
    with pytest.raises(CoresetError, match="no valid row"):
        propose_grid(df.filter("x0 > 1000"), "x0")
