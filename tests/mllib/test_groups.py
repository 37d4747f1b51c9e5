import math

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

from spark_coreset import CoresetError, Sketch, SketchSpec, sketch_by_group, solve_by_group
from tests.mllib.tables import COST, MIDDLES, ROWS, blobs, table

SPEC = SketchSpec(dim=2, k=3, epsilon=0.2)


def sketch_of(rows, counts=1, spec=SPEC):
    sketch = Sketch(spec)
    sketch.update(np.reshape(rows, (-1, 2)), counts)
    return sketch


@pytest.fixture
def small_batches(spark):
    setting = "spark.sql.execution.arrow.maxRecordsPerBatch"
    spark.conf.set(setting, 700)
    yield
    spark.conf.unset(setting)


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_groups_of_every_size_get_their_own_sketch(spark, small_batches, tmp_path, dtype):
    spec, random = SketchSpec(dim=2, k=3, epsilon=0.2, dtype=dtype), np.random.default_rng(0)
    days = np.repeat(np.arange(204), [*[7] * 100, 20_000, 500, 1, 3000, *[2] * 100])
    rows = pd.DataFrame(blobs(len(days)), columns=["x", "y"])
    rows = rows.assign(day=days, w=random.integers(0, 3, len(days)), op="I")
    rows.loc[random.random(len(rows)) < 0.05, "x"] = math.nan
    feed = pd.concat([rows, rows.sample(frac=0.3, random_state=0).assign(op="D")])
    feed.sample(frac=1, random_state=1).to_parquet(tmp_path / "feed", index=False)
    df = spark.read.parquet(str(tmp_path / "feed")).repartition(2)

    result = sketch_by_group(df, spec, ["day"], op="op", weight="w", handle_invalid="skip")

    assert result.columns == ["day", "sketch", "skipped"]
    expected = []
    for day, group in feed.groupby("day"):
        valid = group.dropna()
        counts = np.where(valid.op == "I", valid.w, -valid.w)
        sketch = sketch_of(valid[["x", "y"]].to_numpy(), counts, spec)
        expected.append((day, sketch.to_bytes(), (group.x.isna() & (group.w > 0)).sum()))
    assert sorted(map(tuple, result.collect())) == expected


def test_odd_keys_and_names_group_and_come_back_as_in_spark(spark):
    choices = {
        "a.b": "null, '', 'null', '=1+1', '`', 'É'",
        "sketch": "null, double('nan'), 0d, -0d, 1e300d",
        "key0": "null, 9007199254740993L, 9007199254740992L",
        "a`t": "null, timestamp'2024-03-31 01:30:00.000001', timestamp'2024-03-31 01:30:00'",
        "first": "null, named_struct('d', date'2024-02-29'), named_struct('d', date(null))",
        "source": "null, array(1, null), array(null, 1)",
        "frame": "null, x'00', x''",
        "position": "null, 1.10, 1.11",
    }
    by = ["`" + name.replace("`", "``") + "`" for name in choices]
    # Each column in turn goes through its values, while the others hold their second.
    keys = [
        f"array({values})[if(id div 6 % 8 = {turn}, id % size(array({values})), 1)] as {name}"
        for turn, (name, values) in enumerate(zip(by, choices.values(), strict=True))
    ]
    df = spark.range(0, 480, 1, 2).selectExpr(*keys, "id as x", "0 as y")

    for names in (list(choices), [name for name in choices if name != "source"]):
        columns = [quoted for quoted, name in zip(by, choices, strict=True) if name in names]
        result = sketch_by_group(df, SPEC, names, ["x", "y"])
        expected = df.groupBy(*columns).agg(F.collect_list(F.array("x", "y"))).collect()

        assert result.dtypes == [*df.select(*columns).dtypes, ("sketch_", "binary")]
        found = {bytes(row[-1]): repr(row[:-1]).replace("-0.0", "0.0") for row in result.collect()}
        assert found == {sketch_of(row[-1]).to_bytes(): repr(row[:-1]) for row in expected}


def test_groups_are_solved_on_the_executors(spark):
    stray = sketch_of(ROWS) - sketch_of([(7, 7)])
    groups = {"whole": sketch_of(ROWS), None: sketch_of([(1, 2)]), "gone": Sketch(SPEC), "?": stray}
    rows = [(key, sketch.to_bytes()) for key, sketch in groups.items()]

    result = solve_by_group(table(spark, rows, "cost string, sketch binary"))

    assert result.columns == ["cost", "rows", "cost_", "centers", "sizes", "warning"]
    found = {row.cost: row for row in result.collect()}
    whole = found["whole"]
    np.testing.assert_allclose(whole.centers, MIDDLES, atol=1e-3)
    assert (whole.rows, whole.sizes, whole.warning) == (30, [15, 10, 5], None)
    assert whole.cost_ == pytest.approx(COST, rel=1e-4)
    assert found[None].centers == [[1, 2]] and "fewer than k=3" in found[None].warning
    assert found["gone"].centers == [] and "no rows" in found["gone"].warning
    assert "never inserted" in found["?"].warning


