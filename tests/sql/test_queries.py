"""A query labels as `predict` does, on every engine."""

import pyarrow as pa
import pytest

from tests.sql import engines
from tests.sql.cases import CASES, assert_as_in_python, case, intervals
from tests.store.debezium import postgres

#: Spark takes a second for each, so the quick suite runs only these on it.
QUICK = ["scale, outliers and prices", "prepared"]
SLOW_BUT_QUICK = [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in CASES]
TABLE = 'it\'s `a` "table"; --'


@pytest.fixture(scope="module")
def duckdb():
    return engines.DuckDB()


@pytest.fixture(scope="module")
def postgresql():
    with postgres() as server:
        yield engines.PostgreSQL(server)


def check(engine, name):
    solution, table, expected = case(name)
    engine.load(table)
    found = engine.run(solution.to_sql("t", engine.dialect, distance=True, names=True))
    columns = [*table.column_names, "prediction", "distance", "name"]
    assert list(found.columns) == columns
    assert_as_in_python(found, solution, expected)


def check_labels_alone(engine, name):
    solution, table, expected = case(name)
    engine.load(table)
    found = engine.run(solution.to_sql("t", engine.dialect)).sort_values("id")["prediction"]
    assert found.fillna(-9).tolist() == [answer[0] if answer else -9 for answer in expected]


def check_a_hostile_table_name(engine):
    solution, table, _ = case("far from the origin")
    engine.load(pa.concat_tables([table, table]).slice(0, 3), TABLE)
    found = engine.run(solution.to_sql(TABLE, engine.dialect))
    assert list(found.columns) == [*table.column_names, "prediction"]
    assert found["prediction"].tolist() == [0, 0, 0]


@pytest.mark.parametrize("name", CASES)
def test_duckdb(duckdb, name):
    check(duckdb, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_postgresql(postgresql, name):
    check(postgresql, name)


@pytest.mark.parametrize("name", SLOW_BUT_QUICK)
def test_spark(spark, tmp_path, name):
    zone = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "America/St_Johns")
    try:
        check(engines.Spark(spark, tmp_path), name)
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)


@pytest.mark.slow
@pytest.mark.parametrize("dialect", ["snowflake", "bigquery", "trino"])
@pytest.mark.parametrize("name", CASES)
def test_other_dialects_as_sqlglot_reads_them(dialect, name):
    if (dialect, name) == ("bigquery", "a dot in a name"):
        pytest.skip("BigQuery allows no dot in a column's name")
    check(engines.Translated(dialect), name)


@pytest.mark.slow
def test_spark_with_backslashes_that_escape_nothing(spark, tmp_path):
    spark.conf.set("spark.sql.parser.escapedStringLiterals", "true")
    try:
        check(engines.Spark(spark, tmp_path), "prepared")
    finally:
        spark.conf.unset("spark.sql.parser.escapedStringLiterals")


@pytest.mark.parametrize("kind", ["number", "category"])
@pytest.mark.parametrize("name", ["duckdb", pytest.param("postgresql", marks=pytest.mark.slow)])
def test_an_interval_counts_as_its_seconds(request, name, kind):
    engine, (solution, table) = request.getfixturevalue(name), intervals(kind)
    engine.load(table)
    found = engine.run(solution.to_sql("t", engine.dialect, distance=True))
    assert found["prediction"].tolist() == solution.predict(table).tolist()
    assert found["distance"].tolist() == pytest.approx(solution.distances(table))


@pytest.mark.parametrize("name", CASES)
def test_labels_alone_may_take_a_shorter_way(duckdb, name):
    check_labels_alone(duckdb, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_labels_alone_on_postgresql(postgresql, name):
    check_labels_alone(postgresql, name)


def test_a_table_s_name_stays_a_name(duckdb):
    check_a_hostile_table_name(duckdb)


@pytest.mark.slow
def test_a_table_s_name_stays_a_name_on_servers(postgresql, spark, tmp_path):
    check_a_hostile_table_name(postgresql)
    check_a_hostile_table_name(engines.Spark(spark, tmp_path))
