"""Columns whose type the file declares: those of Parquet, Arrow, ORC and Spark tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from pyarrow import types

from spark_coreset.errors import CoresetError
from spark_coreset.readers.cells import Record
from spark_coreset.readers.marks import text_columns
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.profile import Column, Kind
from spark_coreset.readers.source import Field
from spark_coreset.tables.features import feature_widths, numbers
from spark_coreset.tables.names import brief

_VECTOR_FIELDS = ["type", "size", "indices", "values"]  # how Spark stores an MLlib vector
_SPARK_TYPES = {
    "bool": "boolean",
    "int8": "tinyint",
    "int16": "smallint",
    "int32": "int",
    "int64": "bigint",
    "large_string": "string",
    "string_view": "string",
    "date32[day]": "date",
}


def leaf_fields(field: pa.Field) -> Iterator[pa.Field]:
    """A struct stands for its members, named `outer.inner`."""
    if _is_record(field.type):
        for member in field.flatten():
            yield from leaf_fields(member)
    else:
        yield field


def leaf_arrays(array: pa.Array) -> Iterator[pa.Array]:
    if _is_record(array.type):
        for member in array.flatten():
            yield from leaf_arrays(member)
    else:
        yield array


def kind_of(kind: pa.DataType) -> Kind:
    if isinstance(kind, pa.BaseExtensionType):
        return kind_of(kind.storage_type)
    if types.is_dictionary(kind):
        return kind_of(kind.value_type)
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return Kind.NUMBER
    if str(kind) in ("string", "large_string", "string_view"):
        return Kind.TEXT
    if _is_list(kind):
        return Kind.VECTOR if kind_of(kind.value_type) is Kind.NUMBER else Kind.OTHER
    return Kind.VECTOR if types.is_struct(kind) and not _is_record(kind) else Kind.OTHER


def spark_type(kind: pa.DataType) -> str:
    """Spark's name for a type that a feature, an op or a weight can have, or else Arrow's.

    A store that follows a table records these names, so they must not change.
    """
    if types.is_dictionary(kind):
        return spark_type(kind.value_type)
    if types.is_decimal(kind):
        return f"decimal({kind.precision},{kind.scale})"
    if types.is_timestamp(kind):
        return "timestamp" if kind.tz else "timestamp_ntz"
    if _is_list(kind):
        return f"array<{spark_type(kind.value_type)}>"
    # No other struct can be a feature.
    return "vector" if types.is_struct(kind) else _SPARK_TYPES.get(str(kind), str(kind))


def typed_column(name: str, array: pa.Array) -> Column:
    kind, array = kind_of(array.type), _plain(array)
    if kind is Kind.NUMBER:
        values = numbers(array, name)
        return Column(name, kind, values[np.isfinite(values)].tolist())
    if kind is Kind.TEXT:
        return Column(name, kind, [word for word in array.to_pylist() if word])
    if kind is Kind.VECTOR:
        return Column(name, kind, _lengths(array, name))
    return Column(name, kind)


def typed_columns(
    arrays: Sequence[pa.Array], fields: Sequence[Field], options: ReadOptions, where: str, row: int
) -> list[pa.Array]:
    """The arrays as a sketch takes them. Numbers that were stored as text are parsed."""
    columns = [_plain(array) for array in arrays]
    texts = [
        index
        for index, field in enumerate(fields)
        if not (field.is_op or (field.is_raw and options.decimal != ","))
        and kind_of(columns[index].type) is Kind.TEXT
    ]
    if texts:
        rows = zip(*(columns[index].to_pylist() for index in texts), strict=True)
        records = [Record(number, list(cells)) for number, cells in enumerate(rows, row)]
        parsed = [fields[index]._replace(position=at) for at, index in enumerate(texts)]
        for index, column in zip(texts, text_columns(records, parsed, options, where), strict=True):
            columns[index] = column
    return columns


def check_type(field: Field, kind: pa.DataType, source: str) -> None:
    if field.is_raw:  # preparing it checks it
        return
    if field.is_op:
        is_usable, need = kind_of(kind) is Kind.TEXT, "an operation is text"
        is_usable |= field.is_guard and kind_of(kind) is Kind.NUMBER  # it marks no deletes
        cure = "Pass signed counts with --weight-col"
    else:
        is_usable, need = kind_of(kind) is not Kind.OTHER, "that is not numeric"
        is_usable |= types.is_boolean(kind)
        cure = "Cast it, choose other columns with --columns, or for dates pass --prepare auto"
    if not is_usable and not types.is_null(kind):
        raise CoresetError(
            f"{source}: column {brief(field.name)} holds {kind}, but {need}. {cure}."
        )


def _is_list(kind: pa.DataType) -> bool:
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def _is_record(kind: pa.DataType) -> bool:
    return bool(types.is_struct(kind) and [field.name for field in kind] != _VECTOR_FIELDS)


def _plain(array: pa.Array) -> pa.Array:
    if isinstance(array, pa.ExtensionArray):
        return _plain(array.storage)
    return array.dictionary_decode() if types.is_dictionary(array.type) else array


def _lengths(array: pa.Array, name: str) -> list[int]:
    lengths: list[int] = []
    for row in range(min(len(array), 50)):
        try:
            lengths += filter(None, feature_widths([array.slice(row, 1)], [name]))
        except CoresetError:  # reported if the column is read
            lengths.append(0)
    return lengths
