"""Reads the features of an event's old or new row, from a struct or from JSON text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, StructType

from spark_coreset.spark.columns import backticked, resolve
from spark_coreset.spark.feeds.refusals import any_of


class Image(NamedTuple):
    """Expressions for one side of an event."""

    features: dict[str, Column]  # doubles, or arrays of them
    key: Column  # as text
    is_garbled: Column  # a value is there, and is not a number
    lacks_field: list[Column]  # for each feature: it is not even named
    types: dict[str, DataType]  # of the features, where they are declared


class _Field(NamedTuple):
    sent: str  # SQL for the value as it came
    typed: str  # and as the source's column has it
    is_absent: Column


def with_images(
    events: DataFrame, names: Sequence[str], key: Sequence[str], schema: StructType | str | None
) -> tuple[DataFrame, Image, Image]:
    """`events` with its JSON parsed, and its rows before and after."""
    if isinstance(events.schema["after"].dataType, StructType):
        declared = events.select("after.*")
    else:
        declared = events.select(F.from_json(F.lit("{}"), schema or StructType()).alias("row"))
        declared = declared.select("row.*")
    known = declared.schema
    types = {name: known[resolve(declared, name)].dataType for name in names if known.names}

    images = []
    for side in ("before", "after"):
        if isinstance(events.schema[side].dataType, StructType):
            row = events.select(f"{side}.*")
            fields = {name: _struct_field(row, side, name) for name in {*names, *key}}
        else:
            events = _with_json_parsed(events, side)
            fields = {name: _json_field(side, name, types.get(name)) for name in {*names, *key}}
        images.append(_image(fields, names, key, types))
    return events, images[0], images[1]


def _image(
    fields: dict[str, _Field], names: Sequence[str], key: Sequence[str], types: dict[str, DataType]
) -> Image:
    features, garbled = {}, []
    for name in names:
        kind = "array<double>" if isinstance(types.get(name), ArrayType) else "double"
        features[name] = F.expr(f"try_cast({fields[name].typed} AS {kind})")
        garbled.append(F.expr(fields[name].sent).isNotNull() & features[name].isNull())
    parts = [F.expr(f"cast({fields[name].sent} AS string)") for name in key]
    return Image(
        features,
        F.to_json(F.array(*parts)) if parts else F.lit(""),
        any_of(garbled),
        [fields[name].is_absent for name in names],
        types,
    )


def _struct_field(row: DataFrame, side: str, name: str) -> _Field:
    """An inferred schema may leave a feature out of the old row."""
    if side == "before" and name.casefold() not in map(str.casefold, row.columns):
        return _Field("NULL", "NULL", F.lit(True))
    field = f"{side}.{backticked(resolve(row, name))}"
    return _Field(field, field, F.lit(False))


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
