"""Undoes Debezium's at-least-once delivery, as far as the events themselves allow.

An event can come again in three ways. Kafka resends the very record, with the same stamp of the
time at which Debezium made it. A restarted connector reads the log again, which gives the same log
position and a later stamp. A second snapshot sends every live row as if it were new.

Equal rows need not be repeats: those of one snapshot, or of one COPY, share a log position. So do
the changes of a transaction that MySQL has compressed, which may come back to a row's old values.
"""

from __future__ import annotations

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.types import MapType, StructType

from spark_coreset.errors import CoresetError
from spark_coreset.spark.feeds.mysql import without_failovers
from spark_coreset.spark.feeds.refusals import refusal

#: The envelope's stamps, finest first, and the nanoseconds in a unit of each.
STAMPS = {"ts_ns": 1, "ts_us": 10**3, "ts_ms": 10**6}

_TABLE = ("name", "db", "schema", "table")
#: The fields of `source` that give an event's place in the database's log.
_LOG_POSITION = ("lsn", "pos", "change_lsn", "commit_lsn", "scn")
#: Those that tell apart the events at one position.
_LOG_DETAIL = ("file", "row", "event_serial_no", "rs_id", "ssn", "row_id")
_OTHER_FIELDS = ("connector", "gtid", "sequence", "snapshot", "txId")
_SOURCE = (*_TABLE, *_LOG_POSITION, *_LOG_DETAIL, *_OTHER_FIELDS)
#: The rows of one log record are made within milliseconds, and a restart takes seconds.
_RESTART_NANOSECONDS = 10**9
#: More copies than this of a lone row, with no stamps to tell them apart, suggest a COPY.
_MOST_DELIVERIES = 3

_AMBIGUOUS = (
    "The Debezium feed has equal rows at one log position, and they could be repeated events or "
    "the rows of one COPY. If the table has a key, keep its columns in the events and pass them as "
    "key=. If not, keep the events' ts_ns, or give the table a key and start from a new snapshot."
)
_REVISITED = (
    "The Debezium feed changes one row several times at one log position, and has equal changes "
    "there that may or may not be repeats. In MySQL set binlog_transaction_compression=OFF. Then "
    "run verify --repair against the table, or build a new store from a snapshot."
)
_INCREMENTAL = (
    "The Debezium feed has an incremental snapshot, which sends rows that the store may already "
    "hold. If it does hold them, pass drop_incremental=True. If this is the table's first load, "
    "use an initial snapshot instead, or merge the feed into a Delta table and follow that."
)
_SECOND_SNAPSHOT = (
    "The Debezium feed has a snapshot that comes after other events of its table, so live rows "
    "would count twice. A snapshot starts again when it is cut short, and snapshot.mode can ask "
    "for more. Build a new store from the last snapshot and the events after it."
)


def with_origins(events: DataFrame, *, drop_incremental: bool) -> DataFrame:
    """`events` with `source` parsed, and with `stamp` in nanoseconds."""
    if events.isStreaming:
        raise CoresetError(
            "Repeated Debezium events can be dropped only within a batch. Call changes_from_feed "
            "inside foreachBatch, on each micro-batch."
        )
    fields = ", ".join(f"`{name}` string" for name in _SOURCE)
    stamps = [F.expr(f"try_multiply(try_cast({name} AS long), {n})") for name, n in STAMPS.items()]
    events = events.withColumns(
        {
            "source": F.from_json(_text(events, "source"), fields),
            "stamp": F.coalesce(*stamps),
            "has_fine_stamp": F.coalesce(*stamps[:-1]).isNotNull(),
        }
    )
    return events.where(~_is_incremental()) if drop_incremental else events


