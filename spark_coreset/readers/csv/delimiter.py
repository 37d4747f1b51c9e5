"""Finds the character between a file's cells: the one that makes the best table of numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from spark_coreset.readers.cells import Record
from spark_coreset.readers.csv.records import sample_records
from spark_coreset.readers.csv.shape import has_number, judged, usual_rows
from spark_coreset.readers.options import WHITESPACE
from spark_coreset.tables.numbers import is_number

_USUAL = (",", ";", "\t", "|", "\x01", "\x1f")
#: These also stand within times and text, so they count only if the others find no table.
_RARE = (":", "~", "^")
_STRAYS = 4
_DIGIT = re.compile(r"\d")
_UNSPLIT = re.compile(r'(?:^|[\w)\]"])([,;|\t])[\w"]')


class _Merit(NamedTuple):
    """Compared in this order."""

    splits_header: bool
    splits_no_number: bool
    fits_header: bool
    digits_in_numbers: int
    rows: int
    has_columns: bool


def find_delimiter(text: str, decimal: str | None) -> str:
    if decimal == "," and all(map(is_number, text.split())):
        text = text.replace(".", "").replace(",", ".")  # the commas are not between columns
    present = [mark for mark in _USUAL if mark in text]
    # A delimiter that is not there stands for a single column.
    absent = [mark for mark in _USUAL if mark not in text and mark != decimal][:1]
    spaces = [WHITESPACE] if " " in text or "\t" in text else []
    for marks in ([*present, *spaces, *absent], [mark for mark in _RARE if mark in text]):
        tables = {mark: sample_records(text, mark, 1) for mark in marks}
        rows = {mark: usual_rows(records) for mark, records in tables.items()}
        # A delimiter that finds numbers only in a title is no rival.
        most = max(map(len, rows.values()), default=0)
        if 0 < most <= _STRAYS and _has_rare_table(text, marks):
            continue
        rivals = [mark for mark in marks if 2 * len(rows[mark]) >= most > 0]
        if len(rivals) > 1 and WHITESPACE in rivals:
            tabs_do = "\t" in rivals and len(rows["\t"]) == most and _is_tidy(rows["\t"])
            if tabs_do or _cuts_across(rows[WHITESPACE]):
                rivals.remove(WHITESPACE)
        if rivals:
            best = max(rivals, key=lambda mark: _merit(tables[mark], rows[mark]))
            return (best in (WHITESPACE, *absent) and _in_header(tables[best])) or best
    return max(present, key=text.count, default=",")


def _has_rare_table(text: str, tried: Sequence[str]) -> bool:
    """Whether a rare delimiter finds many times more rows than a few damaged lines would give."""
    marks = (mark for mark in _RARE if mark in text and mark not in tried)
    return any(len(usual_rows(sample_records(text, mark, 1))) > 4 * _STRAYS for mark in marks)


def _merit(records: Sequence[Record], rows: list[list[str]]) -> _Merit:
    width = len(rows[0])
    cells = [cell for row in rows for cell in judged(row) if _DIGIT.search(cell)]
    numbers = [cell for cell in cells if is_number(cell)]
    above, first = _first_row_of_numbers(records, width)
    return _Merit(
        splits_header=len(above) != 1 or not _UNSPLIT.search(above[0]),
        splits_no_number=len(numbers) == len(cells),
        fits_header=len(above) == width or _used_width(above) == _used_width(first),
        digits_in_numbers=sum(map(str.isdigit, "".join(numbers))),
        rows=len(rows),
        has_columns=width > 1,
    )


def _in_header(records: Sequence[Record]) -> str | None:
    """A delimiter between the names on the first line, which a few bad rows must not hide."""
    first, second = (judged(cells) for _, cells in (records[0], records[:2][-1]))
    is_header = not any(map(is_number, first)) and re.match(r"[-\d]", second[0])
    match = _UNSPLIT.search(first[0]) if is_header and first != second else None
    is_in_rows = match and match[1] in "".join(judged(records[-1].cells))
    return match[1] if match and is_in_rows else None


def _used_width(cells: list[str]) -> int:
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1].strip()), 0)


def _first_row_of_numbers(records: Sequence[Record], width: int) -> tuple[list[str], list[str]]:
    """The row above it, which is usually the header, and the row itself."""
    above: list[str] = []
    for _, cells in records:
        if len(cells) == width and has_number(cells):
            return above, cells
        above = cells
    return above, above


def _is_tidy(rows: list[list[str]]) -> bool:
    """Whether the rows have no empty column, and no cell that is only numbers and spaces."""
    cells = [cell for row in rows for cell in judged(row) if cell.strip() and not is_number(cell)]
    has_gaps = any(not "".join(column).strip() for column in zip(*map(judged, rows), strict=False))
    is_spaced = any(all(map(is_number, cell.split())) for cell in cells)
    return len(rows[0]) > 1 and not (has_gaps or is_spaced)


def _cuts_across(rows: list[list[str]]) -> bool:
    """Whether splitting at spaces leaves another delimiter between a number and its neighbour."""
    cells = (cell for row in rows for cell in judged(row))
    return any(re.search(r"\d[,;|]|[,;|]-?\d", cell) and not is_number(cell) for cell in cells)
