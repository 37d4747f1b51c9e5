"""Turns other systems' change feeds into inserts and deletes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DecimalType, IntegralType, LongType, NullType, NumericType, StructType

from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import quoted, resolve
from spark_coreset.spark.feeds.envelopes import ENVELOPE_FEEDS, Envelopes
from spark_coreset.spark.feeds.refusals import CHANGE_TYPE, holds_only_key, refusal
from spark_coreset.spark.rereading import PLAIN, ROUNDED, Needs, rereadable
from spark_coreset.tables.names import fold

#: Feeds with one row for each insert or delete, and the column that says which.
_FLAT_FEEDS = {
    "delta": CHANGE_TYPE,
    "iceberg": CHANGE_TYPE,
    "snowflake": "METADATA$ACTION",
    "dms": "Op",
}
_DMS_UPDATE = (
    "This DMS feed has an update (U), which lacks the old row, so the old row cannot be deleted. "
    "Merge the feed into a Delta table and follow that. With a Kinesis or Kafka target, you can "
    "instead turn on BeforeImageSettings, and send each update as a delete and an insert."
)
_DMS_KEY_ONLY = (
    "This DMS feed has a delete that holds only its key, so that row cannot be deleted. Have the "
    "source log whole rows (REPLICA IDENTITY FULL in PostgreSQL, supplemental logging of all "
    "columns in Oracle), or merge the feed into a Delta table and follow that. If rows really are "
    "null in every feature, pass allow_nulls=True."
)


def changes_from_feed(
    df: DataFrame,
    feed: str,
    features: str | Sequence[str],
    *,
    schema: StructType | str | None = None,
    allow_nulls: bool = False,
    key: str | Sequence[str] | None = None,
    earlier: DataFrame | None = None,
    drop_incremental: bool = False,
) -> DataFrame:
    """Reads a change feed as inserts and deletes, to be sketched with `op="_change_type"`.

    Nothing runs until then. An event that cannot be applied makes that pass fail with the cure,
    even under `handle_invalid="skip"`.

    Args:
        df: The feed, as its source gives it.
        feed: "debezium", "hudi", "iceberg", "snowflake", "dms" or "delta".
        features: The columns to keep, with the weight column if there is one.
        schema: The columns' types, where rows come as JSON text. By default all are numbers,
            read as doubles, but a spec with `prepare` reads text, booleans and times too.
        allow_nulls: Accept an old row whose features are all null, and a row that leaves some
            out. By default that is taken for a feed that sends only keys, and is refused.
        key: The table's primary key. With it, Debezium's repeats are told exactly, and a key that
            Debezium or Hudi inserts or deletes twice over is refused.
        earlier: Debezium events that are already applied, in the same form as `df`. Repeats of
            them are dropped.
        drop_incremental: Drop the rows of Debezium's incremental snapshots, because the store
            already holds them. By default they are refused.

    Returns:
        A DataFrame of `features` and `_change_type`.

    Raises:
        CoresetError: If the feed is unknown, or a column is missing.
    """
    names, kind = _names(features), str(feed).lower()
    keys = _names(key, "key") if key else []
    for frame in (df, df if earlier is None else earlier):
        if not hasattr(type(frame), "sparkSession"):
            raise CoresetError(f"A Spark DataFrame is needed, not a {type(frame).__name__}.")
    if kind not in (*ENVELOPE_FEEDS, *_FLAT_FEEDS):
        known = ", ".join(sorted([*ENVELOPE_FEEDS, *_FLAT_FEEDS]))
        raise CoresetError(f"feed is {feed!r}. Choose from: {known}.")
    if kind != "debezium" and (earlier is not None or drop_incremental):
        raise CoresetError("earlier and drop_incremental are for Debezium alone. Leave them out.")
    if kind in ENVELOPE_FEEDS:
        envelopes = Envelopes(kind, names, keys, schema, allow_nulls, drop_incremental)
        return rereadable(partial(envelopes.changes, df, earlier))
    op = quoted(resolve(df, _FLAT_FEEDS[kind]))
    if kind == "dms":
        letter = F.upper(F.trim(op))
        row = {name: quoted(resolve(df, name)) for name in names}
        is_key_only = (letter == "D") & holds_only_key(row, keys) & F.lit(not allow_nulls)
        op = F.coalesce(refusal((letter == "U", _DMS_UPDATE), (is_key_only, _DMS_KEY_ONLY)), op)
    return df.select(*_selected(df, names), op.alias(CHANGE_TYPE))


def changes_between(old: DataFrame, new: DataFrame, features: str | Sequence[str]) -> DataFrame:
    """The inserts and deletes that turn one snapshot into another, for a source with no feed.

    It reads and shuffles both.

    Args:
        old: The table as it was.
        new: The table as it is.
        features: The columns to compare, with the weight column if there is one.

    Returns:
        A DataFrame of `features` and `_change_type`.

    Raises:
        CoresetError: If either snapshot lacks a column.
    """
    names = _names(features)
    was, now = _selected(old, names), _selected(new, names)
    return rereadable(partial(_difference, old.select(was), new.select(now)))


def _names(features: str | Sequence[str], what: str = "features") -> list[str]:
    names = [features] if isinstance(features, str) else list(features or ())
    if not names or not all(isinstance(name, str) for name in names):
        raise CoresetError(f"{what} is {features!r}. Give the names of one or more columns.")
    if len({name.casefold() for name in [*names, CHANGE_TYPE]}) <= len(names):
        raise CoresetError(f"{what} is {names}. Name each column once, and not {CHANGE_TYPE}.")
    return names


def _selected(df: DataFrame, names: list[str]) -> list[Column]:
    return [quoted(resolve(df, name)).alias(name) for name in names]


def _difference(old: DataFrame, new: DataFrame, needs: Needs) -> DataFrame:
    old, new = _comparable(old, new, needs), _comparable(new, old, needs)
    inserts = new.exceptAll(old).withColumn(CHANGE_TYPE, F.lit("insert"))
    return inserts.union(old.exceptAll(new).withColumn(CHANGE_TYPE, F.lit("delete")))


def _comparable(df: DataFrame, other: DataFrame, needs: Needs) -> DataFrame:
    """Left to itself, Spark would compare an integer with a float as two floats, and round it."""
    columns = []
    for field, twin in zip(df.schema, other.schema, strict=True):
        name, kinds = field.name, (field.dataType, twin.dataType)
        column, is_raw = quoted(name), needs.get(fold(name), PLAIN) != PLAIN
        is_exact = all(isinstance(kind, IntegralType | DecimalType) for kind in kinds)
        if is_raw and not all(isinstance(kind, NumericType) for kind in kinds):
            if len({k.simpleString() for k in kinds if not isinstance(k, NullType)}) > 1:
                raise CoresetError(
                    f"Column {name!r} is {kinds[0].simpleString()} in one snapshot and "
                    f"{kinds[1].simpleString()} in the other. Cast it to one type."
                )
        elif isinstance(field.dataType, NumericType) and not (is_raw and is_exact):
            is_wide = any(isinstance(kind, LongType | DecimalType) for kind in kinds)
            marks = ROUNDED if is_wide and not is_raw else {}
            column = column.cast("double").alias(name, metadata=marks)
        columns.append(column)
    return df.select(columns)