def without_repeats(events: DataFrame, key: Column | None) -> DataFrame:
    """Each event once. `fault` marks the copies that may or may not be repeats."""
    is_read, position, has_key = F.col("op") == "r", _position(), F.lit(key is not None)
    events = _placed(events, key)
    at_place = Window.partitionBy("scope", "place")
    events = events.withColumn(
        "is_shared", F.min("image").over(at_place) != F.max("image").over(at_place)
    )

    same = Window.partitionBy("scope", "place", "detail", "image")
    copies = same.orderBy("stamp", "is_new")
    gap = F.col("stamp") - F.lag("stamp").over(copies)
    is_resequenced = ~F.col("source.sequence").eqNullSafe(F.lag("source.sequence").over(copies))
    is_late = is_resequenced | (gap > _RESTART_NANOSECONDS)
    kind = (
        F.when(F.row_number().over(copies) == 1, "first")
        .when(F.col("has_fine_stamp") & (gap == 0), "resent")
        .when(position.isNull(), "twin")
        # A key can make the same change twice only if another change comes between.
        .when(has_key & ~F.col("is_shared"), "resent")
        .when(is_read, "twin")
        .when(is_late, F.when(has_key, "unknown").otherwise("replayed"))
        .when(F.col("has_fine_stamp"), "twin")
        .when(F.col("is_shared") | (F.row_number().over(copies) > _MOST_DELIVERIES), "unknown")
        .otherwise("resent")
    )
    events = events.withColumn("kind", kind)
    kinds = F.collect_set("kind").over(same)
    # A pause among twins looks just like a replay of them.
    is_ambiguous = (F.col("kind") == "unknown") | (
        F.array_contains(kinds, "twin") & F.array_contains(kinds, "replayed")
    )
    doubt = _AMBIGUOUS if key is None else _REVISITED
    fault = refusal((_is_incremental(), _INCREMENTAL), (is_ambiguous, doubt))
    events = events.withColumn("fault", fault)
    events = events.where(F.col("kind").isin("first", "twin") | F.col("fault").isNotNull())
    return without_failovers(events, ["scope", "image"])


def _placed(events: DataFrame, key: Column | None) -> DataFrame:
    """Adds `image`, a hash of the rows, and where they stand in the log: from coarse to fine,
    `scope`, `place` and `detail`. Copies of an event share a scope, so one shuffle serves."""
    position, table = _position(), _source(*_TABLE)
    image = F.sha2(F.to_json(F.array("op", _text(events, "before"), _text(events, "after"))), 256)
    detail = F.to_json(F.array(*_source(*_LOG_DETAIL)))
    owner = [] if key is None else [key]
    place = F.to_json(F.array(position, *table, F.col("source.file"), *(owner or [detail])))
    # A whole snapshot has one position, and must not go to one task.
    is_alone = (F.col("op") == "r") | position.isNull()
    place = F.when(is_alone, F.concat(place, image)).otherwise(place)
    transaction = F.concat("source.gtid", F.to_json(F.array(*table, *owner)))
    scope = F.coalesce(F.when(~is_alone, transaction), place)
    return events.withColumns({"scope": scope, "place": place, "detail": detail, "image": image})


def table_faults(events: DataFrame, other: tuple[Column, str]) -> DataFrame:
    """One `fault` for each table that a snapshot sends after any of its rows have come, or that
    has the `other` fault: an aggregate of its events, and the reason."""
    is_read = (F.col("op") == "r") & ~_is_incremental()
    snapshot = F.when(is_read, F.to_json(F.array(_position(), *_source("file", "txId"))))
    start = F.when(F.col("source.snapshot").startswith("first"), F.col("stamp"))
    last_read = F.max(F.when(is_read, F.col("stamp")))
    first_change = F.min(F.when(F.col("op").isin("c", "u", "d"), F.col("stamp")))
    # Only a real snapshot says that it is one, and all its rows share a position.
    snapshot = F.when(F.col("source.snapshot").isNotNull(), snapshot)
    is_second = F.max(is_read & F.col("is_new")) & (
        (F.min(snapshot) != F.max(snapshot))
        | (F.min(start) != F.max(start))
        | (first_change < last_read)
    )
    tables = events.groupBy(*_source(*_TABLE)).agg(
        refusal((is_second, _SECOND_SNAPSHOT), other).alias("fault")
    )
    return tables.select("fault").dropna()


def _is_incremental() -> Column:
    return F.lower("source.snapshot").eqNullSafe("incremental")


def _position() -> Column:
    return F.coalesce(*_source(*_LOG_POSITION))


def _source(*names: str) -> list[Column]:
    return [F.col("source")[name] for name in names]


def _text(events: DataFrame, part: str) -> Column:
    is_parsed = isinstance(events.schema[part].dataType, StructType | MapType)
    return F.to_json(part) if is_parsed else F.col(part).cast("string")
