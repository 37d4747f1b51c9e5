"""Reads Debezium's and Hudi's events, which hold an `op`, a row `before` and a row `after`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import quoted, resolve
from spark_coreset.spark.feeds import mysql, repeats
from spark_coreset.spark.feeds.images import Image, with_images
from spark_coreset.spark.feeds.refusals import CHANGE_TYPE, any_of, holds_only_key, refusal
from spark_coreset.spark.rereading import ROUNDED, Needs


@dataclass(frozen=True)
class _Dialect:
    name: str
    inserting: tuple[str, ...]
    ignored: tuple[str, ...]
    spells_out_nulls: bool
    old_row_setting: str
    decimals_cure: str


ENVELOPE_FEEDS = {
    "debezium": _Dialect(
        "Debezium",
        inserting=("c", "r", "u"),
        ignored=("m",),
        spells_out_nulls=True,
        old_row_setting="In PostgreSQL run ALTER TABLE ... REPLICA IDENTITY FULL, and in MySQL "
        "set binlog_row_image=FULL.",
        decimals_cure="For Debezium's decimals, set decimal.handling.mode to double or string.",
    ),
    "hudi": _Dialect(
        "Hudi",
        inserting=("i", "u"),
        ignored=(),
        spells_out_nulls=False,
        old_row_setting="Set hoodie.table.cdc.supplemental.logging.mode=data_before_after.",
        decimals_cure="Hudi may log a decimal as its bytes: keep the feature in a double column, "
        "or pass two snapshots to changes_between.",
    ),
}
_DELETING = ("u", "d")
_PARTS = ("op", "before", "after", "source", *repeats.STAMPS)
_TRUNCATE = (
    "The feed has a truncate, which does not list the rows that it removed. Build a new store "
    "from a snapshot, and have the source use DELETE in place of TRUNCATE. Do not hide truncates "
    "with skipped.operations: set it to none."
)
_KEY_TWICE = (
    "The feed inserts a key that is already there, or deletes one that is gone, so events were "
    "lost or repeated. A truncate is lost unless skipped.operations=none. Mend the feed, then "
    "run verify --repair against the table, or build a new store from a snapshot."
)
_OTHER_VALUES = (
    "The feed deletes a row with other values than it gave that key, so events were lost or "
    "repeated, or a snapshot rounded them, as MySQL's does for a FLOAT. Mend the feed, then run "
    "verify --repair against the table, or build a new store from a snapshot."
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

    def changes(self, df: DataFrame, earlier: DataFrame | None, needs: Needs) -> DataFrame:
        """One row for each image that an event inserts or deletes."""
        events = _events(df).withColumn("is_new", F.lit(True))
        if "source" not in events.columns:
            if earlier is not None:
                raise CoresetError(
                    "These events have no `source`, so a repeat of an earlier one cannot be told "
                    "from a new row. Keep that field, or leave `earlier` out."
                )
            events = events.withColumn("fault", F.lit(None).cast("string"))
            return self._rows(*with_images(events, self.names, self.key, self.schema, needs))
        if earlier is not None:
            events = events.unionByName(_events(earlier).withColumn("is_new", F.lit(False)))
        events = repeats.with_origins(events, drop_incremental=self.drop_incremental)
        events, before, after = with_images(events, self.names, self.key, self.schema, needs)
        key = F.when(F.col("op") == "d", before.key).otherwise(after.key) if self.key else None
        faults = repeats.table_faults(events, mysql.short_floats(after)).toDF(CHANGE_TYPE)
        rows = self._rows(repeats.without_repeats(events.drop("schema"), key), before, after)
        return rows.unionByName(faults, allowMissingColumns=True)

    def _rows(self, events: DataFrame, before: Image, after: Image) -> DataFrame:
        op, inserting = F.col("op"), ENVELOPE_FEEDS[self.feed].inserting
        sides = [
            _side(before, F.when(op.isin(*_DELETING), "delete")),
            _side(after, F.when(op.isin(*inserting), "insert")),
        ]
        fault = F.coalesce(self._fault(before, after), "fault").alias("fault")
        rows = events.select("is_new", "op", fault, F.inline(F.array(*sides)))
        if self.key:
            rows = _with_keys_checked(rows)
        rows = rows.withColumn("change", F.coalesce("fault", "change"))
        rows = rows.where("is_new AND change IS NOT NULL")
        features = [
            F.col("features")[name].alias(name, metadata=ROUNDED if name in after.rounded else {})
            for name in self.names
        ]
        return rows.select(*features, F.col("change").alias(CHANGE_TYPE))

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
        not_a_number = (
            "The feed has a feature value that is not a plain number of its type. "
            f"{dialect.decimals_cure} For arrays or booleans, pass the rows' schema. Text and "
            "dates need a spec with prepare, and changes that are passed on as they were given, "
            "or whose schema names their text and date columns."
        )
        inserts = op.isin(*dialect.inserting)
        is_known = inserts | op.isin(*_DELETING, *dialect.ignored)
        return refusal(
            (op == "t", _TRUNCATE),
            (op.isNull() | ~is_known | (inserts & F.col("after").isNull()), unreadable),
            (before.is_garbled | after.is_garbled, not_a_number),
            *((image.raw_fault.isNotNull(), image.raw_fault) for image in (before, after)),
            (inserts & lacks_field, no_field),
            (op.isin(*_DELETING) & lacks_old_row, no_old_row),
        )


def _with_keys_checked(rows: DataFrame) -> DataFrame:
    """In any order, a key's changes add up to one old row out and one new row in, at most."""
    sign = F.when(F.col("change") == "insert", 1).when(F.col("change") == "delete", -1)
    rows = rows.withColumn("values", F.to_json("features"))
    of_key, of_values = Window.partitionBy("key"), Window.partitionBy("key", "values")
    is_first = F.row_number().over(of_values.orderBy("change")) == 1
    rows = rows.withColumn("net", F.when(is_first, F.sum(sign).over(of_values)))
    come = F.sum(F.greatest(F.col("net"), F.lit(0))).over(of_key)
    go = F.sum(F.greatest(-F.col("net"), F.lit(0))).over(of_key)
    is_from_snapshot = F.max(F.col("op") == "r").over(of_key)  # so it had no row before
    is_unmatched = (come > 1) | (go > F.when(is_from_snapshot, 0).otherwise(1))
    fault = refusal((F.abs(come - go) > 1, _KEY_TWICE), (is_unmatched, _OTHER_VALUES))
    return rows.withColumn("fault", F.coalesce("fault", fault))


