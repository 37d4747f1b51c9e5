"""Reads a Parquet file with pyarrow, if that is sure to give the values that Spark would."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from spark_coreset.engines.plan import Reader
from spark_coreset.errors import CoresetError
from spark_coreset.readers.columnar import ParquetSource
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.source import Field, InputFile
from spark_coreset.readers.streams import plain_read_errors
from spark_coreset.readers.typed import spark_type
from spark_coreset.tables.roles import Batches

_NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"


class NeedsSpark(CoresetError):
    """An obstacle that Spark's own reader may not meet."""


class SparkColumn(NamedTuple):
    """A column as Spark sees it. `kind` is its type's `simpleString`, or None if it sees none."""

    name: str
    kind: str | None
    is_in_folders: bool = False


def read_share(
    file: InputFile, columns: Sequence[SparkColumn], dim: int, share: int = 0, shares: int = 1
) -> Batches:
    """Every `shares`-th run of the file's row groups. Rows have `dim` values."""
    try:
        reader = open_reader(file, columns, dim)
        for part in list(reader.parts())[share::shares]:
            yield from reader.read(part)
    except CoresetError as error:
        raise NeedsSpark(str(error)) from None


def open_reader(file: InputFile, columns: Sequence[SparkColumn], dim: int) -> Reader:
    with plain_read_errors(file):
        source = ParquetSource(file, ReadOptions())
    fields, constants = [], []
    for place, (name, kind, is_in_folders) in enumerate(columns):
        # Which of several alike Spark takes depends on its settings, so any doubt is left to it.
        alike = [at for at, own in enumerate(source.names) if own.lower() == name.lower()]
        if kind is None:
            if alike:
                raise CoresetError(f"{file.name} has a column {name!r} that other files lack.")
        elif is_in_folders and not alike:
            constants.append((place, _folder_value(dict(file.partition)[name], kind)))
        elif is_in_folders or [source.names[at] for at in alike] != [name] or "." in name:
            raise CoresetError(f"{file.name} has no one column of the plain name {name!r}.")
        elif spark_type(stored := source.types[alike[0]]) != kind:
            raise CoresetError(f"{file.name} holds {name!r} as {stored}, and Spark reads {kind}.")
        else:
            width = dim if kind.startswith(("array", "vector")) else None
            fields.append(Field(name, alike[0], is_op=kind == "string", width=width))
    if not fields:
        raise CoresetError("all the columns are folder names.")
    source.prepare(fields)
    return Reader(source, tuple(constants))


def _folder_value(text: str, kind: str) -> pa.Array:
    value = pa.array([None if text == _NULL_FOLDER else text], pa.string())
    try:
        return value.cast({"int": "int32", "bigint": "int64"}.get(kind, kind))
    except (ValueError, pa.ArrowException):  # Java reads more, such as "1d"
        raise CoresetError(f"a folder's name has {text!r} as a {kind}.") from None
