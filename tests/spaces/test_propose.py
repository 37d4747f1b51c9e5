"""`propose_scale` takes any table, and `propose_grid` takes its result."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_coreset import CoresetError, Sketch, SketchSpec, propose_grid, propose_scale

ROWS = np.random.default_rng(0).normal(size=(400, 2)) * [1000, 0.001] + [1e9, 0]
FRAME = pd.DataFrame(ROWS, columns=["miles", "rate"])
CHANGES = pd.concat([FRAME.assign(op="I"), FRAME[:100].assign(op="D")]).assign(w=0.25)


def test_any_table_gives_the_same_scale():
    expected = propose_scale(ROWS)
    assert expected == pytest.approx(ROWS.std(axis=0), rel=1e-9)
    batches = pa.table(FRAME).to_batches(max_chunksize=77)
    stream = pa.RecordBatchReader.from_batches(batches[0].schema, batches)
    assert propose_scale(stream) == propose_scale(FRAME[::-1]) == expected
    assert propose_scale(FRAME.assign(name="a"), features=["RATE", "miles"]) == expected[::-1]


def test_weights_deletes_and_invalid_rows():
    assert propose_scale(CHANGES, op="op", weight="w") == propose_scale(ROWS[100:])
    holed = np.vstack([ROWS, [[5, np.nan]]])
    with pytest.raises(CoresetError, match="null, NaN or infinite in 1 row"):
        propose_scale(holed)
    assert propose_scale(holed, "robust", handle_invalid="skip") == propose_scale(ROWS, "robust")
    with pytest.raises(CoresetError, match="marks deletes"):
        propose_scale(FRAME.assign(_change_type="delete"))


def test_spark_gives_the_same_bits(spark):
    df = spark.createDataFrame(CHANGES).repartition(3)
    how = {"kind": "robust", "op": "op", "weight": "w"}
    assert propose_scale(df, **how) == propose_scale(CHANGES, **how)


def test_a_grid_resolves_the_narrow_column_once_it_is_scaled():
    scale = propose_scale(FRAME)
    grid = propose_grid(FRAME, scale=pd.Series(scale, FRAME.columns)[::-1])
    assert grid["bounds"] == propose_grid(FRAME)["bounds"]
    standard = propose_grid(ROWS / scale)["resolution"]
    assert standard / 2 <= grid["resolution"] / max(scale) <= standard * 2
    sketch = Sketch(SketchSpec(2, 3, scale=scale, **grid))
    sketch.insert(ROWS)
    assert sketch.count == 400
    with pytest.raises(CoresetError, match="each of the 2 columns"):
        propose_grid(FRAME, scale=[1, 2, 3])
