"""Reads the features of an event's old or new row, from a struct or from JSON text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.types import ArrayType, DataType, StructType

from spark_coreset.spark.columns import resolve
from spark_coreset.spark.feeds.raw_values import cell, connect_columns, read_cells
from spark_coreset.spark.feeds.refusals import any_of
from spark_coreset.spark.rereading import PLAIN, RAW, Needs
from spark_coreset.sql.steps import backticked
from spark_coreset.tables.names import fold

#: Spark casts none of these to a double.
_NO_NUMBERS = (T.DateType, T.TimestampNTZType, T.BinaryType)


class Image(NamedTuple):
    """Expressions for one side of an event."""

    features: dict[str, Column]  # raw where they are needed so, and otherwise `numbers`
    numbers: dict[str, Column]  # doubles, or arrays of them
    rounded: list[str]  # the features that are doubles, though they may be more than that
    key: Column  # as text
    is_garbled: Column  # a value is there, and is not a number
    raw_fault: Column  # why a raw value cannot be read, or null
    lacks_field: list[Column]  # for each feature: it is not even named
    types: dict[str, DataType]  # of the features, where they are declared


class _Field(NamedTuple):
    sent: str  # SQL for the value as it came
    typed: str  # and as the source's column has it
    is_absent: Column
    carrier: DataType = T.StringType()  # the type of `sent`


def with_images(
    events: DataFrame,
    names: Sequence[str],
    key: Sequence[str],
    schema: StructType | str | None,
    needs: Needs,
) -> tuple[DataFrame, Image, Image]:
    """`events` with its JSON parsed, and its rows before and after."""
    declared = events.select(F.from_json(F.lit("{}"), schema or StructType()).alias("row"))
    declared = declared.select("row.*")
    stated = {fold(field.name): field.dataType for field in declared.schema}
    if isinstance(events.schema["after"].dataType, StructType):
        declared = events.select("after.*")
    known = declared.schema
    types = {name: known[resolve(declared, name)].dataType for name in names if known.names}

    scalars = [name for name in names if not isinstance(types.get(name), ArrayType)]
    if any(isinstance(stated.get(fold(name)), (T.StringType, *_NO_NUMBERS)) for name in names):
        # A column that is stated to be a number stays one, since it may be the weight.
        usual = [fold(n) for n in scalars if not isinstance(stated.get(fold(n)), T.NumericType)]
        needs = {**dict.fromkeys(usual, RAW), **needs}
    raw = [name for name in names if needs.get(fold(name), PLAIN) != PLAIN]
    if raw:
        events = events.withColumn("described", connect_columns())

    images = []
    for side in ("before", "after"):
        if isinstance(events.schema[side].dataType, StructType):
            row = events.select(f"{side}.*")
            fields = {name: _struct_field(row, side, name) for name in {*names, *key}}
        else:
            events = _with_json_parsed(events, side)
            fields = {name: _json_field(side, name, types.get(name)) for name in {*names, *key}}
        if raw:
            cells = [
                cell(n, fields[n].sent, fields[n].carrier, stated.get(fold(n)), needs[fold(n)])
                for n in raw
            ]
            events = events.withColumn(f"{side}_raw", read_cells(cells, F.col("described")))
        images.append(_image(fields, names, key, types, raw, F.col(f"{side}_raw")))
    return events, images[0], images[1]


def _image(
    fields: dict[str, _Field],
    names: Sequence[str],
    key: Sequence[str],
    types: dict[str, DataType],
    raw: list[str],
    cells: Column,
) -> Image:
    numbers = {name: _number(fields[name], types.get(name)) for name in names}
    features = numbers | {name: cells[place]["text"] for place, name in enumerate(raw)}
    plain = [name for name in names if name not in raw]
    whole = T.FloatType | T.DoubleType | T.BooleanType | T.IntegerType | T.ShortType | ArrayType
    parts = [F.expr(f"cast({fields[name].sent} AS string)") for name in key]
    return Image(
        features,
        numbers,
        [name for name in plain if not isinstance(types.get(name), whole)],
        F.to_json(F.array(*parts)) if parts else F.lit(""),
        any_of(F.expr(fields[name].sent).isNotNull() & numbers[name].isNull() for name in plain),
        F.array_min(cells["fault"]) if raw else F.lit(None).cast("string"),
        [fields[name].is_absent for name in names],
        types,
    )


def _number(field: _Field, kind: DataType | None) -> Column:
    typed = "NULL" if isinstance(kind, _NO_NUMBERS) else field.typed
    wanted = "array<double>" if isinstance(kind, ArrayType) else "double"
    return F.expr(f"try_cast({typed} AS {wanted})")


def _struct_field(row: DataFrame, side: str, name: str) -> _Field:
    """An inferred schema may leave a feature out of the old row."""
    if side == "before" and name.casefold() not in map(str.casefold, row.columns):
        return _Field("NULL", "NULL", F.lit(True))
    own = resolve(row, name)
    field = f"{side}.{backticked(own)}"
    return _Field(field, field, F.lit(False), row.schema[own].dataType)


def _with_json_parsed(events: DataFrame, side: str) -> DataFrame:
    """As text by name. Given a schema, Spark would read a value that does not suit it as null."""
    events = events.withColumn(side, F.from_json(F.col(side).cast("string"), "map<string, string>"))
    return events.withColumn(f"{side}_names", F.transform(F.map_keys(side), lambda n: F.lower(n)))


def _json_field(side: str, name: str, kind: DataType | None) -> _Field:
    # In hexadecimal, a name is only text, whatever it holds and however the session reads escapes.
    text = f"cast(X'{name.encode().hex()}' AS string)"
    place = f"cast(array_position({side}_names, lower({text})) AS int)"
    sent = f"coalesce(try_element_at({side}, {text}), get(map_values({side}), {place} - 1))"
    typed = f"from_json({sent}, 'array<string>')" if isinstance(kind, ArrayType) else sent
    if kind is not None:
        typed = f"try_cast({typed} AS {kind.simpleString()})"
    return _Field(sent, typed, F.expr(f"{place} = 0"))
