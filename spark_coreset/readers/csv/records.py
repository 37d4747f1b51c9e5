"""Splits delimited text into rows of cells."""

from __future__ import annotations

import csv
import functools
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from spark_coreset.errors import CoresetError
from spark_coreset.readers.cells import Record
from spark_coreset.readers.options import WHITESPACE
from spark_coreset.readers.text import MAX_LINE_BYTES, whole_lines
from spark_coreset.tables.numbers import is_missing

_RULE = re.compile(r"[-=+|:_ ]*(---|===)[-=+|:_ ]*")  # as under a Markdown or psql header
_ERROR = re.compile(r"#\S+[!?]|#{3,12}")  # what spreadsheets show in place of a value

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


def split_records(
    text: str, delimiter: str, line: int, where: str, *, blank_width: int | None = None
) -> list[Record]:
    """The rows that hold anything, and those of `blank_width` empty cells.

    A quote that would swallow other rows is an error.
    """
    records = functools.partial(_records, delimiter=delimiter, line=line, blank_width=blank_width)
    try:
        return list(records(text, strict=True))
    except _BadQuote as error:
        first = error
    unpadded = re.sub(rf'"[ \t]+(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
    for escape in ("\\", None):  # Spark and MySQL write a quote within quotes as \"
        try:
            padless = text if delimiter.isspace() else unpadded
            return list(records(padless, strict=True, escapechar=escape))
        except _BadQuote:
            continue
    try:
        return list(records(text, strict=False, one_line_each=True))
    except _BadQuote:
        raise CoresetError(
            f"{where} {first.args[0]}: a quote opens and is never properly closed, so the rows "
            'after it cannot be told apart. Close it, or write a quote within text as "".'
        ) from None


def sample_records(text: str, delimiter: str, line: int) -> list[Record]:
    """Never raises: the text may end within a quote, or not be split by `delimiter` at all."""
    try:
        return split_records(text, delimiter, line, "")
    except CoresetError:
        return list(_records(text, delimiter, line, strict=False))


def filled(cells: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def is_comment(cells: list[str]) -> bool:
    first = cells[0].strip()
    return first.startswith(("#", "//")) and not (is_missing(first) or _ERROR.fullmatch(first))


def whole_records(data: bytes, delimiter: str) -> int:
    """The length of the rows that end within `data`: a line end in quotes ends none."""
    end = whole_lines(data)
    if b'"' not in data:
        return end
    last_line = whole_lines(data[: max(end - 2, 0)])
    if data.count(b'"', 0, last_line) % 2 == data.count(b'"', last_line, end) % 2 == 0:
        return end
    # Counting is not enough, since a quote within a cell, as in 5" pipe, opens nothing.
    starts = re.escape(delimiter.encode())
    quoted = re.compile(rb'(?<![^%b\r\n]) ?"[^"]*(?:""[^"]*)*(?:"|\Z)' % starts)
    for start, stop in reversed([match.span() for match in quoted.finditer(data)]):
        if start < end <= stop:
            end = whole_lines(data[: start + 1])
    return end


class _BadQuote(Exception):
    """Its argument is the line on which the row starts."""


def _records(
    text: str,
    delimiter: str,
    line: int,
    *,
    one_line_each: bool = False,
    blank_width: int | None = None,
    **dialect: Any,
) -> Iterator[Record]:
    lines: Any = io.StringIO(text.replace("\0", "\ufffd"), newline="")
    if delimiter == WHITESPACE:
        lines = (row.replace("\t", " ").strip() + "\n" for row in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, **dialect)
    done = 0
    try:
        for cells in reader:
            if one_line_each and reader.line_num > done + 1:
                raise _BadQuote(line + done)
            content = "".join(cells).strip()
            is_rule = _RULE.fullmatch(content[:200]) and any(map(_RULE.fullmatch, cells[:3]))
            if (content or len(cells) == blank_width) and not is_rule:
                yield Record(line + done, cells)
            done = reader.line_num
    except csv.Error:
        if dialect["strict"] or one_line_each:
            raise _BadQuote(line + done) from None
