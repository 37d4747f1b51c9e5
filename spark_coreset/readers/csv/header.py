"""Finds where a file's table starts, and what its columns are called."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from spark_coreset.errors import warn
from spark_coreset.readers.cells import Record
from spark_coreset.readers.csv.delimiter import numeric_rows, usual_width
from spark_coreset.readers.csv.records import filled, is_comment
from spark_coreset.readers.numbers import bare, is_missing, is_number
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.source import InputFile
from spark_coreset.tables.names import brief, fold, made_up_names

_UNIT = re.compile(
    r"[\[(].*[\])]|[%°$€£-]|°[cfk]|[kcmµμn]?(m|g|s|l|w|v|pa|hz)([²³23]|/(s|h|l|m[²³23]))?"
    r"|deg(rees?)?|min|h|eur|usd|ppm|lbs?|ft|years?"
    r"|(kilo|centi|milli)?(met(er|re)|gram|second)s?|hours?|float\d*|int\d*|double|string",
    re.IGNORECASE,
)
_PROSE = re.compile(r"\S\s+\S|:")
_TITLE_ROWS = 50


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    #: False if the names are made up.
    is_present: bool
    #: The position, among the records, of the first row of data.
    body: int
    #: The columns that are mostly numbers.
    numeric: tuple[int, ...] = ()


def find_header(
    records: Sequence[Record], options: ReadOptions, file: InputFile, *, starts_quoted: bool
) -> Header:
    table = _Table(records, starts_quoted)
    at: int | None
    if options.header is False:
        at = None
    elif options.header and options.skip_rows is not None:
        at = 0
    elif (at := table.row_with(options.named_columns)) is None:
        at = table.guess_header(file, is_sure=bool(options.header))
    if options.skip_rows is not None and at is not None:
        at = 0

    if at is None:
        body = 0 if options.skip_rows is not None else table.first_row_of_data()
        names = made_up_names(table.width)
        if options.header is None:
            file.note("Found no header, so the columns are x0, x1 and so on. See --header.")
    else:
        body, names = at + 1, table.names(at)
        if body < len(records) and table.is_units(body):
            file.note(f"Skipped line {records[body].line}, which gives units.")
            body += 1
    if titles := body if at is None else at:
        first = brief(" ".join(filled(records[0].cells)))
        file.note(f"Skipped {titles} row(s) above the table, from {first}. See --skip-rows.")
    return Header(names, at is not None, body, table.numeric)


class _Table:
    """The first records of a file, judged against the shape of the rows of numbers among them."""

    def __init__(self, records: Sequence[Record], starts_quoted: bool) -> None:
        self._records, self._starts_quoted = records, starts_quoted
        rows = numeric_rows(records)
        self.width = usual_width(records)
        self._rows = [row for row in rows if len(row) == self.width]
        self.numeric = tuple(
            position
            for position, cells in enumerate(zip(*self._rows, strict=True))
            if 0 < 2 * sum(map(is_number, cells)) >= sum(not is_missing(cell) for cell in cells)
        )
        self._start = next((at for at in range(len(records)) if self._is_data(at)), len(records))

    def row_with(self, names: Sequence[str]) -> int | None:
        wanted = set(map(fold, names))
        for at in range(min(self._start + _TITLE_ROWS, len(self._records))) if wanted else ():
            if wanted <= set(map(fold, self.names(at))):
                return at if at <= self._start or self._is_set_apart(at) else None
        return None

    def guess_header(self, file: InputFile, *, is_sure: bool) -> int | None:
        if not self.numeric:
            return 0
        if worded := [at for at in range(self._start) if self._is_worded(at)]:
            return self._best_of(worded, file)
        at = self.first_row_of_data()
        if at == len(self._records) or is_sure:
            return min(at, len(self._records) - 1)
        line, cells = self._records[at]
        is_header, is_doubtful = self._judge_numbers_as_names(at)
        if is_doubtful:
            taken, flag = ("the header", "--no-header") if is_header else ("data", "--header")
            warn(
                f"{file.name}, line {line}: {brief(', '.join(cells))} could be a header or data, "
                f"and was read as {taken}. If that is wrong, pass {flag}."
            )
        if is_header:
            return at
        # Too few names for the rows, as with decimal commas between commas. Reading will say so.
        above = self._records[at - 1].cells if at else []
        is_header = len(filled(above)) > 1 and not is_comment(above)
        is_fact = any(cell.rstrip().endswith(":") for cell in above)
        return at - 1 if is_header and not is_fact else None

    def first_row_of_data(self) -> int:
        """With no header, whatever might be a row is one, so that a bad row is reported."""
        for at, (_, cells) in enumerate(self._records[: self._start]):
            values = self._values(cells)
            is_valued = any(map(is_number, values)) or all(map(is_missing, values))
            is_title = len(filled(cells)) == 1 and not is_number(filled(cells)[0])
            if is_valued and len(cells) >= self.width and not (is_title or is_comment(cells)):
                return at
        return self._start if self.numeric else 0

    def names(self, at: int) -> tuple[str, ...]:
        cells = [bare(cell) for cell in self._records[at].cells]
        if cells[0] == "#" and len(cells) == self.width + 1:  # as numpy.savetxt writes it
            del cells[0]
        elif cells[0].startswith("# "):
            cells[0] = cells[0][1:].strip()
        if len(cells) == self.width - 1 and self._has_row_names():
            cells.insert(0, "")
        return tuple(cells)

    def is_units(self, at: int) -> bool:
        cells = filled(self._records[at].cells)
        is_blank = all(map(is_missing, self._values(self._records[at].cells)))
        return not is_blank and len(cells) > 1 and all(map(_UNIT.fullmatch, cells))

    def _values(self, cells: Sequence[str]) -> list[str]:
        return [cells[at] if at < len(cells) else "" for at in self.numeric]

    def _is_data(self, at: int) -> bool:
        cells = self._records[at].cells
        values = [value for value in self._values(cells) if not is_missing(value)]
        is_full = len(cells) == self.width and 2 * len(values) > len(self.numeric)
        return is_full and all(map(is_number, values))

    def _is_set_apart(self, at: int) -> bool:
        """Whether the rows above are labelled facts, such as `Rows,100`, and not rows of data."""
        return not any(is_number(cells[0]) for _, cells in self._records[:at])

    def _is_worded(self, at: int) -> bool:
        names = self.names(at)
        values = self._values(names)
        has_blank_index = self.numeric[0] == 0 and not names[0]
        is_full = 2 * (len(filled(values)) + has_blank_index) > len(values)
        is_remark = is_comment(self._records[at].cells) and len(names) != self.width
        is_title = not filled(names[1:]) and any(filled(row[1:]) for row in self._rows)
        is_valued = any(map(is_number, [*values, *names[self.width :]]))
        is_valued |= all(map(is_missing, values))
        is_short = len(names) <= self.numeric[-1]
        return is_full and not (is_valued or is_remark or is_title or is_short)

    def _best_of(self, worded: list[int], file: InputFile) -> int:
        """The last row of words, unless it is units, or a first row of data with a stray word."""
        at = worded[-1]
        if at - 1 not in worded:
            return at
        if self.is_units(at):
            return self._best_of(worded[:-1], file)
        upper, lower = self._records[at - 1], self._records[at]
        upper_names, lower_names = (set(filled(self.names(row))) for row in (at - 1, at))
        is_title = (
            lower.line > upper.line + 1
            or len(upper_names) < len(lower_names)
            or len(upper.cells) != len(lower.cells)
            or is_comment(upper.cells)
        )
        if is_title:
            return at
        if not any(map(_PROSE.search, upper_names)) and at - 2 not in worded:
            return at - 1
        warn(
            f"{file.name}: lines {upper.line} and {lower.line} could each be the header, and "
            f"line {lower.line} was taken. Pass --skip-rows to choose."
        )
        return at

    def _judge_numbers_as_names(self, at: int) -> tuple[bool, bool]:
        """Whether a row with numbers is a header, such as `0,1,2`, and whether that is in doubt."""
        cells = self._records[at].cells
        values = [bare(value) for value in self._values(cells)]
        labels = [int(value) for value in values if re.fullmatch(r"0|[1-9][0-9]{0,5}", value)]
        if len(labels) < sum(map(is_number, values)) or not labels:
            return False, False
        if not cells[0].strip() and labels == list(range(len(cells) - 1)):
            return True, False  # pandas' default names, after its index
        steps = {after - before for before, after in pairwise(labels)}
        are_years = all(1900 <= label <= 2100 for label in labels)
        is_series = len(steps) == 1 and min(steps) > 0
        is_series &= len(labels) > 2 or labels == [0, 1] or are_years
        if words := sum(not is_number(value) and not is_missing(value) for value in values):
            is_header = is_series or are_years or words > len(labels)
            return is_header, is_header
        below = [value for _, row in self._records[at + 1 : at + 21] for value in self._values(row)]
        has_fractions = 2 * sum("." in value or "," in value for value in below) > len(below)
        return is_series and has_fractions, is_series and bool(below)

    def _has_row_names(self) -> bool:
        """R and pandas' `to_string` write a name before each row, and none above those."""
        if not any(row[-1].strip() for row in self._rows):
            return False
        first = [row[0].strip() for row in self._rows]
        numbers = [int(cell) for cell in first if re.fullmatch(r"[0-9]{1,15}", cell)]
        if self._starts_quoted and (0 not in self.numeric or self.width > 2):
            are_labels = 0 not in self.numeric or len(numbers) == len(first)
            return are_labels and len(set(first)) == len(first)
        is_counting = all(after == before + 1 for before, after in pairwise(numbers))
        return len(numbers) == len(first) > 3 and is_counting
