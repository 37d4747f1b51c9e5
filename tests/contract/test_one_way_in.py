"""Every kind of table, through every call that takes rows or centres, gives one answer."""

import collections

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_coreset import Coreset, CoresetError, Sketch, SketchSpec, SketchStore, Solution
from spark_coreset import propose_grid as propose
from spark_coreset.paper import offline_coreset

ROWS = np.array([[0.0, 50], [1, 51], [2, 52], [50, 0], [51, 1]])
SPEC = SketchSpec(dim=2, k=2, columns=["x", "y"], bounds=(0, 63), resolution=1)
CORESET = Coreset(ROWS, np.ones(5), k=5, columns=["x", "y"])
SOLUTION = Solution(np.array([[1.0, 51], [50, 0]]), 0.0, np.ones(2), columns=("x", "y"))


def library(name):
    return pytest.importorskip(name)


def frame(rows):
    """The columns come swapped, in another letter case, and beside one that is no feature."""
    return pd.DataFrame({"name": "a", "Y": rows[:, 1], "x": rows[:, 0]})


def arrow(rows):
    return pa.Table.from_pandas(frame(rows))


def reader(rows):
    return pa.RecordBatchReader.from_batches(arrow(rows).schema, arrow(rows).to_batches(2))


class OnlyTheProtocol:
    def __init__(self, rows):
        if not hasattr(pa.RecordBatchReader, "from_stream"):
            pytest.skip("this pyarrow is older than the stream protocol")
        self._table = arrow(rows)

    def __arrow_c_stream__(self, requested_schema=None):
        return self._table.__arrow_c_stream__(requested_schema)


def masked(rows):
    return np.ma.masked_array(np.nan_to_num(rows, nan=7), np.isnan(rows))


def spark_rows(rows):
    row = library("pyspark.sql").Row
    return [row(y=y, name="a", x=x) for x, y in rows.tolist()]


KINDS = {
    "array": lambda rows: rows,
    "float32, by columns": lambda rows: np.asfortranarray(rows, np.float32),
    "lists": lambda rows: rows.tolist(),
    "masked": masked,
    "masked rows": lambda rows: list(masked(rows)),
    "sparse": lambda rows: library("scipy.sparse").coo_matrix(rows),
    "pandas": frame,
    "nullable pandas": lambda rows: frame(rows).astype({"x": "Float64", "Y": "Int64"}),
    "series of lists": lambda rows: pd.Series(rows.tolist()),
    "pandas rows": lambda rows: [row for _, row in frame(rows).iterrows()],
    "named tuples": lambda rows: [collections.namedtuple("P", "y x")(y, x) for x, y in rows],
    "dicts": lambda rows: frame(rows).to_dict("records"),
    "dict of columns": lambda rows: frame(rows).to_dict("list"),
    "spark rows": spark_rows,
    "spark vectors": lambda rows: list(map(library("pyspark.ml.linalg").Vectors.dense, rows)),
    "arrow table": arrow,
    "arrow batch": lambda rows: arrow(rows).to_batches()[0],
    "arrow reader": reader,
    "arrow protocol": OnlyTheProtocol,
    "polars": lambda rows: library("polars").from_arrow(arrow(rows)),
    "duckdb": lambda rows: library("duckdb").from_arrow(arrow(rows)),
}
#: A labelled row that is given alone.
ROW_KINDS = ("pandas rows", "named tuples", "dicts", "spark rows")


def sketched(call, table, **options):
    sketch = Sketch(SPEC)
    getattr(sketch, call)(table, **options)
    return sketch.to_bytes()


def stored(table, folder):
    store = SketchStore(folder / f"store{len(list(folder.iterdir()))}", SPEC)
    store.apply(table, "batch")
    return store.sketch().to_bytes()


CALLS = {
    "Sketch.insert": lambda table, _: sketched("insert", table),
    "Sketch.delete": lambda table, _: sketched("delete", table),
    "Sketch.update": lambda table, _: sketched("update", table, counts=[1, 2, 3, 4, 5]),
    "SketchStore.apply": stored,
    "Coreset": lambda table, _: Coreset(table, np.ones(5), columns=["x", "y"]),
    "Coreset.cost": lambda table, _: Coreset([[0, 40]], [1], columns=["x", "y"]).cost(table),
    "Coreset.cost_interval": lambda table, _: CORESET.reduce(2).cost_interval(table),
    "Coreset.solve": lambda table, _: CORESET.solve(initial_centers=table),
    "Solution.predict": lambda table, _: SOLUTION.predict(table).tolist(),
    "offline_coreset": lambda table, _: offline_coreset(table, SPEC),
    "offline_coreset's centers": lambda table, _: offline_coreset(ROWS, SPEC, 40, centers=table),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_is_that_of_the_plain_array(kind, call, tmp_path):
    assert CALLS[call](KINDS[kind](ROWS), tmp_path) == CALLS[call](ROWS, tmp_path)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_missing_value_is_refused_by_row_and_column(kind, call, tmp_path):
    rows = ROWS.copy()
    rows[3, 0] = np.nan
    with pytest.raises(CoresetError, match=r"Column 'x' is null.* in 1 row, first in row 3"):
        CALLS[call](KINDS[kind](rows), tmp_path)


@pytest.mark.parametrize("kind", KINDS)
def test_a_missing_value_can_be_skipped(kind):
    rows = np.vstack([ROWS[:2], [[np.nan, 1]], ROWS[2:]])
    labels = SOLUTION.predict(KINDS[kind](rows), handle_invalid="skip")
    assert labels.tolist() == [0, 0, -1, 0, 1, 1]
    with pytest.warns(UserWarning, match="Skipped 1 row"):
        found = sketched("insert", KINDS[kind](rows), handle_invalid="skip")
    assert found == sketched("insert", ROWS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_grid_is_proposed_from_any_table(kind):
    table = KINDS[kind](ROWS)
    is_named = not any(word in kind for word in ("array", "float", "lists", "mask", "spars", "vec"))
    assert propose(table, ["x", "y"] if is_named else None) == propose(ROWS)


@pytest.mark.parametrize("kind", ROW_KINDS)
def test_one_labelled_row_is_matched_by_name(kind):
    rows = KINDS[kind](ROWS)
    assert [SOLUTION.predict(row).item() for row in rows] == [0, 0, 0, 1, 1]
    assert CORESET.cost(rows[0]) == CORESET.cost(ROWS[:1])
    assert SketchSpec(2, 2, columns=["x", "y"], bounds=(rows[0], 99)).bounds == ((0, 50), 99)


def test_a_delta_feed_is_read_as_deltalake_gives_it(tmp_path):
    deltalake = library("deltalake")
    path, store = tmp_path / "table", SketchStore(tmp_path / "store", SPEC)
    deltalake.write_deltalake(
        path, arrow(ROWS), configuration={"delta.enableChangeDataFeed": "true"}
    )
    deltalake.DeltaTable(path).delete("x >= 50")
    with pytest.raises(CoresetError, match="marks deletes"):
        store.apply(deltalake.DeltaTable(path).load_cdf(0), "all")
    store.apply(deltalake.DeltaTable(path).load_cdf(0).read_all(), "all", op="_change_type")
    assert store.sketch().to_bytes() == sketched("insert", ROWS[:3])
