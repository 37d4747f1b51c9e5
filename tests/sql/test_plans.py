"""What an engine's planner makes of the query."""

import numpy as np
import pytest

from spark_coreset import Solution

duckdb = pytest.importorskip("duckdb")


def test_duckdb_does_not_materialize_the_top_rows_late():
    """That plan joins the table to itself by row id, and grows exponentially with the layers."""
    solution = Solution(np.array([[0.0, 9], [9, 0]]), 1.0, np.ones(2), columns=("x", "y"))
    engine = duckdb.connect()
    engine.execute("CREATE TABLE t AS SELECT range AS id, id % 9 AS x, id % 7 AS y FROM range(999)")
    top = f"FROM ({solution.to_sql('t', dialect='duckdb')}) ORDER BY id DESC LIMIT 3"
    plan = engine.execute(f"EXPLAIN {top}").fetchall()

    engine.execute("SET disabled_optimizers = 'late_materialization'")
    assert engine.execute(f"EXPLAIN {top}").fetchall() == plan
