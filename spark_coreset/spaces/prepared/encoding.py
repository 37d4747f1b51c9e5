"""Turns raw columns into stored rows: one float a column, the same whatever carried the values.

A number is itself, and a time its seconds since 1970. A category is its level's position; after the
levels come "other" and the gap. These rules are part of the stored format.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_coreset.spaces.preparation import PreparedColumn, unreadable
from spark_coreset.support.arrays import Flags, Floats
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.tables import values
from spark_coreset.tables.buffers import present, raw_values
from spark_coreset.tables.names import brief
from spark_coreset.tables.numbers import with_point

_EXACT = 2.0**53  # beyond this, two whole numbers may be one float


def encoded(
    columns: Sequence[PreparedColumn], arrays: Sequence[pa.Array], marks: Sequence[float]
) -> tuple[Floats, dict[str, Flags]]:
    """The rows, with NaN for a number's gap, and those that hold what their kind cannot read."""
    rows, faults = np.empty((len(columns), len(arrays[0]))), {}
    for line, column, array in zip(rows, columns, map(values.plain, arrays), strict=True):
        if not values.is_readable(array.type):
            raise unreadable(column.name, array.type)
        if column.is_category:
            found, positions = values.distinct(array)
            _codes(column, found, marks).take(positions, out=line)
            continue
        line[:], wrong = _amounts(column, array, marks)
        if wrong.any():
            kind = "time" if column.kind == "time" else "number"
            example = brief(
                min(map(str, values.texts_of(values.flagged(array, wrong)).to_pylist()))
            )
            faults[f"Column {column.name!r} holds no {kind}, but {example} or the like,"] = wrong
    return rows.T, faults


def _amounts(
    column: PreparedColumn, array: pa.Array, marks: Sequence[float]
) -> tuple[Floats, Flags]:
    if pa.types.is_dictionary(array.type):
        found, positions = values.distinct(array)
        amounts, wrong = _amounts(column, found, marks)
        return amounts[positions], wrong[positions]
    is_timed = column.kind == "time"
    amounts = values.times_of(array, column.day_first) if is_timed else values.numbers_of(array)
    wrong = np.isnan(amounts)
    if wrong.any():  # most of these are gaps
        odd = values.flagged(array, wrong)
        texts, numbers = values.texts_of(odd), values.numbers_of(odd)
        is_gap = values.says_missing(texts) | (_positions(texts, column.levels) >= 0)
        wrong[wrong.copy()] = ~(is_gap | np.isin(numbers, marks))
    sizes = np.abs(amounts)
    if marks or (sizes >= MAX_MAGNITUDE).any():
        is_gap = np.isinf(amounts) | np.isin(amounts, marks)
        wrong |= (sizes >= MAX_MAGNITUDE) & ~is_gap
        amounts = np.where(is_gap, np.nan, amounts)
    return amounts, wrong


def _codes(column: PreparedColumn, found: pa.Array, marks: Sequence[float]) -> Floats:
    levels, other = column.levels, len(column.levels)
    codes = _matched(levels, found)
    if values.is_text(found.type) and (unmatched := np.flatnonzero(codes == other)).size:
        odd, texts = values.respelled(values.texts_of(found.take(unmatched)))
        if odd.any():
            codes[unmatched[odd]] = _matched(levels, texts)
    if marks:
        codes[np.isin(values.numbers_of(found), marks)] = other + 1
    return codes


def _matched(levels: tuple[str, ...], found: pa.Array) -> Floats:
    """A value has the level that is spelled like it, or else the one that is equal to it."""
    other, texts, spellings = len(levels), values.texts_of(found), spellings_of_levels(levels)
    codes = np.array([*spellings.values(), -1.0])[_positions(texts, [*spellings]).astype(int)]
    if values.is_time(found.type):  # Arrow spells one in its zone
        codes[:] = -1
    left = codes < 0
    rest, spelled = values.flagged(found, left), values.flagged(texts, left)
    matched = np.where(values.says_missing(spelled), other + 1.0, other)
    for read in (values.numbers_of, values.times_of):
        if known := values_of_levels(levels, read is values.times_of):
            amounts = read(rest)
            for amount, code in known.items():
                matched[amounts == amount] = code
    codes[left] = matched
    return codes


@functools.lru_cache(maxsize=1024)
def spellings_of_levels(levels: tuple[str, ...]) -> dict[str, int]:
    """Each level's own, and those that a carrier may give it where they are no other level's."""
    odd, others = values.respelled(pa.array(levels, pa.large_string()))
    spellings = {with_point(level): code for code, level in enumerate(levels) if "," in level}
    spellings.update(zip(others.to_pylist(), np.flatnonzero(odd).tolist(), strict=True))
    return spellings | {level: code for code, level in enumerate(levels)}


@functools.lru_cache(maxsize=1024)
def values_of_levels(levels: tuple[str, ...], as_times: bool) -> dict[float, int]:
    """Of levels that are equal, such as "7" and "007", the shortest stands for the value."""
    amounts = (values.times_of if as_times else values.numbers_of)(pa.array(levels, pa.string()))
    codes = sorted(range(len(levels)), key=lambda code: (-len(levels[code]), code))
    known = {amounts[code]: code for code in codes if abs(amounts[code]) < _EXACT}
    # A float32 column holds 0.1 as 0.10000000149, and is written out as 0.1 again.
    singles = [(np.float32(x), code) for x, code in known.items() if x % 1 and not as_times]
    return {float(x): code for single, code in singles for x in (single, str(single))} | known


def _positions(texts: pa.Array, words: Sequence[str]) -> Floats:
    found = pc.index_in(texts, value_set=pa.array(words, texts.type))
    return np.where(present(found), raw_values(found), -1.0)
