"""Reads a raw column by its values, so that no result depends on the type that carried them.

The text "7", the integer 7 and the float 7.0 are one value. So are a date and its ISO text.
"""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from spark_coreset.support.arrays import Flags, Floats, Ints
from spark_coreset.tables.buffers import present, raw_values
from spark_coreset.tables.features import numbers
from spark_coreset.tables.numbers import MISSING_WORDS, parse_number, with_point
from spark_coreset.tables.times import parse_time, typed_seconds

#: How programs write a null. Other words for one, such as "NA" and "None", can be real levels.
NULL_WORDS = ["", "nan", "nat", "null", "<na>", "#n/a", "\\n", "__hive_default_partition__"]
NULL_WORDS += ["0000-00-00", "0000-00-00 00:00:00"]  # MySQL's
_PLAIN_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
#: Only what passes this is worth parsing in Python. It keeps out ids such as "C0017".
_DRESSED_NUMBER = r"^[^\pL]*((USD|EUR|GBP|CHF|kr|zł|Kč|[A-Z]{1,2}\$)[^\pL]*)?$"
_ISO = r"^[1-9]\d{3}-\d\d-\d\d"
_CLOCK = r"[T ]([01]\d|2[0-3]):\d\d:[0-5]\d(\.\d{1,6})?"
_ISO_TIMES = {
    f"{_ISO}({_CLOCK})?$": pa.timestamp("us"),
    rf"{_ISO}{_CLOCK}(Z|[+-]\d\d:\d\d)$": pa.timestamp("us", "UTC"),
}
_DATED = r"^\d+[-/.]\d+[-/.]\d"
#: Each unit pads a time of day with its own number of zeros.
_PADDED_CLOCK = r"^(\d\d:\d\d:\d\d)(?:(\.\d*[1-9])|\.0)0*$"
#: What our own CSV output puts before text that a spreadsheet would run.
_DEFUSED = r"^'([=+@-])"


def is_readable(kind: pa.DataType) -> bool:
    """Lists, records and bytes are not values."""
    if types.is_dictionary(kind):
        return is_readable(kind.value_type)
    return not (types.is_nested(kind) or "binary" in str(kind) or "interval" in str(kind))


def is_time(kind: pa.DataType) -> bool:
    return bool(types.is_timestamp(kind) or types.is_date(kind))


def is_text(kind: pa.DataType) -> bool:
    return str(kind) in ("string", "large_string", "string_view") or types.is_time(kind)


def plain(column: pa.Array) -> pa.Array:
    """In a type that all of Arrow's functions take. A duration becomes its seconds."""
    if types.is_dictionary(column.type):
        return pa.DictionaryArray.from_arrays(column.indices, plain(column.dictionary), safe=False)
    if str(column.type) == "halffloat":
        return pa.array(numbers(column, ""))
    if types.is_duration(column.type):
        return pa.array(typed_seconds(column))
    return column.cast(pa.large_string()) if str(column.type) == "string_view" else column


def flagged(column: pa.Array, flags: Flags) -> pa.Array:
    """Older Arrow filters only by an array of its own."""
    return column.filter(pa.array(flags, pa.bool_()))


def distinct(column: pa.Array) -> tuple[pa.Array, Ints]:
    """A column's values and then a null, and each row's position among them."""
    if types.is_null(column.type):
        return pa.nulls(1), np.zeros(len(column), np.int64)
    if not types.is_dictionary(column.type):
        column = column.dictionary_encode()
    values, indices = column.dictionary, column.indices
    positions = raw_values(indices).astype(np.int64)
    if indices.null_count:
        positions[~present(indices)] = len(values)
    if len(values) > len(positions):  # a slice of a column that has very many levels
        used, positions = np.unique(positions, return_inverse=True)
        values = values.take(used[used < len(values)])
    return pa.concat_arrays([values, pa.nulls(1, values.type)]), positions


