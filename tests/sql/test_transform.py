"""Inside the JVM, `transform` gives the labels and the messages of its UDF."""

import math
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

pytest.importorskip("pyspark")

from spark_coreset import KMedianModel, Solution
from spark_coreset.spark import jvm_labels
from tests.sql import engines
from tests.sql.cases import PLAIN, assert_as_in_python, case

QUICK = ["scale, outliers and prices", "ties"]
BY_UDF = ["p of 3.5", "p of infinity"]


def plan_of(df, capsys):
    df.explain("formatted")
    return capsys.readouterr().out


def model_of(solution):
    return KMedianModel.fromSolution(solution).setDistanceCol("distance").setNameCol("name")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in PLAIN]
)
def test_labels_are_those_of_predict(spark, tmp_path, capsys, name):
    solution, table, expected = case(name)
    # Whatever is refused even with "skip" has a test of its own.
    is_refused = [
        len(row["v"] or "12") != 2 or row["v"] == []
        if "v" in row
        else solution.space == "haversine" and 90 < abs(row["lat"] or 0) < 1e100
        for row in table.to_pylist()
    ]
    kept = np.flatnonzero(np.logical_not(is_refused))
    df = engines.Spark(spark, tmp_path).frame(table.take(kept))

    found = model_of(solution).setHandleInvalid("skip").transform(df)

    assert found.columns == [*table.column_names, "prediction", "distance", "name"]
    assert ("EvalPython" in plan_of(found, capsys)) == (name in BY_UDF)
    rows = pd.DataFrame(found.collect(), columns=found.columns)
    assert_as_in_python(rows, solution, [expected[at] for at in kept])
    alone = KMedianModel.fromSolution(solution).setHandleInvalid("skip").transform(df)
    assert [row.prediction for row in alone.collect()] == [row[-3] for row in found.collect()]


def solution_in(space="euclidean", **fields):
    centers = np.array([[1.0, 2], [30, -4]])
    fields = {"columns": ("lat", "lon"), "space": space, "metric": space} | fields
    return Solution(centers, 1.0, np.ones(2), **fields)


LISTS = solution_in(columns=("v[0]", "v[1]"))
FAULTS = {
    "null": (solution_in(), {"lat": 1.0, "lon": None}),
    "infinite": (solution_in(), {"lat": -math.inf, "lon": 1.0}),
    "huge": (solution_in(), {"lat": 1.0, "lon": -1.5e200}),
    "huge once scaled": (solution_in(scale=(1e-90, 1.0)), {"lat": 1e60, "lon": 1.0}),
    "latitude": (solution_in("haversine"), {"lat": -100.0, "lon": 1.0}),
    "longitude": (solution_in("haversine"), {"lat": 1.0, "lon": 360.25}),
    "no direction": (solution_in("cosine"), {"lat": 0.0, "lon": 0.0}),
    "null list": (LISTS, {"v": None}),
    "null item": (LISTS, {"v": [1.0, None]}),
    "empty list": (LISTS, {"v": []}),
    "long list": (LISTS, {"v": [1.0, 2, 3]}),
    "a list too many": (solution_in(columns=None), {"lat": 1.0, "lon": 2.0, "v": [1.0]}),
}


@pytest.mark.slow
@pytest.mark.parametrize("handling", ["error", "skip"])
@pytest.mark.parametrize("fault", FAULTS)
def test_messages_are_those_of_the_udf(spark, tmp_path, monkeypatch, fault, handling):
    solution, row = FAULTS[fault]
    kinds = {name: pa.list_(pa.float64()) if name == "v" else pa.float64() for name in row}
    df = engines.Spark(spark, tmp_path).frame(pa.Table.from_pylist([row], pa.schema(kinds)))
    model = model_of(solution).setHandleInvalid(handling).setInputCols(list(row))

    def outcome():
        try:
            return model.transform(df).collect()[0][-3:]
        except Exception as error:
            return re.search(r"CoresetError: (.*?\.)(?: SQLSTATE.*)?$", str(error), re.M)[1]

    in_jvm = outcome()
    monkeypatch.setattr(jvm_labels, "MOST_TERMS", 0)
    assert in_jvm == outcome()
    assert isinstance(in_jvm, str) or (handling, in_jvm) == ("skip", (None, None, None))


@pytest.mark.slow
@pytest.mark.classic
@pytest.mark.parametrize(("dim", "as_list"), [(2, False), (16, False), (32, False), (32, True)])
@pytest.mark.parametrize(
    "then",
    [
        lambda df: df,
        lambda df: df.where("prediction = 3 or distance > 2"),
        lambda df: df.selectExpr("if(distance > 1, prediction, -5) as p").groupBy("p").count(),
    ],
)
def test_no_generated_method_is_too_long_to_compile(spark, tmp_path, capsys, dim, as_list, then):
    """Beyond 8,000 bytes, the JVM interprets a method. The largest models must stay below that."""
    rng, names = np.random.default_rng(0), [f"x{at}" for at in range(jvm_labels.MOST_COLUMNS)]
    k = min(jvm_labels.MOST_TERMS // dim, jvm_labels.MOST_CENTERS)
    solution = Solution(
        rng.normal(size=(k, dim)),
        1.0,
        np.ones(k),
        columns=tuple(f"v[{at}]" for at in range(dim)) if as_list else tuple(names[:dim]),
        scale=(2.0,) * dim,
        outlier_radius=3.0,
        prices=rng.random(k),
    )
    table = pa.table([*rng.normal(size=(len(names), 5))], names)
    table = pa.table({"v": [[1.0] * dim]}) if as_list else table
    settings = {"spark.sql.codegen.wholeStage": "true", "spark.sql.adaptive.enabled": "false"}
    before = {key: spark.conf.get(key) for key in settings}
    try:
        for key, value in settings.items():
            spark.conf.set(key, value)
        df = then(model_of(solution).transform(engines.Spark(spark, tmp_path).frame(table)))
        assert "EvalPython" not in plan_of(df, capsys)
        stages = df._jdf.queryExecution().debug().codegenToSeq()
        sizes = [stages.apply(at)._3().maxMethodCodeSize() for at in range(stages.size())]
    finally:
        for key, value in before.items():
            spark.conf.set(key, value)
    assert sizes
    assert all(0 < size < 8000 for size in sizes), sizes


@pytest.mark.slow
def test_a_later_filter_prunes_partitions_and_a_count_reads_no_column(spark, tmp_path, capsys):
    table = spark.range(4).selectExpr("id as lat", "id as lon", "id % 2 as day")
    table.write.partitionBy("day").parquet(str(tmp_path / "t"))
    found = model_of(solution_in()).transform(spark.read.parquet(str(tmp_path / "t")))

    assert re.search(r"PartitionFilters: \[.*day#\d+ = 1", plan_of(found.where("day = 1"), capsys))
    assert "ReadSchema: struct<>" in plan_of(found.groupBy().count(), capsys)


@pytest.mark.slow
def test_a_stream_may_have_a_continuous_trigger(spark, tmp_path):
    rows = spark.readStream.format("rate").load().selectExpr("value as lat", "value as lon")
    writer = model_of(solution_in()).transform(rows).writeStream.format("noop")
    query = writer.trigger(continuous="1 second").start(checkpointLocation=str(tmp_path))
    try:
        assert query.isActive
    finally:
        query.stop()
