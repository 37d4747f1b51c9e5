"""Moves values in and out of Arrow by buffer. pyarrow's own converters import pandas, slowly."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def from_numpy(values: NDArray[Any] | Sequence[float]) -> pa.Array:
    flat = np.ascontiguousarray(values, dtype=np.float64).ravel()
    return pa.Array.from_buffers(pa.float64(), len(flat), [None, pa.py_buffer(flat)])


def from_lists(values: NDArray[Any] | Sequence[float], lengths: Sequence[int]) -> pa.Array:
    offsets = pa.Array.from_buffers(pa.int32(), len(lengths) + 1, [None, _offsets(lengths)])
    return pa.ListArray.from_arrays(offsets, from_numpy(values))


def from_strings(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode(errors="replace") for value in values]
    buffers = [None, _offsets(list(map(len, encoded))), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def all_finite(column: pa.Array) -> bool:
    """Whether a float64 column is free of nulls, NaN and infinities."""
    if column.null_count or not len(column):
        return not column.null_count
    values = np.frombuffer(column.buffers()[1], np.float64, len(column), 8 * column.offset)
    return bool(np.isfinite(values).all())


def _offsets(lengths: Sequence[int]) -> pa.Buffer:
    return pa.py_buffer(np.cumsum([0, *lengths], dtype=np.int32))
