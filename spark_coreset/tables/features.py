"""Lays numeric, array and vector columns side by side as one matrix, with NaN for nulls.

A value becomes the nearest float64 whatever type carried it, so that a delete finds its insert.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.support import limits
from spark_coreset.support.arrays import Ints, Rows
from spark_coreset.tables.buffers import present, raw_values

#: One column of a batch. A NumPy one is a matrix of numbers, which may be several columns wide.
Column = Any

_VECTOR_FIELDS = ["type", "size", "indices", "values"]  # how Spark stores an MLlib vector
_SPARSE = 0


def feature_widths(columns: Sequence[Column], names: Sequence[str]) -> list[int | None]:
    """How many values each column holds a row, or None where only nulls leave that open."""
    widths = [_width(column, name) for column, name in zip(columns, names, strict=True)]
    require_narrow(sum(filter(None, widths)))
    return widths


def require_narrow(dim: int) -> None:
    if dim > limits.MAX_COLUMNS:
        raise CoresetError(
            f"The features have {dim:,} values a row, above the limit of {limits.MAX_COLUMNS:,}. "
            "Reduce them first, such as by PCA, a random projection or, if they are sparse, "
            "TruncatedSVD."
        )


def feature_matrix(columns: Sequence[Column], names: Sequence[str], widths: Sequence[int]) -> Rows:
    """In float32 if all the columns are, and otherwise in float64."""
    parts = list(map(_block, columns, names, widths))
    return parts[0] if len(parts) == 1 else np.concatenate([part.T for part in parts]).T


def wrong_width(names: Sequence[str], found: int, expected: int) -> CoresetError:
    shown = repr(names[0]) if len(names) == 1 else f"{list(names)!r:.200}"
    return CoresetError(
        f"The features {shown} have rows of length {found}, but {expected} is expected, by the "
        "spec's dim or from other rows. Rows of different lengths cannot be clustered together: "
        "filter or pad them, or correct dim."
    )


def numbers(column: Column, name: str) -> Rows:
    """A column of numbers as float64, or as it is if it is float32."""
    if isinstance(column, np.ndarray):
        return column if column.dtype == np.float32 else column.astype(np.float64, copy=False)
    kind = column.type
    if pa.types.is_null(kind):
        return np.full(len(column), np.nan)
    if pa.types.is_dictionary(kind):
        return numbers(column.dictionary_decode(), name)
    if pa.types.is_decimal(kind):
        return _decimals(column)
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)):
        raise CoresetError(
            f"Column {name!r} holds {kind}, which is not numeric. Cast it, or leave it out. "
            "For text and times, use prepare."
        )
    values = numbers(raw_values(column), name)
    return np.where(present(column), values, np.nan) if column.null_count else values


def _decimals(column: pa.Array) -> Rows:
    """Goes through text, because Arrow's own cast to float64 can be off in the last bit."""
    try:
        return numbers(column.cast(pa.string()).cast(pa.float64()), "")
    except pa.ArrowNotImplementedError:  # before pyarrow 11
        return np.array(column.to_pylist(), np.float64)


def _is_list(kind: pa.DataType) -> bool:
    types = pa.types
    return types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)


def _is_vector(kind: pa.DataType) -> bool:
    return pa.types.is_struct(kind) and [field.name for field in kind] == _VECTOR_FIELDS


def _width(column: Column, name: str) -> int | None:
    if isinstance(column, np.ndarray):
        return int(column.shape[1])
    if _is_list(column.type):
        lengths = _list_lengths(column)
    elif _is_vector(column.type):
        kinds, sizes, _, values = column.flatten()
        lengths = np.where(raw_values(kinds) == _SPARSE, raw_values(sizes), _list_lengths(values))
    else:
        return 1
    lengths = lengths[present(column)]
    if not len(lengths):
        return None
    if lengths.min() != lengths.max():
        raise wrong_width([name], int(lengths[lengths != lengths[0]][0]), int(lengths[0]))
    if lengths[0] < 1:
        raise CoresetError(f"Column {name!r} holds rows of length 0. Filter them out.")
    return int(lengths[0])


def _list_lengths(column: pa.Array) -> Ints:
    """With 0 for a null."""
    if pa.types.is_fixed_size_list(column.type):
        return present(column) * np.int64(column.type.list_size)
    if not len(column):
        return np.empty(0, np.int64)
    return np.where(present(column), np.diff(raw_values(column.offsets)), 0).astype(np.int64)


def _block(column: Column, name: str, width: int) -> Rows:
    if isinstance(column, np.ndarray):
        return numbers(column, name)
    if _is_vector(column.type):
        return _vector_block(column, name, width)
    if not _is_list(column.type):
        return numbers(column, name)[:, None]
    values = numbers(column.flatten(), name).reshape(-1, width)
    if not column.null_count:
        return values
    block = np.full((len(column), width), np.nan)
    block[present(column)] = values
    return block


def _vector_block(column: pa.Array, name: str, width: int) -> Rows:
    kinds, _, indices, lists = column.flatten()
    values, lengths = numbers(lists.flatten(), name), _list_lengths(lists)
    sparse = present(column) & (raw_values(kinds) == _SPARSE)
    if not sparse.any() and not column.null_count:
        return values.reshape(-1, width)
    positions = raw_values(indices.flatten())
    if (_list_lengths(indices) != lengths * sparse).any() or (
        len(positions) and not 0 <= positions.min() <= positions.max() < width
    ):
        raise CoresetError(f"Column {name!r} holds a sparse vector with bad indices. Rebuild it.")
    block = np.zeros((len(column), width))
    block[~present(column)] = np.nan
    of_sparse = np.repeat(sparse, lengths)
    block[present(column) & ~sparse] = values[~of_sparse].reshape(-1, width)
    block[np.repeat(np.flatnonzero(sparse), lengths[sparse]), positions] = values[of_sparse]
    return block
