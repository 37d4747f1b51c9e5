"""Spark measures the same compact spec as Python, although the JVM drops most of the rows."""

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, propose_spec
from spark_coreset.spaces import distinct
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.ranks import ranks_of
from spark_coreset.tables.reading import Reading
from tests.cli.running import run
from tests.tables import blobs

ROWS = blobs(12_000)
FRAME = pd.DataFrame(ROWS, columns=[*"xyz"])


@pytest.fixture
def passes(monkeypatch):
    """How many rows reached Python in each pass for a sample. A quarter are asked for first."""
    seen, surveyed = [], distinct.surveyed

    def counted(table, *arguments):
        sample = surveyed(table, *arguments)
        seen.append(table.tally.seen)
        return sample

    monkeypatch.setattr(distinct, "_THINNING_BITS", 2)
    monkeypatch.setattr(distinct, "surveyed", counted)
    return seen


def test_the_jvm_keeps_the_rows_of_least_rank_whatever_their_types(spark):
    from pyspark.ml.linalg import Vectors

    from spark_coreset.spark.table import FrameTable

    rows = [
        (x, x, 2**60 + n, n % 2 == 0, [x, -0.0], Vectors.sparse(2, {1: x}))
        for n, x in enumerate(ROWS[:40, 0].tolist())
    ]
    df = spark.createDataFrame([*rows, (9.0, *[None] * 5)], ["a.b", *"cdefg"])
    df = df.withColumn("c", df.c.cast("float")).withColumn("f", df.f.cast("array<float>"))
    values = np.array(
        [[x, np.float32(x), n, flag, np.float32(x), 0, 0, x] for x, _, n, flag, *_ in rows], float
    )
    thinned = FrameTable(df.coalesce(1), RowRules(), Reading()).thinned(1)
    wanted = values[ranks_of(values) < 2**63, 0]
    assert [row[0] for row in thinned.df.collect() if row.g is not None] == wanted.tolist()
    decimals = df.select(df.c.cast("decimal(9,3)"))
    assert FrameTable(decimals, RowRules(), Reading()).thinned(1) is None


@pytest.mark.slow
def test_a_fit_hands_python_few_rows_to_measure_and_its_model_keeps_the_spec(
    spark, passes, tmp_path
):
    from spark_coreset import KMedian, KMedianModel

    df = spark.createDataFrame(pd.DataFrame({"features": ROWS.tolist()}))
    KMedian(k=5, compact=True).fit(df).save(str(tmp_path / "model"))
    assert passes == [pytest.approx(len(ROWS) / 4, rel=0.1)]
    model, spec = KMedianModel.load(tmp_path / "model"), propose_spec(ROWS, 5, compact=True)
    assert model.sketch.spec == spec
    assert (model.getCompact(), model.getMinRows()) == (True, spec.min_rows)
    assert model.update(df.limit(10)).sketch.spec == spec


@pytest.mark.slow
def test_a_table_of_few_distinct_rows_or_with_invalid_ones_is_read_whole(spark, passes):
    from spark_coreset import KMedian

    repeated = pd.concat([FRAME[:3000]] * 4)
    spec = propose_spec(spark.createDataFrame(repeated), 5, compact=True)
    assert passes[1:] == [len(repeated)]
    assert spec == propose_spec(repeated, 5, compact=True)
    gaps = spark.createDataFrame(FRAME.assign(x=FRAME.x.mask(FRAME.index < 500)))
    with pytest.raises(CoresetError, match="in 500 rows"):
        KMedian(k=5, inputCols=[*"xyz"], compact=True).fit(gaps)


@pytest.mark.slow
def test_a_command_measures_a_catalogue_table_in_the_jvm(spark, passes):
    spark.createDataFrame(FRAME).createOrReplaceTempView("compact_rows")
    found = run("fit", "compact_rows", "--k", 5, "--compact", "--json").json["spec"]
    assert passes == [pytest.approx(len(ROWS) / 4, rel=0.1)]
    assert found["min_rows"] == propose_spec(FRAME, 5, compact=True).min_rows


@pytest.mark.slow
def test_a_group_far_below_min_rows_is_warned_of(spark):
    from spark_coreset import sketch_by_group, solve_by_group

    rows = pd.DataFrame(blobs(150_000), columns=[*"xyz"])
    df = spark.createDataFrame(rows.assign(is_large=rows.index >= 2000))
    spec = propose_spec(rows, 5, compact=True)
    small, large = sorted(solve_by_group(sketch_by_group(df, spec, "is_large")).collect())
    assert "fewer than min_rows" in small.warning and large.warning is None