def texts_of(column: pa.Array) -> pa.Array:
    """The values as trimmed text, with a null for every spelling of one."""
    if types.is_decimal(column.type) and not column.type.scale:
        column = pa.array([None if v is None else str(v) for v in column.to_pylist()], pa.string())
    elif types.is_decimal(column.type):
        column = pa.array(numbers_of(column))
    texts = pc.utf8_trim_whitespace(column.cast(pa.large_string()))
    if types.is_time(column.type):
        texts = pc.replace_substring_regex(texts, _PADDED_CLOCK, r"\1\2")
    return pc.if_else(is_among(texts, NULL_WORDS), pa.scalar(None, texts.type), texts)


def respelled(texts: pa.Array) -> tuple[Flags, pa.Array]:
    """Which texts another carrier would spell differently, and how.

    A file's reader takes "1,2" for 1.2, though it may be a level: answers 1 and 2.
    """
    odd = matching(texts, rf"{_PADDED_CLOCK}|{_DEFUSED}|\pM|^[^\pL]*\d,\d")
    others = pc.replace_substring_regex(flagged(texts, odd), _PADDED_CLOCK, r"\1\2")
    others = pc.replace_substring_regex(others, _DEFUSED, r"\1").to_pylist()
    others = [unicodedata.normalize("NFC", text) for text in others]  # macOS parts an accent
    others = [with_point(text) if math.isnan(_number(text)) else text for text in others]
    return odd, pa.array(others, texts.type)


def is_among(texts: pa.Array, words: Sequence[str]) -> Flags:
    """Whatever the letters' case. The `words` are in lower case."""
    return raw_values(pc.is_in(pc.ascii_lower(texts), value_set=pa.array(words, texts.type)))


def says_missing(texts: pa.Array) -> Flags:
    """Which are null, or a word such as "NA" that stands for a missing number."""
    return ~present(texts) | is_among(texts, sorted(MISSING_WORDS))


def numbers_of(column: pa.Array) -> Floats:
    """NaN for what is no number. A boolean is 0 or 1."""
    if is_time(column.type):
        return np.full(len(column), np.nan)
    if not is_text(column.type):
        return np.asarray(numbers(column, ""), np.float64)
    texts, found = texts_of(column), np.full(len(column), np.nan)
    is_plain = matching(texts, _PLAIN_NUMBER)
    unsigned = pc.utf8_ltrim(flagged(texts, is_plain), characters="+")  # older Arrow takes no plus
    found[is_plain] = raw_values(unsigned.cast(pa.float64()))
    if is_plain.sum() + texts.null_count < len(texts):
        found[is_among(texts, ["true"])], found[is_among(texts, ["false"])] = 1, 0
        dressed = ~is_plain & matching(texts, _DRESSED_NUMBER) & ~matching(texts, _ISO)
        found[dressed] = _parsed(flagged(texts, dressed), _number)
    return found


def times_of(column: pa.Array, day_first: bool | None = None) -> Floats:
    """Seconds since 1970, with NaN for what is no time."""
    if is_time(column.type):
        return typed_seconds(column)
    found = np.full(len(column), np.nan)
    if not is_text(column.type):
        return found
    texts = texts_of(column)
    left = matching(texts, _DATED)
    for pattern, kind in _ISO_TIMES.items():
        if left.any() and (fits := matching(texts, pattern)).any():
            with suppress(pa.ArrowInvalid):  # such as 30 February, which Python then singles out
                found[fits] = typed_seconds(flagged(texts, fits).cast(kind))
                left &= ~fits
    found[left] = _parsed(flagged(texts, left), partial(parse_time, day_first=day_first))
    return found


def matching(texts: pa.Array, pattern: str) -> Flags:
    return raw_values(pc.match_substring_regex(texts, pattern)) & present(texts)


def _parsed(texts: pa.Array, parse: Callable[[str], float]) -> Floats:
    values, positions = distinct(texts)
    return np.array([*map(parse, values[:-1].to_pylist()), math.nan])[positions]


def _number(text: str) -> float:
    number = parse_number(text, ".")
    return math.nan if number is None else number
