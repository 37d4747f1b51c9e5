"""Reads an event's value as text, which `prepare` takes as it would the table's own type.

A row's values go through a few steps as one array. Written out for each column, those steps made a
plan that took Spark minutes to compile.
"""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_coreset.spaces.preparation import unreadable

#: As much of Kafka Connect's description of an envelope as gives its columns' types.
_CONNECT_SCHEMA = (
    "fields array<struct<fields: array<struct<field: string, type: string, name: string>>>>"
)
_DEBEZIUM, _CONNECT = "io.debezium.time.", "org.apache.kafka.connect.data."
_DATES = (_DEBEZIUM + "Date", _CONNECT + "Date")
_DAY = 86_400 * 10**6
#: The microseconds in a unit of each `Timestamp`, and of each `Time` of day.
_UNITS = {_DEBEZIUM: 1000, _CONNECT: 1000, _DEBEZIUM + "Micro": 1, _DEBEZIUM + "Nano": None}
_YEARS_1_TO_9999 = -719_162 * _DAY, 2_932_897 * _DAY - 1
_UNAVAILABLE = "__debezium_unavailable_value"

_ENCODED = (
    "The feed's column '%s' holds bytes, a record, or text where a number is needed. For "
    "Debezium's decimals, set decimal.handling.mode to double or string, and in Hudi keep them in "
    "a double column. If the table has text there, give it the type string in schema=."
)
_UNCOUNTED = (
    "The feed's column '%s' has a time as a bare number, whose unit is not known or which is out "
    "of range. If it counts days, give it the type date in schema=. Otherwise keep Debezium's "
    "schema in the events (value.converter.schemas.enable=true), set "
    "time.precision.mode=isostring, or pass two snapshots to changes_between."
)
_UNSENT = (
    "The feed has a placeholder for a long value of '%s'. In PostgreSQL run ALTER TABLE ... "
    "REPLICA IDENTITY FULL."
)


def connect_columns() -> Column:
    """The `field`, `type` and `name` of each column, if the event carries its schema."""
    return F.get(F.from_json("schema", _CONNECT_SCHEMA)["fields"], 0)["fields"]


def cell(name: str, sent: str, carrier: T.DataType, stated: T.DataType | None, need: str) -> Column:
    """The SQL `sent` gives a value of the type `carrier`. The caller may have `stated` another."""
    for kind in (carrier, stated or carrier):
        if not isinstance(kind, T.AtomicType | T.NullType) or isinstance(kind, T.BinaryType):
            raise unreadable(name, kind.simpleString())
    logical = _DATES[0] if isinstance(stated, T.DateType) else None
    if isinstance(carrier, T.TimestampType):  # a cast would give it in the session's zone
        sent = f"unix_micros({sent})"
    elif isinstance(carrier, T.FloatType):
        sent = f"cast({sent} AS double)"
    is_amount = need in ("number", "log") and not isinstance(stated, T.StringType)
    casts = {"text": "string", "ticks": "long", "number": "double", "single": "float"}
    facts = {
        "name": name,
        "is_micros": isinstance(carrier, T.TimestampType),
        "is_time": need == "time" or isinstance(stated, T.TimestampType | T.TimestampNTZType),
        "is_amount": is_amount,
        "is_numeric": is_amount or isinstance(stated, T.NumericType),
        "is_single": None if stated is None else isinstance(stated, T.FloatType),
        "logical": logical,
    }
    return F.struct(
        *(F.expr(f"try_cast(cast({sent} AS string) AS {to}) AS {it}") for it, to in casts.items()),
        *(
            F.lit(value).cast("boolean" if it.startswith("is_") else "string").alias(it)
            for it, value in facts.items()
        ),
    )


def read_cells(cells: Sequence[Column], columns: Column) -> Column:
    """A `text` and a `fault` for each. `columns` are the event's `connect_columns`."""

    def described(cell: Column) -> Column:
        own = F.get(F.filter(columns, lambda it: F.lower(it["field"]) == F.lower(cell["name"])), 0)
        logical = F.when(cell["is_micros"], _DEBEZIUM + "MicroTimestamp")
        logical = F.coalesce(logical, own["name"], cell["logical"])
        return cell.withField("type", own["type"]).withField("logical", logical)

    found = F.array(*cells)
    for step in (described, _with_microseconds, _with_time, _read):
        found = F.transform(found, step)
    return found


def _with_microseconds(cell: Column) -> Column:
    """Those `since` 1970, or on the `clock`, where the unit is known."""
    ticks, logical = cell["ticks"], cell["logical"]
    since, clock = [F.when(logical.isin(*_DATES), F.try_multiply(ticks, F.lit(_DAY)))], []
    for prefix, unit in _UNITS.items():
        scaled = F.try_multiply(ticks, F.lit(unit)) if unit else _floored(ticks, 1000)
        since.append(F.when(logical == prefix + "Timestamp", scaled))
        clock.append(F.when(logical == prefix + "Time", scaled))
    return cell.withField("since", F.coalesce(*since)).withField("clock", F.coalesce(*clock))


def _with_time(cell: Column) -> Column:
    since, clock = cell["since"], cell["clock"]
    day = F.date_from_unix_date(_floored(since, _DAY).cast("int")).cast("string")
    instant = F.concat(day, F.lit("T"), _clock(F.pmod(since, F.lit(_DAY))))
    time = F.when(since.between(*_YEARS_1_TO_9999), instant)
    return cell.withField("time", time.when(clock.between(0, _DAY - 1), _clock(clock)))


def _read(cell: Column) -> Column:
    text, time, logical = cell["text"], cell["time"], cell["logical"]
    is_single = F.coalesce(cell["is_single"], cell["type"] == "float")
    number = F.when(is_single, cell["single"].cast("double")).otherwise(cell["number"])
    is_number = cell["number"].isNotNull()
    # A number is spelled in one way, since a key's rows are compared.
    spelled = F.when(F.abs(number) != float("inf"), number.cast("string"))
    zoneless = F.regexp_replace(text, r"^(\d{4}-\d\d-\d\d|\d\d:\d\d:[\d.]+)Z$", "$1")
    value = F.when(is_number & (cell["is_amount"] | is_single), spelled).otherwise(zoneless)

    is_time = cell["is_time"] | logical.isin(*_DATES) | logical.startswith(_CONNECT + "Time")
    is_time |= logical.startswith(_DEBEZIUM) & (logical != _DEBEZIUM + "Year")
    is_word = cell["is_numeric"] & ~is_number & ~F.lower(text).isin("true", "false")
    is_packed = cell["type"].isin("bytes", "struct", "array", "map") & text.isNotNull()
    fault = (
        F.when(text == _UNAVAILABLE, F.format_string(_UNSENT, cell["name"]))
        .when(is_word | is_packed, F.format_string(_ENCODED, cell["name"]))
        .when(is_time & is_number & time.isNull(), F.format_string(_UNCOUNTED, cell["name"]))
    )
    return F.struct(F.coalesce(time, value).alias("text"), fault.alias("fault"))


def _clock(micros: Column) -> Column:
    parts = [_floored(micros, seconds * 10**6) % 60 for seconds in (3600, 60, 1)]
    digits = F.concat_ws(":", *(F.lpad(part.cast("string"), 2, "0") for part in parts))
    return F.concat(digits, F.lit("."), F.lpad((micros % 10**6).cast("string"), 6, "0"))


def _floored(count: Column, unit: int) -> Column:
    whole = F.try_subtract(count, F.pmod(count, F.lit(unit)))
    return F.call_function("div", whole, F.lit(unit))
