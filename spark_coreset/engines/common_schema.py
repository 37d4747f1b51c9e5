"""Finds one set of columns for batches that came from different files, or that have no types."""

from __future__ import annotations

import json
from collections import Counter
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from spark_coreset.readers.source import is_untyped
from spark_coreset.tables.names import fold, unused_name

_MISSING = ["", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL", "None", "\\N"]
#: Text that loses nothing as a number: no leading zero or plus, and no digits beyond the type's.
_WHOLE = r"^(0|-?[1-9]\d{0,17})$"
_REAL = r"^-?((0|[1-9]\d{0,14})|(0|[1-9]\d{0,16})(\.\d+([eE][-+]?\d{1,2})?|e[-+]\d\d)|inf)$"

#: A folded name, and how many columns before it in its batch have the same.
_Key = tuple[str, int]


class CommonSchema:
    """Every column that was seen, matched by name and in order, and then the `added` ones.

    Every batch ends in those, and they give way if a name is taken. If `typed`, a column gets a
    type that holds all its values, and untyped text becomes numbers if every cell plainly is one.
    Otherwise batches keep the types that they have.
    """

    def __init__(self, added: pa.Schema, *, typed: bool) -> None:
        self._added, self._is_typed = added, typed
        self._fields: dict[_Key, pa.Field] = {}

    @property
    def schema(self) -> pa.Schema:
        own = [
            field.with_type(pa.string()) if types.is_null(field.type) else field
            for field in self._fields.values()
        ]
        taken = [field.name for field in own]
        return pa.schema([*own, *(f.with_name(unused_name(f.name, taken)) for f in self._added)])

    def see(self, batch: pa.RecordBatch) -> None:
        for key, field, column in zip(self._keys(batch), batch.schema, batch.columns, strict=False):
            known = self._fields.setdefault(key, pa.field(field.name, pa.null()))
            if self._is_typed and known.type != pa.string():
                kind = _type_of_cells(column) if is_untyped(field) else field.type
                self._fields[key] = known.with_type(_common(known.type, kind))

    def conformed(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """A batch that was seen, with nulls in the columns that it lacks."""
        schema, arrays = self.schema, []
        positions = {key: at for at, key in enumerate(self._keys(batch))}
        for at, kind in zip(map(positions.get, self._fields), schema.types, strict=False):
            if at is None:
                arrays.append(pa.nulls(len(batch), kind))
            elif self._is_typed:
                arrays.append(_converted(batch.column(at), batch.schema.field(at), kind))
            else:
                arrays.append(batch.column(at))
        return pa.RecordBatch.from_arrays([*arrays, *batch.columns[len(positions) :]], schema.names)

    def _keys(self, batch: pa.RecordBatch) -> list[_Key]:
        keys, before = [], Counter[str]()
        for name in map(fold, batch.schema.names[: batch.num_columns - len(self._added)]):
            keys.append((name, before[name]))
            before[name] += 1
        return keys


def as_text(column: pa.Array) -> pa.Array:
    """Lists and records become JSON, and bytes hexadecimal."""
    if "binary" not in str(column.type) and not pa.types.is_duration(column.type):
        with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
            return column.cast(pa.string())
    try:
        values = column.to_pylist()
    except (OverflowError, ValueError):  # Python has no time past the year 9999, but Arrow has
        values = column.cast(_with_times_as_text(column.type)).to_pylist()
    return pa.array(map(_spelled, values), pa.string())


def _with_times_as_text(kind: pa.DataType) -> pa.DataType:
    if types.is_struct(kind):
        return pa.struct([field.with_type(_with_times_as_text(field.type)) for field in kind])
    if types.is_map(kind):
        return pa.map_(_with_times_as_text(kind.key_type), _with_times_as_text(kind.item_type))
    if types.is_nested(kind):
        return pa.large_list(_with_times_as_text(kind.value_type))
    return pa.string() if types.is_temporal(kind) else kind


def _spelled(value: Any) -> str | None:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=_spelled)
    return None if value is None else value.hex() if isinstance(value, bytes) else str(value)


def _converted(column: pa.Array, field: pa.Field, kind: pa.DataType) -> pa.Array:
    if column.type == kind:
        return column
    if kind == pa.string():
        return as_text(column)
    column = _present(column) if is_untyped(field) else column
    is_blank = column.null_count == len(column)
    return pa.nulls(len(column), kind) if is_blank else column.cast(kind, safe=False)


def _present(cells: pa.Array) -> pa.Array:
    cells = pc.ascii_trim_whitespace(cells)
    return pc.if_else(pc.is_in(cells, pa.array(_MISSING)), pa.scalar(None, pa.string()), cells)


def _type_of_cells(cells: pa.Array) -> pa.DataType:
    values = _present(cells).drop_null()
    if not len(values):
        return pa.null()
    for pattern, kind in ((_WHOLE, pa.int64()), (_REAL, pa.float64())):
        if all(pc.all(pc.match_substring_regex(v, pattern)).as_py() for v in (values[:1], values)):
            return kind
    return pa.string()


def _common(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other or types.is_null(other):
        return one
    if types.is_null(one):
        return other
    both = (one, other)
    if all(types.is_integer(kind) and kind != pa.uint64() for kind in both):
        return pa.int64()
    if all(types.is_integer(kind) or types.is_floating(kind) for kind in both):
        return pa.float64()
    if all(map(types.is_timestamp, both)) and one.tz == other.tz:
        return max(both, key=lambda kind: ["s", "ms", "us", "ns"].index(kind.unit))
    if all(types.is_list(kind) and not types.is_nested(kind.value_type) for kind in both):
        return pa.list_(_common(one.value_type, other.value_type))
    return pa.string()
