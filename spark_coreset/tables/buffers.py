"""Views Arrow arrays as NumPy arrays, without a copy and without importing pandas."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from spark_coreset.support.arrays import Flags


def raw_values(array: pa.Array) -> np.ndarray:
    """The values of a boolean, integer or float array. Those under a null are arbitrary."""
    kind = array.type
    if pa.types.is_boolean(kind):
        return _bits(array, 1)
    letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
    dtype = np.dtype(f"{letter}{kind.bit_width // 8}")
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def present(array: pa.Array) -> Flags:
    """Which entries are not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), not array.null_count)
    return _bits(array, 0)


def _bits(array: pa.Array, buffer: int) -> Flags:
    octets = np.frombuffer(array.buffers()[buffer] or b"", np.uint8)
    bits = np.unpackbits(octets, count=array.offset + len(array), bitorder="little")
    return bits[array.offset :].view(bool)
