"""Spark measures, sketches and labels raw columns as Python does, in any time zone."""

import pandas as pd
import pyarrow.parquet as pq
import pytest

from spark_coreset import Sketch
from tests.raw.tables import SMALL, TABLE, in_arrow, sketch_of, spec_of

ROWS = TABLE.assign(
    joined=TABLE.joined.dt.date,
    seen=(TABLE.joined + pd.to_timedelta(TABLE.orders, "h")).dt.tz_localize("UTC"),
    local=TABLE.joined + pd.to_timedelta(TABLE.orders, "min"),
    waited=pd.to_timedelta(TABLE.spend.round(), "s"),
    shop_id=2**60 + TABLE.index % 3,
)
SPEC = spec_of(ROWS)


@pytest.fixture
def df(spark, tmp_path):
    from pyspark.sql import functions as F

    stored = in_arrow(ROWS.assign(waited=ROWS.waited.dt.total_seconds().astype(int)))
    pq.write_table(stored, tmp_path / "rows.parquet", coerce_timestamps="us", version="2.6")
    before = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "America/St_Johns")
    read = spark.read.parquet(str(tmp_path / "rows.parquet"))
    yield read.withColumn("waited", F.expr("make_dt_interval(0, 0, 0, waited)")).repartition(2)
    spark.conf.set("spark.sql.session.timeZone", before)


@pytest.mark.slow
def test_the_estimator(df, tmp_path):
    from spark_coreset import KMedian, KMedianModel

    KMedian(prepare="auto", distanceCol="far", **SMALL).fit(df).save(str(tmp_path / "model"))
    model = KMedianModel.load(str(tmp_path / "model"))
    assert model.sketch.to_bytes() == sketch_of(SPEC, ROWS).to_bytes()
    found = sorted(model.transform(df).select("customer_id", "far").collect())
    assert [row.far for row in found] == pytest.approx(model.solution.distances(ROWS), rel=1e-9)
    assert model.evaluate(df) == pytest.approx(model.solution.distances(ROWS).sum())
    gone = df.where("customer_id >= 100300").selectExpr("*", "'delete' as op")
    assert model.update(gone, opCol="op").sketch == sketch_of(SPEC, ROWS[:300])
    sites = model.solve(candidates=ROWS[:9]).solution.sites
    assert {*sites} == {*model.coreset().solve(candidates=ROWS[:9]).sites}
    assert model.coreset().to_spark(df.sparkSession).where("housing is null").count() > 0


def test_a_delete_in_python_cancels_an_insert_on_spark(df):
    from spark_coreset import sketch_dataframe

    sketch = sketch_dataframe(df, SPEC)
    sketch.delete(ROWS)
    assert sketch.to_bytes() == Sketch(SPEC).to_bytes()


@pytest.mark.slow
def test_groups(df):
    from spark_coreset import sketch_by_group, solve_by_group

    sketches = sketch_by_group(df.selectExpr("*", "customer_id % 2 as odd"), SPEC, "odd")
    for row in solve_by_group(sketches, 4).collect():
        solution = sketch_of(SPEC, ROWS[ROWS.customer_id % 2 == row.odd]).coreset().solve()
        assert row.cost == pytest.approx(solution.cost)
        assert [each["channel"] for each in row.prototypes] == solution.to_pandas().channel.tolist()