def _side(image: Image, change: Column) -> Column:
    features = F.struct(*(value.alias(name) for name, value in image.features.items()))
    return F.struct(features.alias("features"), image.key.alias("key"), change.alias("change"))


def _events(df: DataFrame) -> DataFrame:
    """The envelope's parts as columns, less tombstones, from any of the forms it comes in."""
    types = {field.name.lower(): field.dataType for field in df.schema}
    has_schema = isinstance(types.get("schema"), StructType)
    for wrapper in ("payload", "value"):
        if "op" not in types and isinstance(types.get(wrapper), StructType):
            beside = [resolve(df, "schema")] if has_schema else []
            return _events(df.select(resolve(df, wrapper) + ".*", *beside))
    if "op" not in types and "value" in types:
        # Kafka's JSON, with or without the converter's schema around it.
        parts = ", ".join(f"{part} string" for part in _PARTS)
        text = quoted(resolve(df, "value")).cast("string")
        event = F.from_json(text, f"{parts}, payload struct<{parts}>, schema string")
        events = df.where(text.isNotNull() & ~F.trim(text).isin("", "null")).select(
            *(F.coalesce(event[part], event["payload"][part]).alias(part) for part in _PARTS),
            event["schema"].alias("schema"),
        )
    else:
        required = ["op", "after" if "before" not in types else "before"]
        present = [part for part in _PARTS if part in types or part in required]
        absent = [part for part in _PARTS if part not in (*present, "source")]
        events = df.select(
            *(quoted(resolve(df, part)).alias(part) for part in present),
            *(F.lit(None).cast("string").alias(part) for part in absent),
            (F.to_json(resolve(df, "schema")) if has_schema else F.lit("{}")).alias("schema"),
        ).where("op IS NOT NULL OR before IS NOT NULL OR after IS NOT NULL")
    return events.withColumn("op", F.lower(F.trim("op")))
