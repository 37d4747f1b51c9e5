"""Finds the totals and remarks that reports put under a table."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from itertools import takewhile

from spark_coreset.readers.csv.records import filled, is_comment, sample_records
from spark_coreset.readers.csv.shape import LONGEST_NOTES, Shape
from spark_coreset.readers.profile import Column, Kind
from spark_coreset.readers.text import TextFile
from spark_coreset.tables.numbers import is_missing, is_number

_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt(summe|ergebnis)?|итого"
    r"|всего|合计|合計|总计|average|mean|mittelwert|moyenne)( général| general)? ?:?",
    re.IGNORECASE,
)
#: Lines that may have a number just where a row does.
_NOTE = re.compile(r"\(?\d+ (rows?|records?)\b|©|___|(sources?|quelle|notes?) ?: ", re.IGNORECASE)


def is_total(cells: list[str]) -> bool:
    return bool(_TOTAL.fullmatch(filled(cells)[0]))


def count_footer(tail: str, delimiter: str, shape: Shape) -> tuple[int, int]:
    """The lines that are not data at the end of `tail`, and how many of the first are totals."""
    lines = io.StringIO(tail, newline="").readlines()[-LONGEST_NOTES:]
    is_all = len(lines) < LONGEST_NOTES
    if not is_all and "".join(lines).count('"') % 2:  # they start within a cell of several lines
        lines = lines[1 + next(at for at, line in enumerate(lines) if line.count('"') % 2) :]
    records = sample_records("".join(lines), delimiter, 0)
    below = [*takewhile(lambda record: not _is_data(record.cells, shape), reversed(records))][::-1]
    if below == records and not (is_all and records and not shape.is_row(records[0].cells)):
        return 0, 0  # no table ends above them, so even totals are data
    # What comes before the first remark may be a damaged row, and stays so that it is reported.
    for at, (line, cells) in enumerate(below):
        is_set_apart = line > 0 and not _holds_anything(lines[line - 1], delimiter)
        is_closed = not "".join(lines[line:]).count('"') % 2
        if is_closed and (is_total(cells) or _is_remark(cells, shape, is_set_apart)):
            totals = takewhile(is_total, (cells for _, cells in below[at:]))
            return sum(_holds_anything(text, delimiter) for text in lines[line:]), len([*totals])
    return 0, 0


def without_last(data: bytes, rows: int, text: TextFile, delimiter: str) -> bytes:
    """Lines that are empty, or only a rule, do not count among the `rows`."""
    lines = data.splitlines(keepends=True) if rows else [data]
    while rows and lines:
        rows -= _holds_anything(text.decode(lines.pop()), delimiter)
    return b"".join(lines)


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


def _holds_anything(line: str, delimiter: str) -> bool:
    return line.strip() == '"' or bool(sample_records(line, delimiter, 1))


def _is_data(cells: list[str], shape: Shape) -> bool:
    is_row = shape.is_row(cells) if shape.numeric else not is_comment(cells)
    return is_row and not is_total(cells) and not _NOTE.match(" ".join(filled(cells)))


def _is_remark(cells: list[str], shape: Shape, is_set_apart: bool) -> bool:
    first, *others = texts = filled(cells)
    if _NOTE.match(" ".join(texts)) or (is_comment(cells) and len(cells) != shape.width):
        return True
    if is_number(first) or is_missing(first) or not shape.numeric:
        return False
    words, numbers = shape.words(cells), sum(map(is_number, others))
    if (is_set_apart and (words or not others)) or len(set(words)) > numbers + 1:
        return True
    if len(cells) != shape.width:
        return first.endswith(":") or not numbers or len(others) - numbers > shape.width
    # At full width, it may also be a row whose values are missing or wrong.
    is_label = 0 not in shape.numeric and ":" not in first and len(first.split()) < 5
    return (" " in first or first.endswith(":")) and not (
        is_label or others or not cells[0].strip()
    )
