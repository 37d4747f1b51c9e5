"""Turns other systems' change feeds into inserts and deletes.

An event that cannot be applied becomes a row whose operation holds the reason. The pass that
sketches the rows reports it, so checking a feed costs no pass of its own.
"""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import NumericType, StructType

from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import quoted, resolve
from spark_coreset.spark.feeds.envelopes import ENVELOPE_FEEDS, open_envelopes
from spark_coreset.tables.operations import REFUSAL_PREFIX

#: Delta's name, so that every feed is read with the same `op`.
CHANGE_TYPE = "_change_type"

#: Feeds with one row for each insert or delete, and the column that says which.
_FLAT_FEEDS = {
    "delta": CHANGE_TYPE,
    "iceberg": CHANGE_TYPE,
    "snowflake": "METADATA$ACTION",
    "dms": "Op",
}
_DMS_UPDATE = (
    "This DMS feed has an update (U), which lacks the old row, so the old row cannot be deleted. "
    "Turn on before images (BeforeImageSettings, with ColumnFilter all) and send each update as a "
    "delete and an insert, or use changes_between on two snapshots."
)


def changes_from_feed(
    df: DataFrame,
    feed: str,
    features: str | Sequence[str],
    *,
    schema: StructType | str | None = None,
    allow_nulls: bool = False,
) -> DataFrame:
    """A change feed as rows of `features` and `_change_type`, to be sketched with that `op`.

    Args:
        df: The feed, as its source gives it.
        feed: "debezium", "hudi", "iceberg", "snowflake", "dms" or "delta".
        features: The columns to keep, with the weight column if there is one.
        schema: The columns' types, where rows come as JSON text. By default all are numbers,
            read as doubles.
        allow_nulls: Accept an old row whose features are all null. By default that is taken for
            a feed that sends only keys, and is refused.
    """
    names, kind = _names(features), str(feed).lower()
    if not hasattr(type(df), "sparkSession"):
        raise CoresetError(f"A Spark DataFrame is needed, not a {type(df).__name__}.")
    if kind in ENVELOPE_FEEDS:
        return open_envelopes(df, kind, names, CHANGE_TYPE, schema=schema, allow_nulls=allow_nulls)
    if kind not in _FLAT_FEEDS:
        known = ", ".join(sorted([*ENVELOPE_FEEDS, *_FLAT_FEEDS]))
        raise CoresetError(f"feed is {feed!r}. Choose from: {known}.")
    op = quoted(resolve(df, _FLAT_FEEDS[kind]))
    if kind == "dms":
        op = F.when(F.upper(F.trim(op)) == "U", REFUSAL_PREFIX + _DMS_UPDATE).otherwise(op)
    return df.select(*_selected(df, names), op.alias(CHANGE_TYPE))


def changes_between(old: DataFrame, new: DataFrame, features: str | Sequence[str]) -> DataFrame:
    """The inserts and deletes that turn one snapshot into another, for a source with no feed.

    It reads and shuffles both. The result has `features` and `_change_type`.
    """
    names = _names(features)
    old, new = (_comparable(df, names) for df in (old, new))
    inserts = new.exceptAll(old).withColumn(CHANGE_TYPE, F.lit("insert"))
    return inserts.union(old.exceptAll(new).withColumn(CHANGE_TYPE, F.lit("delete")))


def _names(features: str | Sequence[str]) -> list[str]:
    names = [features] if isinstance(features, str) else list(features or ())
    if not names or not all(isinstance(name, str) for name in names):
        raise CoresetError(f"features is {features!r}. Give the names of one or more columns.")
    if len({name.casefold() for name in [*names, CHANGE_TYPE]}) <= len(names):
        raise CoresetError(f"features is {names}. Name each column once, and not {CHANGE_TYPE}.")
    return names


def _selected(df: DataFrame, names: list[str]) -> list[Column]:
    return [quoted(resolve(df, name)).alias(name) for name in names]


def _comparable(df: DataFrame, names: list[str]) -> DataFrame:
    """Left to itself, Spark would compare an integer with a float as two floats, and round it."""
    columns = _selected(df, names)
    fields = df.select(*columns).schema
    return df.select(
        *(
            column.cast("double").alias(field.name)
            if isinstance(field.dataType, NumericType)
            else column
            for column, field in zip(columns, fields, strict=True)
        )
    )
