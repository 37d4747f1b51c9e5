"""Reads Debezium's and Hudi's events, which hold an `op`, a row `before` and a row `after`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import quoted, resolve
from spark_coreset.spark.feeds import repeats
from spark_coreset.spark.feeds.images import Image, with_images
from spark_coreset.spark.feeds.refusals import CHANGE_TYPE, any_of, holds_only_key, refusal


@dataclass(frozen=True)
class _Dialect:
    name: str
    inserting: tuple[str, ...]
    ignored: tuple[str, ...]
    spells_out_nulls: bool
    old_row_setting: str


ENVELOPE_FEEDS = {
    "debezium": _Dialect(
        "Debezium",
        inserting=("c", "r", "u"),
        ignored=("m",),
        spells_out_nulls=True,
        old_row_setting="In PostgreSQL run ALTER TABLE ... REPLICA IDENTITY FULL, and in MySQL "
        "set binlog_row_image=FULL.",
    ),
    "hudi": _Dialect(
        "Hudi",
        inserting=("i", "u"),
        ignored=(),
        spells_out_nulls=False,
        old_row_setting="Set hoodie.table.cdc.supplemental.logging.mode=data_before_after.",
    ),
}
_DELETING = ("u", "d")
_PARTS = ("op", "before", "after", "source", *repeats.STAMPS)
_TRUNCATE = (
    "The feed has a truncate, which does not list the rows that it removed. Build a new store "
    "from a snapshot, and have the source use DELETE in place of TRUNCATE. Do not hide truncates "
    "with skipped.operations: set it to none."
)
_NOT_A_NUMBER = (
    "The feed has a feature value that is not a plain number of its type. For Debezium's decimals, "
    "set decimal.handling.mode to double or string. For arrays or booleans, pass the rows' schema."
)
_KEY_TWICE = (
    "The feed inserts a key that is already there, or deletes one that is gone, so events were "
    "lost or repeated. A truncate is lost unless skipped.operations=none. Mend the feed, then "
    "run verify --repair against the table, or build a new store from a snapshot."
)


@dataclass(frozen=True)
class Envelopes:
    """How to open one feed's events. `changes_from_feed` documents the fields."""

    feed: str
    names: Sequence[str]
    key: Sequence[str]
    schema: StructType | str | None
    allow_nulls: bool
    drop_incremental: bool

    def changes(self, df: DataFrame, earlier: DataFrame | None) -> DataFrame:
        """One row for each image that an event inserts or deletes."""
        events = _events(df).withColumn("is_new", F.lit(True))
        if "source" not in events.columns:
            if earlier is not None:
                raise CoresetError(
                    "These events have no `source`, so a repeat of an earlier one cannot be told "
                    "from a new row. Keep that field, or leave `earlier` out."
                )
            return self._rows(events.withColumn("fault", F.lit(None).cast("string")))
        if earlier is not None:
            events = events.unionByName(_events(earlier).withColumn("is_new", F.lit(False)))
        events = repeats.with_origins(events, drop_incremental=self.drop_incremental)
        rows = self._rows(repeats.without_repeats(events, has_key=bool(self.key)))
        faults = repeats.second_snapshots(events).toDF(CHANGE_TYPE)
        return rows.unionByName(faults, allowMissingColumns=True)

    def _rows(self, events: DataFrame) -> DataFrame:
        events, before, after = with_images(events, self.names, self.key, self.schema)
        op, inserting = F.col("op"), ENVELOPE_FEEDS[self.feed].inserting
        sides = [
            _side(before, F.when(op.isin(*_DELETING), "delete")),
            _side(after, F.when(op.isin(*inserting), "insert")),
        ]
        fault = F.coalesce(self._fault(before, after), "fault").alias("fault")
        rows = events.select("is_new", fault, F.inline(F.array(*sides)))
        change = F.coalesce("fault", "change")
        if self.key:
            net = F.sum(
                F.when(F.col("change") == "insert", 1).when(F.col("change") == "delete", -1)
            )
            is_lost = F.abs(net.over(Window.partitionBy("key"))) > 1
            change = F.coalesce("fault", refusal((is_lost, _KEY_TWICE)), "change")
        rows = rows.withColumn("change", change).where("is_new AND change IS NOT NULL")
        return rows.select("features.*", F.col("change").alias(CHANGE_TYPE))

    def _fault(self, before: Image, after: Image) -> Column:
        op, dialect = F.col("op"), ENVELOPE_FEEDS[self.feed]
        lacks_old_row, lacks_field = F.col("before").isNull(), F.lit(False)
        if not self.allow_nulls:
            lacks_old_row |= holds_only_key(before.features, self.key)
            if dialect.spells_out_nulls:
                lacks_old_row |= any_of(before.lacks_field)
                lacks_field = any_of(after.lacks_field)
            else:
                lacks_field = ~any_of(~absent for absent in after.lacks_field)
        unreadable = F.format_string(
            f"The {dialect.name} feed has an event that cannot be read: its op is %.20s. Check "
            "that the feed is of that kind, and that its events are whole.",
            op,
        )
        no_old_row = (
            f"The {dialect.name} feed has an update or a delete whose old row is missing or holds "
            f"only its key, so that row cannot be deleted. {dialect.old_row_setting} If old rows "
            "really are null in every feature, pass allow_nulls=True."
        )
        no_field = (
            f"The {dialect.name} feed has a row that lacks one of the fields {list(self.names)}. "
            "Check the names, and that the batch holds one table's events. If a field is left out "
            "when it is null, pass allow_nulls=True."
        )
        inserts = op.isin(*dialect.inserting)
        is_known = inserts | op.isin(*_DELETING, *dialect.ignored)
        return refusal(
            (op == "t", _TRUNCATE),
            (op.isNull() | ~is_known | (inserts & F.col("after").isNull()), unreadable),
            (before.is_garbled | after.is_garbled, _NOT_A_NUMBER),
            (inserts & lacks_field, no_field),
            (op.isin(*_DELETING) & lacks_old_row, no_old_row),
        )


def _side(image: Image, change: Column) -> Column:
    features = F.struct(*(value.alias(name) for name, value in image.features.items()))
    return F.struct(features.alias("features"), image.key.alias("key"), change.alias("change"))


def _events(df: DataFrame) -> DataFrame:
    """The envelope's parts as columns, less tombstones, from any of the forms it comes in."""
    types = {field.name.lower(): field.dataType for field in df.schema}
    for wrapper in ("payload", "value"):
        if "op" not in types and isinstance(types.get(wrapper), StructType):
            return _events(df.select(resolve(df, wrapper) + ".*"))
    if "op" not in types and "value" in types:
        # Kafka's JSON, with or without the converter's schema around it.
        parts = ", ".join(f"{part} string" for part in _PARTS)
        text = quoted(resolve(df, "value")).cast("string")
        event = F.from_json(text, f"{parts}, payload struct<{parts}>")
        events = df.where(text.isNotNull() & ~F.trim(text).isin("", "null")).select(
            *(F.coalesce(event[part], event["payload"][part]).alias(part) for part in _PARTS)
        )
    else:
        required = ["op", "after" if "before" not in types else "before"]
        present = [part for part in _PARTS if part in types or part in required]
        absent = [part for part in _PARTS if part not in (*present, "source")]
        events = df.select(
            *(quoted(resolve(df, part)).alias(part) for part in present),
            *(F.lit(None).cast("string").alias(part) for part in absent),
        ).where("op IS NOT NULL OR before IS NOT NULL OR after IS NOT NULL")
    return events.withColumn("op", F.lower(F.trim("op")))
