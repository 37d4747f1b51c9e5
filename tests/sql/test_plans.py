"""What an engine's planner makes of the query."""

import re

import numpy as np
import pyarrow as pa
import pytest

from spark_coreset import Solution
from tests.sql.engines import PostgreSQL
from tests.store.debezium import postgres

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


@pytest.mark.slow
@pytest.mark.parametrize(("k", "dim"), [(100, 100), (8, 768), (768, 10)])
def test_postgresql_takes_the_largest_models_and_filters_first(k, dim):
    """A row may have only 1,664 values, and so may the key by which it caches a join."""
    rng, names = np.random.default_rng(0), [f"x{at}" for at in range(dim)]
    solution = Solution(rng.normal(size=(k, dim)), 1.0, np.ones(k), columns=tuple(names))
    rows = rng.integers(-2, 3, size=(300, dim)).astype(float)
    query = solution.to_sql("t", "postgres", distance=True)
    with postgres() as server:
        engine = PostgreSQL(server)
        engine.load(pa.table([*rows.T.copy(), range(len(rows))], [*names, "id"]))
        found = engine.run(f"SELECT prediction FROM ({query}) AS labelled ORDER BY id")
        plan = server.sql(f"EXPLAIN SELECT * FROM ({query}) AS labelled WHERE id = 7")
    assert found["prediction"].tolist() == solution.predict(rows).tolist()
    assert re.search(r"Seq Scan on t .*\n *Filter: \(id = 7\)", plan)
