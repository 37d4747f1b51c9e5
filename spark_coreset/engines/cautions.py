"""Warns of columns that would spoil a clustering, or that were left out perhaps by mistake."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spark_coreset.errors import warn
from spark_coreset.readers.profile import Column, Kind
from spark_coreset.tables.checker import with_float32
from spark_coreset.tables.names import brief, fold, is_id_name, listed
from spark_coreset.tables.numbers import is_number
from spark_coreset.tables.operations import OP_NAMES, SIGNS

#: A column drowns the rest when its spread is this many times all of theirs together.
DROWNING_RATIO = 100
_WITH_UNIT = re.compile(r"[-+<>~]?\d[\d.,]*( ?[^\d\s:/.-][^\d]{0,7}|[^\x00-\x7f]\d{3}([.,]\d+)?)")
FEWEST_TO_JUDGE = 10
#: The share of a column from which one far value is suspect. A run of nines needs only a few rows.
_MUCH, _NINES = 0.03, re.compile(r"-?9{3,}(\.9+)?")


def is_id(column: Column) -> bool:
    if column.kind is not Kind.NUMBER or not are_whole(column.values):
        return False
    values = column.values
    is_rising = all(before < after for before, after in pairwise(values))
    is_dense = len(set(values)) == len(values) == max(values) - min(values) + 1
    is_serial = len(values) >= FEWEST_TO_JUDGE and (is_rising or is_dense)
    return is_serial or is_id_name(column.name)


def are_whole(values: Sequence[float]) -> bool:
    return bool(values) and all(value.is_integer() for value in values)


def warn_of_ids(features: Sequence[Column]) -> None:
    if ids := [column.name for column in features if is_id(column)]:
        warn(
            f"Column {listed(ids)} looks like an id, and distances between ids mean nothing. To "
            "leave it out, name the others with --columns."
        )


def warn_of_lost_numbers(column: Column) -> None:
    if column.kind is Kind.EMPTY:
        warn(
            f"Column {brief(column.name)} is empty in the first rows, and was left out. If it "
            "holds numbers further down, name it in --columns."
        )
    if column.kind is not Kind.TEXT or is_id_name(column.name):
        return
    words = column.values[:200]
    numeric = [word for word in words if is_number(word) or _WITH_UNIT.fullmatch(word)]
    if 5 * len(numeric) > len(words):
        warn(
            f"Column {brief(column.name)} was left out as text, but holds values such as "
            f"{brief(numeric[0])}. To use it, name it in --columns, and remove any words or units."
        )


def warn_of_placeholders(features: Sequence[Column]) -> None:
    found = {c.name: value for c in features if (value := _placeholder(c)) is not None}
    for value in dict.fromkeys(found.values()):
        columns = [column for column in features if found.get(column.name) == value]
        share = max(column.values.count(value) / len(column.values) for column in columns)
        shown = _shortest(value)
        warn(
            f"Column {listed([column.name for column in columns])} is {shown} in up to "
            f"{max(share, 0.01):.0%} of the first rows, far from its other values. If that "
            f"marks a missing value, pass --missing {shown} to leave those rows out."
        )


def _shortest(value: float) -> str:
    """As it was written, before a float32 column rounded it."""
    short = f"{value:.7g}"
    return short if value in with_float32([float(short)]) else repr(value)


def _placeholder(column: Column) -> float | None:
    """A frequent value that lies far beyond all others. Zero is too often a real value."""
    counts = Counter(column.values if column.kind is Kind.NUMBER else ())
    counts.pop(0, None)
    for value in (min(counts), max(counts)) if len(counts) > 3 else ():
        share = 0 if _NINES.fullmatch(_shortest(value)) else _MUCH
        if counts[value] < max(3, share * len(column.values)):
            continue
        rest = np.array([other for other in column.values if other != value])
        with np.errstate(all="ignore"):
            gap, spread = np.abs(rest - value).min(), np.ptp(np.quantile(rest, [0.05, 0.95]))
            # A lone negative value among measurements that are never negative needs less of a gap.
            if gap > (spread / 10 if value <= -9 and rest.min() >= 0 else 3 * spread) > 0:
                return float(value)
    return None


def warn_of_scale(features: Sequence[Column]) -> None:
    judged = [column for column in features if column.kind is Kind.NUMBER and column.values]
    if len(judged) < 2 or len(judged[0].values) < 3:
        return
    with np.errstate(all="ignore"):
        spreads = np.array([np.abs(c.values - np.median(c.values)).mean() for c in judged])
        widest = int(spreads.argmax())
        rest = float(np.hypot.reduce(np.delete(spreads, widest)))
    if rest and spreads[widest] > DROWNING_RATIO * rest:
        warn(
            f"The scale of column {brief(judged[widest].name)} drowns the rest: in the first rows "
            f"it varies {spreads[widest] / rest:,.0f} times as much as all the others, so it alone "
            "decides the clusters. Pass --scale standard, or leave it out with --columns."
        )


def likely_operations(columns: Sequence[Column]) -> tuple[str, ...]:
    """Names under which a file may mark deletes. Letters and signs alone could be grades."""
    spelled = [c.name for c in columns if any(len(word) > 1 for word in _operations(c))]
    others = {fold(c.name) for c in columns if c.kind not in (Kind.TEXT, Kind.EMPTY)}
    return (*spelled, *(name for name in OP_NAMES if name not in others))


def _operations(column: Column) -> set[str]:
    """Its words, if each says insert or delete."""
    words = {word.strip().lower() for word in column.values if column.kind is Kind.TEXT}
    return words if words <= SIGNS.keys() else set()


def warn_of_operations(columns: Sequence[Column], *, is_weighted: bool) -> None:
    for column in columns:
        if not is_weighted and _operations(column):
            warn(
                f"Column {brief(column.name)} seems to say insert or delete, but every row counts "
                "as an insert. To apply its deletes, name it with --op-col."
            )