def test_days_add_up_to_a_range(spark):
    rows = [(city, day % 3, *row) for city in "ab" for day, row in enumerate(ROWS)]
    df = table(spark, rows, "city string, day int, x double, y double")
    daily = sketch_by_group(df, SPEC, ["city", "day"]).where("day < 2 or city = 'a'")

    result = solve_by_group(daily, k=2, metric="manhattan", by="city").orderBy("city").collect()

    in_range = [ROWS, [row for day, row in enumerate(ROWS) if day % 3 < 2]]
    solutions = [sketch_of(rows).coreset().solve(2, "manhattan") for rows in in_range]
    assert [row.centers for row in result] == [each.centers.tolist() for each in solutions]
    assert [(row.city, row.rows) for row in result] == [("a", 30), ("b", 20)]


def test_an_empty_table_has_no_groups(spark):
    df = table(spark, [], "day int, x double, y double")
    assert solve_by_group(sketch_by_group(df, SPEC, "day")).collect() == []


def test_groups_get_the_answers_that_a_coreset_gives(spark):
    spec = SketchSpec(2, 4, epsilon=0.2, columns=["x", "y"], scale=[1, 2], weight_unit=0.5)
    rows = [*ROWS, (9e4, 9e4)]
    sites = pd.DataFrame([("d", 50, 50), *(("m", y, x) for x, y in MIDDLES)], columns=[*"nyx"])
    df = table(spark, [(1, *row, 1.5) for row in rows], "day int, x double, y double, w double")

    sketches = sketch_by_group(df, spec, "day", weight="w")
    [found] = solve_by_group(sketches, "auto", candidates=sites, outliers=0.05).collect()

    expected = sketch_of(rows, 1.5, spec).coreset().solve("auto", candidates=sites, outliers=0.05)
    assert (found.sites, found.centers) == (expected.sites.tolist(), expected.centers.tolist())
    assert (found.rows, found.outlier_radius) == (46, expected.outlier_radius)
    assert found.sites == [1, 2, 3]


def test_groups_are_coded_as_any_sketch_is(spark):
    spec = SketchSpec(dim=2, k=2, epsilon=0.2, space="cosine", dtype="int8")
    rows = blobs(40)
    df = table(spark, [(n // 20, *row) for n, row in enumerate(rows.tolist())], ["day", "x", "y"])
    found = sorted(sketch_by_group(df, spec, "day").collect())
    assert [row.sketch for row in found] == [
        sketch_of(half, spec=spec).to_bytes() for half in (rows[:20], rows[20:])
    ]


def test_bad_rows_and_sketches_fail_the_job_with_their_cause(spark):
    df = table(spark, [(1, None, 0.0)], "day int, x double, y double")
    with pytest.raises(Exception, match="CoresetError: Column 'x' is null, NaN or infinite"):
        sketch_by_group(df, SPEC, "day").collect()
    cut = table(spark, [(4, sketch_of(ROWS).to_bytes()[:-1])], "day int, sketch binary")
    with pytest.raises(Exception, match=r"CoresetError: In the group \{'day': '4'\}.* truncated"):
        solve_by_group(cut).collect()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda df: sketch_by_group(df, SPEC, []), "by names no column"),
        (lambda df: sketch_by_group(df, SPEC, None), "None is not a column name"),
        (lambda df: sketch_by_group(df, SPEC, ["week"]), "no column 'week'"),
        (lambda df: sketch_by_group(df, SPEC, ["day", "DAY"]), "Name each column once"),
        (lambda df: sketch_by_group(df, SPEC, "tags", ["x", "y"]), "Spark cannot sort"),
        (lambda df: sketch_by_group(df, SPEC, "day", ["x"]), "length 1, but 2 is expected"),
        (lambda df: sketch_by_group(df, None, "day"), "Pass a SketchSpec"),
        (lambda df: sketch_by_group(ROWS, SPEC, "day"), "Spark DataFrame is needed"),
        (lambda df: solve_by_group(df), "no column 'sketch'"),
        (lambda df: solve_by_group(df, sketch_col="x"), "sketches are binary"),
        (lambda df: solve_by_group(df, k=0), "k is 0"),
        (lambda df: solve_by_group(df, metric="jaccard"), "Unknown metric"),
    ],
)
def test_bad_arguments_are_refused_at_once(spark, call, message):
    with pytest.raises(CoresetError, match=message):
        call(spark.sql("select 1 as day, map(1, 2) as tags, 0d as x, 0d as y"))
