"""Turns a table's columns into rows as a sketch would store them, and says which are valid."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from unicodedata import normalize

import pyarrow as pa

from spark_coreset.spaces.preparation import PreparedColumn
from spark_coreset.spaces.prepared.encoding import encoded, spellings_of_levels, values_of_levels
from spark_coreset.spaces.space import Space
from spark_coreset.sql.dialects import Dialect
from spark_coreset.sql.raw_values import RawColumn
from spark_coreset.sql.steps import Steps, case, double, joined
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.tables.numbers import MISSING_WORDS
from spark_coreset.tables.values import NULL_WORDS

_GAP_WORDS = sorted({*MISSING_WORDS, *NULL_WORDS})
#: Adding and taking away this rounds off what is too small to be squared, and nothing else.
_FLUSH = 1e-120


class Value(NamedTuple):
    """Where one of a row's values is: in a column, or at a position in a column of lists."""

    column: str
    position: int | None = None


class Row(NamedTuple):
    """The values are never null. Those of a row that is not valid mean nothing."""

    values: Sequence[str]
    is_valid: str


def read_row(
    dialect: Dialect, steps: Steps, space: Space, places: Sequence[Value], marks: Sequence[float]
) -> Row:
    found, names = [], dict.fromkeys(place.column for place in places)
    columns = {name: steps.let(f"column_{at}", dialect.name(name)) for at, name in enumerate(names)}
    for at, (place, limit) in enumerate(zip(places, space.largest(len(places)), strict=True)):
        sql = columns[place.column]
        if place.position is not None:
            sql = dialect.item.format(sql, place.position, place.position + 1)
        if space.prepare:
            column = space.prepare.columns[at]
            read = _code if column.is_category else _amount
            sql = read(dialect, steps, sql, str(at), column, marks)
        else:
            number = steps.let(f"number_{at}", dialect.number.format(sql))
            sql = case([(_is_usable(number, limit, marks), number)])
        found.append(steps.let(f"value_{at}", sql))

    checks = [f"{value} IS NOT NULL" for value in found]
    lists = Counter(place.column for place in places if place.position is not None)
    checks += (f"{dialect.length.format(columns[name])} = {n}" for name, n in lists.items())
    flush = f" + {_FLUSH} - {_FLUSH}" if dialect.traps_range else ""
    return Row([f"COALESCE({value}{flush}, 0)" for value in found], joined("AND", checks))


def _is_usable(number: str, limit: float, marks: Sequence[float]) -> str:
    """Not true of a null or of NaN, which each engine ranks either last or not at all."""
    is_small = f"ABS({number}) <= {double(limit)}"
    return f"{is_small} AND NOT {among(number, map(double, marks))}" if marks else is_small


def _amount(
    dialect: Dialect,
    steps: Steps,
    sql: str,
    tag: str,
    column: PreparedColumn,
    marks: Sequence[float],
) -> str:
    """A number or a time. A gap counts as the median, and what cannot be read is null."""
    if column.kind == "time":
        raw = RawColumn(dialect, steps, sql, tag, dialect.instant.format(sql) or None)
        amount = raw.seconds(column.day_first)
    else:
        typed = case([(f"NOT ({dialect.is_text.format(sql)})", dialect.number.format(sql))])
        raw = RawColumn(dialect, steps, sql, tag, typed)
        amount = f"COALESCE({raw.typed}, {raw.number})"
    is_gap = [_says_missing(dialect, sql, raw), f"NOT ABS({amount}) <= {sys.float_info.max}"]
    if column.levels:
        is_gap.append(among(raw.text, map(dialect.text, column.levels)))
    if marks:
        is_gap.append(among(f"COALESCE({amount}, {raw.number})", map(double, marks)))
    is_small = f"ABS({amount}) < {double(MAX_MAGNITUDE)}"
    return case([(joined("OR", is_gap), double(column.median)), (is_small, amount)])


def _code(
    dialect: Dialect,
    steps: Steps,
    sql: str,
    tag: str,
    column: PreparedColumn,
    marks: Sequence[float],
) -> str:
    """The position of the level that is spelled like the value, or else of one equal to it."""
    other, gap = len(column.levels), len(column.levels) + 1
    numbers, times = (values_of_levels(column.levels, as_times) for as_times in (False, True))
    raw = RawColumn(dialect, steps, sql, tag, dialect.instant.format(sql) if times else None)
    spellings = _spellings(column)
    found = [case([(dialect.text(text), code) for text, code in spellings.items()], of=raw.text)]
    if marks:
        found.insert(0, case([(among(raw.number, map(double, marks)), gap)]))
    if numbers:
        found.append(case([(double(x), code) for x, code in numbers.items()], of=raw.number))
    if times:
        found.append(case([(double(x), code) for x, code in times.items()], of=raw.seconds()))
    found.append(case([(_says_missing(dialect, sql, raw), gap)], other))
    return f"COALESCE({', '.join(found)})"


def _spellings(column: PreparedColumn) -> dict[str, int]:
    """Python is asked about each way in which a carrier may have written a level."""
    texts = [
        text
        for usual in spellings_of_levels(column.levels)
        for text in (usual, normalize("NFD", usual), usual.replace(".", ","), f"'{usual}")
        if "\0" not in text  # which PostgreSQL's text cannot hold
    ]
    codes = encoded([column], [pa.array(texts, pa.string())], ())[0][:, 0] if texts else ()
    pairs = zip(texts, map(int, codes), strict=True)
    return {text: code for text, code in pairs if code < len(column.levels)}


def _says_missing(dialect: Dialect, sql: str, raw: RawColumn) -> str:
    return f"{sql} IS NULL OR {among(f'LOWER({raw.text})', map(dialect.text, _GAP_WORDS))}"


def among(sql: str, options: Iterable[str]) -> str:
    return f"({sql} IN ({', '.join(dict.fromkeys(options))}))"
