"""What a sketch takes without Spark, and what it refuses while staying as it was."""

import os
import signal
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_coreset import CoresetError, CoresetWarning, Sketch, SketchSpec
from spark_coreset.methods.stratified.method import Stratified
from spark_coreset.support import limits
from tests.tables import blobs, sketch_of, small_spec

SPEC = SketchSpec(dim=2, k=3, columns=["Sepal.Length", "b"])

CARRIERS = {
    "list": [[3, 0]],
    "one flat row": (3.0, 0.0),
    "negative zero": np.array([[3, -0.0]]),
    "float32": np.array([[3, 0]], np.float32),
    "float16": np.array([[3, 0]], np.float16),
    "uint8": np.array([[3, 0]], np.uint8),
    "big-endian": np.array([[3, 0]], ">f8"),
    "decimal": [[Decimal("3.00"), Decimal("-0")]],
    "frame, reordered": pd.DataFrame({"b": [False], "name": ["x"], "Sepal.Length": [3]}),
    "nullable frame": pd.DataFrame({"Sepal.Length": [3], "b": [0]}, dtype="Int64"),
    "a frame's row": pd.Series({"b": 0, "name": "x", "Sepal.Length": 3}),
    "arrow": pa.table({"Sepal.Length": [3], "b": [0.0]}),
}


@pytest.mark.parametrize("row", CARRIERS.values(), ids=CARRIERS)
def test_a_delete_cancels_its_insert_whatever_carried_it(row):
    sketch = sketch_of(SPEC, [[3.0, 0.0]])
    sketch.delete(row)
    assert sketch.to_bytes() == Sketch(SPEC).to_bytes()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_widened_float32_cancels_in_the_tables_too(dtype):
    spec, single = small_spec(dtype=dtype), blobs(9000).astype(np.float32)
    single[::2, 0] = 0
    sketch = sketch_of(spec, single)
    sketch.delete(np.where(single == 0, -0.0, single.astype(np.float64)))
    assert sketch == Sketch(spec)


REFUSED = {
    "nan": ([[1, 2], [np.nan, 2]], 1, "'Sepal.Length' is null, NaN or infinite.*row 1"),
    "infinite": ([[1, np.inf]], 1, "'b' is null, NaN or infinite"),
    "none": ([[1, None]], 1, "'b' is null"),
    "huge": ([[1, 1e300]], 1, "beyond the limit"),
    "ragged": ([[1, 2], [3]], 1, "different lengths"),
    "too wide": ([[1, 2, 3]], 1, "dim=2"),
    "text": ([["1", "2"]], 1, "not a number"),
    "complex": ([[1j, 2]], 1, "not a number"),
    "missing column": (pd.DataFrame({"b": [1]}), 1, "no column 'Sepal.Length'"),
    "fraction": ([[1, 2]], [0.5], "0.5, which is not a whole number"),
    "nan count": ([[1, 2]], [np.nan], "not a whole number"),
    "too many counts": ([[1, 2]], [1, 1], "one count for each row"),
    "huge count": ([[1, 2]], [2**53 + 1], "above the limit"),
    "count that wraps": ([[1, 2]], np.array([2**64 - 1], np.uint64), "above the limit"),
    "sum that wraps": (np.ones((2048, 2)), 2**53, "net count would be"),
}


@pytest.mark.filterwarnings("ignore:Creating an ndarray from ragged")
@pytest.mark.parametrize(("points", "counts", "cause"), REFUSED.values(), ids=REFUSED)
def test_bad_input_is_refused_and_changes_nothing(points, counts, cause):
    sketch = sketch_of(SPEC, [[5, 6]])
    with pytest.raises(CoresetError, match=cause):
        sketch.update(points, counts)
    assert sketch == sketch_of(SPEC, [[5, 6]])


def test_specs_that_differ_are_named_and_nothing_is_added():
    sketch = sketch_of(small_spec(seed=7), blobs(10))
    with pytest.raises(CoresetError, match=r"k differs \(3 and 4\); seed differs \(7 and 8\)"):
        sketch += sketch_of(small_spec(seed=8, k=4), blobs(10))
    assert sketch.count == 10


def test_counts_up_to_the_limit_are_exact_in_the_tables():
    points, counts = blobs(9000), np.ones(9000, np.int64)
    counts[0] = limits.MAX_COUNT - 8999
    sketch = sketch_of(small_spec(), points, counts)
    coreset = sketch.coreset()
    assert sketch.count == limits.MAX_COUNT
    assert coreset.points[coreset.weights.argmax()].tolist() == points[0].tolist()
    assert coreset.weights.max() == pytest.approx(counts[0], rel=1e-12)
    with pytest.raises(CoresetError, match="beyond the limit"):
        sketch + sketch_of(small_spec(), points[:1])


def test_rows_of_weight_zero_change_nothing():
    assert sketch_of(SPEC, [[1, 2], [np.nan, 0]], [0, 0]) == Sketch(SPEC)


def test_the_caller_may_reuse_its_array():
    points = np.array([[1.0, 2.0]])
    sketch = sketch_of(SPEC, points)
    points[:] = 9
    assert sketch == sketch_of(SPEC, [[1, 2]])


def test_an_empty_table_cannot_be_solved():
    with pytest.raises(CoresetError, match="empty"):
        Sketch(SPEC).coreset().solve(2)


def test_fewer_distinct_rows_than_k_give_fewer_centres():
    with pytest.warns(CoresetWarning, match="distinct"):
        solution = sketch_of(SPEC, [[1, 2], [1, 2]]).coreset().solve(3)
    assert (solution.centers.tolist(), solution.cost) == ([[1, 2]], 0)


@pytest.fixture
def ctrl_c_raises():
    """A shell starts background jobs with the signal ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.usefixtures("ctrl_c_raises")
def test_an_interrupted_insert_is_undone(monkeypatch):
    spec, update, signals = small_spec(), Stratified.update, [signal.SIGINT]
    sketch = sketch_of(spec, blobs(9000))

    def interrupted_once(tables, rows, counts):
        update(tables, rows, counts)
        if signals:
            os.kill(os.getpid(), signals.pop())

    monkeypatch.setattr(Stratified, "update", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        sketch.insert(blobs(70_000, seed=1))
    assert sketch == sketch_of(spec, blobs(9000))


def test_a_sketch_that_ran_out_of_memory_refuses_to_answer(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    sketch = Sketch(small_spec())
    monkeypatch.setattr(Stratified, "update", exhausted)
    with pytest.raises(MemoryError):
        sketch.insert(blobs(9000))
    with pytest.raises(CoresetError, match="failed part way"):
        sketch.to_bytes()
