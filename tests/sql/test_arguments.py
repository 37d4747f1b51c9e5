"""What `to_sql` and the `sql` command take, and what they refuse."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_coreset import CoresetError, Solution
from spark_coreset.sql.dialects import DIALECTS
from tests.cli.running import run
from tests.sql.engines import DuckDB

CENTERS = np.array([[0.0, 9], [9, 0]])


def solution_of(columns, centers=CENTERS):
    return Solution(centers, 1.0, np.ones(len(centers)), columns=columns)


@pytest.mark.parametrize(
    ("own", "given"),
    [
        (None, ["a", "b"]),
        (None, "v"),
        (("x", "y"), ["a", "b"]),
        (("a", "y"), ["a", "b"]),
        (("A", "B"), ["b", "a"]),
        (("x", "y"), ["v"]),
        (("w[0]", "w[1]"), ["v"]),
        (("w[0]", "w[1]"), ["a", "b"]),
        (("v",), None),
        (("a", "A"), ["a", "b"]),
    ],
)
def test_columns_names_the_features(own, given):
    engine = DuckDB()
    engine.load(pa.table({"b": [1, 8], "a": [8, 1], "v": [[8, 1], [1, 8]]}))
    found = engine.run(solution_of(own).to_sql("t", "duckdb", columns=given))
    assert found["prediction"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("own", "arguments", "message"),
    [
        (None, {}, "have no names.*--columns"),
        (("x", "y"), {"columns": ["y", "z"]}, "in their order"),
        (("x", "y"), {"columns": ["a", "a"]}, "one name for each"),
        (("x", "y"), {"columns": ["a", "b", "c"]}, "3 columns are named"),
        (("a", "A"), {"dialect": "duckdb"}, "differ only in letter case.*--columns"),
        (("x", "${env:HOME}"), {}, "for a variable"),
        (("x", "y"), {"columns": []}, "Give the names of 2"),
        (("x", "y"), {"dialect": "oracle"}, "Use one of spark, duckdb"),
        (("x", "y"), {"table": ""}, "a table's or a view's name"),
        (("x", "y"), {"table": 'a."b'}, "a table's or a view's name"),
        (("x", "y"), {"table": pd.DataFrame()}, "a table's or a view's name"),
    ],
)
def test_a_wrong_argument_is_refused(own, arguments, message):
    with pytest.raises(CoresetError, match=message):
        solution_of(own).to_sql(**({"table": "t"} | arguments))


@pytest.mark.parametrize(
    ("dialect", "table", "written"),
    [
        ("postgres", 'Sales."My.Table"', '"sales"."My.Table"'),
        ("postgresql", "a.`b``c`", '"a"."b`c"'),
        ("snowflake", 'sales."low"', '"SALES"."low"'),
        ("bigquery", "my-project.sales.a\\b", "`my-project`.`sales`.`a\\\\b`"),
        ("Databricks", "main.sales.my table", "`main`.`sales`.`my table`"),
    ],
)
def test_a_table_is_named_as_its_engine_would_read_it(dialect, table, written):
    assert f"FROM {written}" in solution_of(("x", "y")).to_sql(table, dialect)


@pytest.mark.parametrize(
    ("k", "dim", "dialect"), [(101, 100, "spark"), (800, 2, "postgres"), (60, 100, "bigquery")]
)
def test_too_large_a_model_is_refused_with_the_way_that_works(k, dim, dialect):
    solution = solution_of(("v",), np.random.default_rng(0).normal(size=(k, dim)))
    with pytest.raises(CoresetError, match=r"too many for SQL.*spark-coreset predict.*transform"):
        solution.to_sql("t", dialect)


def test_the_command_labels_as_predict_does(tmp_path):
    rows = np.random.default_rng(0).normal(size=(90, 2)) + np.repeat(CENTERS, 45, axis=0)
    table = pd.DataFrame(rows, columns=["é", "y"]).assign(id=range(90))
    table.loc[3, "y"] = -9999
    table.to_parquet(path := tmp_path / "t.parquet", index=False)
    store, labelled = tmp_path / "store", tmp_path / "labelled.parquet"
    options = "--k 2 --columns é,y --scale robust --outliers 0.1 --missing -9999 --batch-id 1"
    assert run("update", store, path, *options.split()).code == 0
    assert run("rename", store, "c1=It's €").code == 0
    assert run("predict", store, path, "--names", "-o", labelled).code == 0

    ran = run("sql", store, "--table", "t", "--dialect", "duckdb", "--distance", "--names")

    engine = DuckDB()
    engine.load(table)
    found, expected = engine.run(ran.out), pd.read_parquet(labelled)
    assert {*expected["prediction"].fillna(9)} == {-1, 0, 1, 9}
    pd.testing.assert_frame_equal(found.astype(expected.dtypes), expected)


def test_the_command_names_every_dialect():
    assert all(name in run("sql", "--help").out for name in DIALECTS)
