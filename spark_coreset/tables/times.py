"""Reads times as seconds since 1970, the same whatever their unit, zone or spelling."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from spark_coreset.support.arrays import Floats
from spark_coreset.tables.buffers import present, raw_values

_EPOCH = datetime(1970, 1, 1)  # a time with no zone is taken to be in UTC
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
TIME = re.compile(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)"
    r"|(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<last>\d{4}))"
    r"(?:[T ](?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:\.(?P<part>\d+))?)?(?: ?(?P<half>[AP])M)?"
    r" ?(?:Z|UTC|(?P<sign>[+-])(?P<zh>\d\d)(?::?(?P<zm>\d\d))?(?::(?P<zs>\d\d))?)?)?",
    re.ASCII,
)


def typed_seconds(column: pa.Array) -> Floats:
    """Of dates, timestamps or durations, with NaN for nulls. Spark keeps only microseconds."""
    kind, ticks = column.type, raw_values(column.view(f"int{column.type.bit_width}"))
    if pa.types.is_date(kind):
        seconds = ticks * 86400.0 if pa.types.is_date32(kind) else ticks / 1000
    elif kind.unit == "ns":
        seconds = ticks // 1000 / 1e6
    else:
        seconds = ticks.astype(np.float64) * (_NANOSECONDS[kind.unit] // 1000) / 1e6
    return np.where(present(column), seconds, np.nan) if column.null_count else seconds


def parse_time(text: str, day_first: bool | None = None) -> float:
    """NaN if it is no time. A date that ends in its year is one only if `day_first` is known."""
    found = TIME.fullmatch(text)
    if not found or (found["last"] and day_first is None):
        return math.nan
    date = found.group("year", "month", "day")
    if found["last"]:
        date = found.group("last", *(("second", "first") if day_first else ("first", "second")))
    year, month, day = map(int, date)
    hour, minute, second, *zone = (int(n or 0) for n in found.group(*"hms", "zh", "zm", "zs"))
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "P" else 0)
    microseconds = int((found["part"] or "")[:6].ljust(6, "0"))
    try:
        local = datetime(year, month, day, hour, minute, second, microseconds) - _EPOCH
    except ValueError:
        return math.nan
    ahead = timedelta(hours=zone[0], minutes=zone[1], seconds=zone[2])
    since = local + ahead if found["sign"] == "-" else local - ahead
    return float(since // timedelta(microseconds=1)) / 1e6


def as_datetimes(seconds: Floats) -> np.ndarray:
    """In UTC, with NaT for NaN."""
    whole = np.floor(np.nan_to_num(seconds).clip(-9e12, 9e12))
    parts = np.rint((np.nan_to_num(seconds) % 1) * 1e6).astype(np.int64)
    times = (whole.astype(np.int64) * 10**6 + parts).astype("datetime64[us]")
    return np.where(np.isnan(seconds), np.datetime64("NaT", "us"), times)


def time_text(seconds: float, spread: float = 0) -> str:
    """As short as ISO 8601 allows, less the digits that say little among times of this `spread`."""
    if spread > 100:
        seconds -= seconds % (86400 if spread > 10 * 86400 else 1)
    text = str(as_datetimes(np.array([seconds]))[0]).replace("T", " ")
    return text.removesuffix(".000000").removesuffix(" 00:00:00")
