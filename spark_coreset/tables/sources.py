"""Opens any table that Python holds as batches of columns. No library is imported to tell which."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.tables.checker import BLOCK_VALUES
from spark_coreset.tables.features import Column
from spark_coreset.tables.names import Names

_HELD_ROWS = 2**18


class HeldColumns(NamedTuple):
    """`read` takes the positions of the columns wanted, and of the op among them, if any."""

    read: Callable[[Sequence[int], int | None], Iterator[list[Column]]]
    names: Names | None = None  # None for a matrix, which is read as one wide column
    shape: tuple[int, ...] = ()  # a matrix's
    is_held: bool = True  # whether its rows all fit in memory at once
    is_frame: bool = False  # a record may be read by position, but a frame must have its names
    spare: Sequence[str] = ()
    is_numeric: bool = True  # a raw matrix need not be


def is_spark_frame(table: Any) -> bool:
    return hasattr(type(table), "sparkSession")


def is_dict_of_columns(table: Any) -> bool:
    """A dict of lists is a table, and a dict of numbers a row."""
    return isinstance(table, Mapping) and len(table) > 1 and all(map(_is_list, table.values()))


def open_source(
    table: Any, dim: int | None, known: Sequence[str] | None, what: str, *, is_raw: bool = False
) -> HeldColumns:
    """`dim` and the `known` names tell one row from one column, where a table could be either.

    With `is_raw`, every column comes as an Arrow array, whatever it holds.
    """
    held = partial(_held, what=what, is_raw=is_raw)
    if is_spark_frame(table):
        raise CoresetError(
            f"{what} is a Spark DataFrame. Use sketch_dataframe or KMedian, or collect it first."
        )
    if hasattr(type(table), "collect"):
        raise CoresetError(f"{what} is a lazy {type(table).__name__}. Pass its collect().")
    if hasattr(table, "tocsr"):
        if is_raw:
            raise CoresetError(f"{what} is sparse, and prepare is not for that. Use scale.")
        return _sparse(table.reshape(1, -1) if table.ndim == 1 else table)
    if hasattr(type(table), "iloc") and table.ndim == 2:
        return held(table.columns, lambda at: table.iloc[:, at])._replace(is_frame=True)
    if stream := arrow_stream(table):
        # A stream waits in a sketch of its own, which would double the time of a small batch.
        is_small = isinstance(table, pa.RecordBatch | pa.Table) and table.num_rows <= _HELD_ROWS
        return _arrow(*stream, what)._replace(is_held=is_small)
    if hasattr(type(table), "to_pandas"):
        return open_source(table.to_pandas(), dim, known, what, is_raw=is_raw)
    if is_dict_of_columns(table):
        columns = list(table.values())
        if len(set(map(len, columns))) > 1:
            raise CoresetError(f"{what} has columns of different lengths. Give each a value a row.")
        return held(table, columns.__getitem__)._replace(is_frame=True)
    if records := _records(table, known):
        return held(records[0][0], lambda at: [values[at] for _, values in records])
    matrix = _as_cells(table, what) if is_raw else as_numbers(table, what)
    if matrix.ndim == 1:
        width = dim or 1
        matrix = matrix.reshape(-1, width) if width == 1 or len(matrix) in (0, width) else matrix
    if is_raw:
        return HeldColumns(
            lambda *_: iter([[*map(as_arrow, matrix.T)]]),
            shape=matrix.shape,
            is_numeric=matrix.dtype.kind in "biuf",
        )
    return HeldColumns(lambda *_: iter([[matrix]]), shape=matrix.shape)


def as_arrow(values: Any) -> pa.Array:
    """A column of any values. Those that share no type become their text."""
    with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
        array = pa.array(values, from_pandas=True)
        array = (
            pa.concat_arrays(array.chunks or [pa.nulls(0)]) if hasattr(array, "chunks") else array
        )
        # Among objects, Arrow cuts a datetime down to a date if a date came first.
        is_cut = (
            pa.types.is_date(array.type) and str(getattr(values, "dtype", "object")) == "object"
        )
        if not (is_cut or "extension" in str(array.type)):
            return array
    texts = (None if value is None else str(value).encode(errors="replace") for value in values)
    return pa.array(list(texts), pa.large_string())


def _as_cells(table: Any, what: str) -> np.ndarray:
    try:
        return as_numbers(table, what)
    except CoresetError:
        return np.asarray(table, None if isinstance(table, np.ndarray) else object)


def as_numbers(values: Any, what: str) -> np.ndarray:
    """An array of booleans, integers or floats, with NaN for what is missing."""
    if hasattr(values, "isna") and values.isna().to_numpy().any():
        values = values.astype(object).where(values.notna(), np.nan)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(values.mask, np.nan, as_numbers(values.filled(0), what))
    if isinstance(values, list | tuple) and isinstance(next(iter(values), 0), np.ma.MaskedArray):
        return _stacked(values, what)
    try:
        array = np.asarray(values.toArray() if hasattr(values, "toArray") else values)
    except ValueError:
        return _stacked(values, what)
    if array.dtype.kind in "biuf":
        return array
    if array.ndim == 1 and any(map(_is_list, array)):
        return _stacked(array, what)
    for value in array.flat:
        is_number = value is None or isinstance(value, Real | Decimal | np.bool_)
        if not is_number or array.dtype.kind != "O":
            plain = value.item() if array.dtype.kind in "cSU" else value
            kind = "complex, and " if isinstance(plain, complex) else ""
            raise CoresetError(
                f"{what} holds {plain!r:.60}, which is {kind}not a number that can be clustered. "
                "Convert it to an array of numbers, or leave it out. For text and times, use "
                "prepare."
            )
    try:
        return array.astype(np.float64)
    except (OverflowError, ValueError) as error:
        raise CoresetError(f"{what} cannot be read as floats: {error}. Rescale it.") from None


def _is_list(value: object) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping)


def _stacked(lists: Iterable[Any], what: str) -> np.ndarray:
    """One row for each list or vector. A missing one becomes a row of NaN."""
    rows = [as_numbers(row, what) for row in lists]
    shapes = {row.shape for row in rows if row.ndim or not np.isnan(row)}
    if len(shapes) > 1 or len(shape := shapes.pop()) > 1:
        raise CoresetError(
            f"{what} has rows of different lengths, or nested lists. Pass rows of equal length."
        )
    return np.stack([np.broadcast_to(row, shape) for row in rows])


def _sparse(matrix: Any) -> HeldColumns:
    def read(*_: Any) -> Iterator[list[Column]]:
        rows, step = matrix.tocsr(), BLOCK_VALUES // matrix.shape[1] + 1
        for start in range(0, rows.shape[0], step):
            yield [as_numbers(rows[start : start + step].toarray(), "The sparse matrix")]

    return HeldColumns(read, shape=matrix.shape, is_held=False)


def _held(
    labels: Iterable[object], column_at: Callable[[int], Any], what: str, is_raw: bool
) -> HeldColumns:
    names = Names(labels, what)

    def column(at: int, *, is_op: bool) -> Column:
        if is_op:
            words = np.asarray(column_at(at), object)
            return pa.array([word if isinstance(word, str) else None for word in words], "string")
        if is_raw:
            return as_arrow(column_at(at))
        values = as_numbers(column_at(at), f"Column {names.labels[at]!r}")
        return values[:, None] if values.ndim == 1 else values

    return HeldColumns(
        lambda wanted, op: iter([[column(at, is_op=at == op) for at in wanted]]), names
    )


def arrow_stream(table: Any) -> tuple[pa.Schema, Iterable[pa.RecordBatch]] | None:
    if isinstance(table, pa.RecordBatch):
        return table.schema, [table]
    if isinstance(table, pa.Table):
        return table.schema, table.to_batches()
    if isinstance(table, pa.RecordBatchReader):
        return table.schema, table
    if hasattr(table, "dtype") or isinstance(table, pa.ChunkedArray):  # one column, not a table
        return None
    if hasattr(type(table), "__arrow_c_stream__") and hasattr(pa.RecordBatchReader, "from_stream"):
        return arrow_stream(pa.RecordBatchReader.from_stream(table))
    return arrow_stream(table.to_arrow()) if hasattr(type(table), "to_arrow") else None


def _arrow(schema: pa.Schema, batches: Iterable[pa.RecordBatch], what: str) -> HeldColumns:
    def read(wanted: Sequence[int], _: int | None) -> Iterator[list[Column]]:
        for batch in batches:
            columns = map(batch.column, wanted)
            yield [each.storage if hasattr(each, "storage") else each for each in columns]

    index = (schema.pandas_metadata or {}).get("index_columns", ())
    spare = [name for name in index if isinstance(name, str)]
    return HeldColumns(read, Names(schema.names, what), is_frame=True, spare=spare)


def _records(table: Any, known: Sequence[str] | None) -> list[tuple[list[Any], list[Any]]]:
    """The labels and values of one labelled row, or of each in a list, in the first one's order."""
    rows = table if isinstance(table, list | tuple) and not labels_of(table, known) else [table]
    if not len(rows) or not (first := labels_of(rows[0], known)):
        return []
    records = []
    for row in rows:
        labels = labels_of(row, known)
        values = list(row.values() if isinstance(row, Mapping) else row)
        order = range(len(first)) if labels == first else Names(labels).order_of([*map(str, first)])
        if order is None:
            raise CoresetError("The rows have different columns. Give them all the same ones.")
        records.append((first, [values[at] for at in order]))
    return records


def labels_of(row: Any, known: Sequence[str] | None) -> list[Any]:
    """Those of a pandas Series, a Spark Row, a named tuple or a dict. Anything else has none."""
    if hasattr(type(row), "iloc"):
        # A pandas Series is a row only if its labels say so. Otherwise it may be a column.
        if not known or (len(known) == 1 and (row.index.dtype.kind != "O" or row.name in known)):
            return []
        return list(row.index) if Names(row.index).knows(known) else []
    if isinstance(row, Mapping):
        return list(row)
    fields = getattr(row, "__fields__", None) if isinstance(row, tuple) else ()
    return list(getattr(row, "_fields", ()) if fields is None else fields)
