"""Once a sketch has tables, rows wait for them in a buffer that is used again and again."""

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, Sketch, SketchSpec
from spark_coreset.sketches import contents
from spark_coreset.support.compiled import KERNELS_VARIABLE
from spark_coreset.tables.counts import exact_sum

ROWS = np.random.default_rng(0).normal(size=(7000, 3))
ROWS[-40:, 1] = [-0.0, -1e-60] * 20  # in float32, the second is -0.0 too


def sketched(*parts, dtype="float64"):
    sketch = Sketch(SketchSpec(dim=3, k=1, epsilon=0.5, dtype=dtype))
    for part in parts:
        sketch.insert(part)
    return sketch


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_neither_batches_nor_layouts_change_a_table(monkeypatch, kernels, dtype):
    whole = sketched(ROWS + 0.0, dtype=dtype)
    monkeypatch.setattr(contents, "_MOST_BATCH_ROWS", 301)
    monkeypatch.setenv(KERNELS_VARIABLE, kernels)
    parts = ROWS[:5000], ROWS[5000:5001], pd.DataFrame(ROWS[5001:6980]), ROWS[6980:]
    assert sketched(*parts, dtype=dtype).to_bytes() == whole.to_bytes()


def test_waiting_rows_belong_to_their_sketch(monkeypatch):
    monkeypatch.setattr(contents, "_MOST_BATCH_ROWS", 301)
    mine = ROWS[:5000].copy()
    sketch = sketched(mine)
    mine[:] = 0
    copy = sketch.copy()
    sketch.insert(ROWS[5000:])
    assert copy == sketched(ROWS[:5000])
    assert sketch == sketched(ROWS)
    sketch.delete(ROWS[6990:])
    assert sketch == sketched(ROWS[:6990])


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e101])
def test_the_last_value_of_a_long_block_is_checked(order, value):
    rows = np.ones((40_000, 3), order=order)
    rows[-1, -1] = value
    with pytest.raises(CoresetError, match="Column '2'"):
        sketched(rows)


@pytest.mark.parametrize("count", [0, -1, 2**52, -(2**52), 2**53, -(2**63)])
def test_counts_are_summed_exactly(count):
    for length in (0, 2047, 2048, 2049):
        assert exact_sum(np.full(length, count, np.int64)) == count * length
