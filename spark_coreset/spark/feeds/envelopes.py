"""Reads Debezium's and Hudi's events, which hold an `op`, a row `before` and a row `after`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import and_

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, StringType, StructField, StructType

from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import quoted, resolve
from spark_coreset.tables.operations import REFUSAL_PREFIX


@dataclass(frozen=True)
class _Dialect:
    inserting: tuple[str, ...]
    ignored: tuple[str, ...]
    old_row_setting: str


ENVELOPE_FEEDS = {
    "debezium": _Dialect(
        inserting=("c", "r", "u"),
        ignored=("m",),
        old_row_setting="In PostgreSQL run ALTER TABLE ... REPLICA IDENTITY FULL, and in MySQL "
        "set binlog_row_image=FULL.",
    ),
    "hudi": _Dialect(
        inserting=("i", "u"),
        ignored=(),
        old_row_setting="Set hoodie.table.cdc.supplemental.logging.mode=data_before_after.",
    ),
}
_DELETING = ("u", "d")
_TRUNCATE = (
    "The feed has a truncate, which does not list the rows that it removed. Build a new store "
    "from a snapshot, and have the source use DELETE in place of TRUNCATE. Do not hide truncates "
    "with skipped.operations: set it to none."
)
_PARTS = ("op", "before", "after", "source")
#: The fields of Debezium's `source` that give an event's place in the database's log.
_LOG_POSITION = ("lsn", "pos", "change_lsn", "scn")
#: Those that tell apart the events at one position. Others, such as `sequence`, vary on a replay.
_LOG_DETAIL = ("db", "schema", "table", "file", "row", "event_serial_no", "rs_id", "ssn")
_NOT_A_NUMBER = (
    "The feed has a feature value that is not a plain number. For Debezium's decimals, set "
    "decimal.handling.mode to double or string. For arrays or booleans, pass the rows' schema."
)


def open_envelopes(
    df: DataFrame,
    feed: str,
    names: list[str],
    op_name: str,
    *,
    schema: StructType | str | None,
    allow_nulls: bool,
) -> DataFrame:
    """One row for each image that an event inserts or deletes."""
    dialect = ENVELOPE_FEEDS[feed]
    events = _without_repeats(_events(df))
    schema = schema or StructType([StructField(name, StringType()) for name in names])
    events = events.select("op", *(_parsed(events, side, schema) for side in ("before", "after")))
    before, after, is_garbled = _images(events, names)

    op = F.lower(F.trim(F.col("op")))
    lacks_old_row = F.col("before").isNull()
    if not allow_nulls:
        lacks_old_row |= reduce(and_, (value.isNull() for value in before))
    no_old_row = (
        f"The {feed.title()} feed has an update or a delete whose old row is missing or holds "
        f"only its key, so that row cannot be deleted. {dialect.old_row_setting} If old rows "
        "really are null in every feature, pass allow_nulls=True."
    )
    unknown = F.format_string(
        f"The {feed.title()} feed has an event that cannot be read: its op is %.20s. Check that "
        "the feed is of that kind, and that its events are whole.",
        F.col("op"),
    )
    refusal = (
        F.when(op == "t", _TRUNCATE)
        .when(op.isNull() | ~op.isin(*dialect.inserting, *_DELETING, *dialect.ignored), unknown)
        .when(is_garbled, _NOT_A_NUMBER)
        .when(op.isin(*_DELETING) & lacks_old_row, no_old_row)
    )
    deletion = F.coalesce(
        F.concat(F.lit(REFUSAL_PREFIX), refusal), F.when(op.isin(*_DELETING), "delete")
    )
    insertion = F.when(op.isin(*dialect.inserting), "insert")
    rows = [
        F.struct(*(value.alias(name) for value, name in zip(image, names, strict=True)), change)
        for image, change in [(before, deletion.alias(op_name)), (after, insertion.alias(op_name))]
    ]
    changes = events.select(F.explode(F.array(*rows)).alias("row")).select("row.*")
    return changes.where(quoted(op_name).isNotNull())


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
        return df.where(text.isNotNull()).select(
            *(F.coalesce(event[part], event["payload"][part]).alias(part) for part in _PARTS)
        )
    required = ["op", "after" if "before" not in types else "before"]
    present = [part for part in _PARTS if part in types or part in required]
    events = df.select(*(quoted(resolve(df, part)).alias(part) for part in present))
    for side in {"before", "after"}.difference(present):
        events = events.withColumn(side, F.lit(None).cast("string"))
    return events.where("op IS NOT NULL OR before IS NOT NULL OR after IS NOT NULL")


def _without_repeats(events: DataFrame) -> DataFrame:
    """Debezium may deliver an event twice. A repeat has the same rows and the same log position."""
    if "source" not in events.columns:
        return events
    if events.isStreaming:
        raise CoresetError(
            "Repeated Debezium events can be dropped only within a batch. Call changes_from_feed "
            "inside foreachBatch, on each micro-batch."
        )
    text = {
        field.name: F.to_json(field.name)
        if isinstance(field.dataType, StructType)
        else F.col(field.name).cast("string")
        for field in events.schema
    }
    source = text.pop("source")
    position = F.coalesce(*(F.get_json_object(source, f"$.{name}") for name in _LOG_POSITION))
    detail = (F.get_json_object(source, f"$.{name}") for name in _LOG_DETAIL)
    copy = F.row_number().over(Window.partitionBy(position, *detail, *text.values()).orderBy("op"))
    # All the rows of a snapshot share one position, so equal ones there are not repeats.
    is_repeat = (copy > 1) & position.isNotNull() & (F.col("op") != "r")
    return events.withColumn("repeat", is_repeat).where("repeat IS NULL OR NOT repeat")


def _parsed(events: DataFrame, side: str, schema: StructType | str) -> Column:
    if isinstance(events.schema[side].dataType, StructType):
        return F.col(side)
    return F.from_json(F.col(side).cast("string"), schema).alias(side)


def _images(events: DataFrame, names: list[str]) -> tuple[list[Column], list[Column], Column]:
    """Each feature before and after, and whether any of them is text that is not a number.

    Inferred schemas may type the two sides differently, or leave a feature out of the old row.
    """
    old_row, new_row = (events.select(f"{side}.*") for side in ("before", "after"))
    old_names = set(map(str.casefold, old_row.columns))
    before: list[Column] = []
    after: list[Column] = []
    is_garbled = F.lit(False)
    for name in names:
        is_array = isinstance(new_row.schema[resolve(new_row, name)].dataType, ArrayType)
        kind = "array<double>" if is_array else "double"
        for side, row, image in [("before", old_row, before), ("after", new_row, after)]:
            is_sent = side == "after" or name.casefold() in old_names
            field = f"{side}.`{resolve(row, name).replace('`', '``')}`" if is_sent else "NULL"
            image.append(F.expr(f"try_cast({field} AS {kind})"))
            is_garbled |= F.expr(field).isNotNull() & image[-1].isNull()
    return before, after, is_garbled
