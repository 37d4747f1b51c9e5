"""Finds the totals and remarks that reports put under a table."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from spark_coreset.readers.csv.header import Header
from spark_coreset.readers.csv.records import filled, is_comment, sample_records
from spark_coreset.readers.numbers import is_missing, is_number
from spark_coreset.readers.profile import Column, Kind
from spark_coreset.readers.text import TextFile

_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt(summe|ergebnis)?|итого"
    r"|всего|合计|合計|总计|average|mean|mittelwert|moyenne)( général| general)? ?:?",
    re.IGNORECASE,
)
_ROW_COUNT = re.compile(r"\(?\d+ (rows?|records?)\b.*", re.IGNORECASE)
_LONGEST_FOOTER = 20


def is_total(cells: list[str]) -> bool:
    return bool(_TOTAL.fullmatch(filled(cells)[0]))


def count_footer(data: bytes, text: TextFile, delimiter: str, header: Header) -> int:
    """How many of the last rows in `data` are not data."""
    count = 0
    for start, stop, cells in _last_rows(data, text, delimiter):
        if data.count(b'"', start, stop) % 2:  # the end of a cell of several lines
            break
        if not (is_total(cells) or _is_remark(cells, header, delimiter)):
            return count
        count += 1
        if count > _LONGEST_FOOTER:
            return 0
    return count if count and not is_total(cells) else 0  # a table of only totals is data


def footer_start(data: bytes, text: TextFile, delimiter: str, rows: int) -> int:
    """Where in `data` its last `rows` rows begin."""
    starts = [start for start, _, _ in islice(_last_rows(data, text, delimiter), rows)]
    return min(starts, default=len(data))


def ends_in_sums(columns: Sequence[Column]) -> bool:
    """Whether the last row, of a sample that is the whole table, adds up those above it."""
    numeric = [column.values for column in columns if column.kind is Kind.NUMBER]
    sums = [
        len(values) > 4
        and values[-1] != 0
        and math.isclose(sum(values[:-1]), values[-1], rel_tol=1e-4)
        for values in numeric
    ]
    return 2 * sum(sums) > len(sums)


def _is_remark(cells: list[str], header: Header, delimiter: str) -> bool:
    words = filled(cells)
    if _ROW_COUNT.fullmatch(" ".join(words)):
        return True
    if is_comment(cells) and len(cells) != len(header.names):
        return True
    if any(is_number(word) or is_missing(word) for word in words[:1]) or not header.numeric:
        return False
    is_prose = " " in delimiter.join(words) or words[0].endswith(":")
    if len(cells) < len(header.names):
        return words[0].endswith(":") or not any(map(is_number, words))
    # At full width, it may also be a row whose values are missing or wrong.
    is_label = 0 in header.numeric or ":" in words[0]
    return is_prose and is_label and len(words) == 1 and bool(cells[0].strip())


def _last_rows(data: bytes, text: TextFile, delimiter: str) -> Iterator[tuple[int, int, list[str]]]:
    """The lines that hold anything, from the last one up: where each is, and its cells."""
    stop = len(data)
    for line in reversed(data.splitlines(keepends=True)):
        start = stop - len(line)
        for _, cells in sample_records(text.decode(line), delimiter, 1):
            yield start, stop, cells
        stop = start
