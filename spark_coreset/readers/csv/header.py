"""Finds where a file's table starts, and what its columns are called."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from spark_coreset.errors import warn
from spark_coreset.readers.cells import Record
from spark_coreset.readers.csv.numeric_names import Verdict, as_series, as_years
from spark_coreset.readers.csv.records import filled, is_comment
from spark_coreset.readers.csv.shape import Shape, shape_of, usual_rows
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.source import InputFile
from spark_coreset.tables.names import Names, brief, fold, listed, made_up_names, unused_name
from spark_coreset.tables.numbers import bare, is_number

_UNIT = re.compile(
    r"[\[(].*[\])]|[%°$€£-]|(°|deg ?)[cfk]|[kcmµμn]?(m|g|s|l|w|v|pa|hz)([²³23]|/(s|h|l|m[²³23]))?"
    r"|deg(rees?)?|min|h|eur|usd|ppm|lbs?|ft|years?|days|percent|prozent|anzahl"
    r"|(kilo|centi|milli)?(met(er|re)|gram|second)s?|hours?|float\d*|int\d*|double|string",
    re.IGNORECASE,
)
_PROSE = re.compile(r"\S\s+\S|:")
_TITLE_ROWS = 50


class Header(NamedTuple):
    names: tuple[str, ...]
    #: False if the names are made up.
    is_present: bool
    #: The position, among the records, of the first row of data.
    body: int
    shape: Shape


def find_header(
    records: Sequence[Record], options: ReadOptions, file: InputFile, *, starts_quoted: bool
) -> Header:
    top, is_placed = _Top(records, file, starts_quoted), options.skip_rows is not None
    at: int | None
    if options.header is False or (options.header and is_placed):
        at = 0 if options.header else None
    elif (at := top.row_with(options.named_columns)) is None:
        at = top.guess_header(is_placed=is_placed, is_sure=bool(options.header))

    if at is None:
        at = body = 0 if is_placed else top.first_row_of_data()
        names = made_up_names(top.shape.width)
        if options.header is None:
            file.note("Found no header, so the columns are x0, x1 and so on. See --header.")
    else:
        at = 0 if is_placed else at
        body, names = at + 1, top.names(at)
        while body < len(records) and top.is_subheading(body):
            file.note(f"Skipped line {records[body].line}, which gives units or subheadings.")
            if top.repeats(names):
                pairs = zip_longest(names, top.names(body), fillvalue="")
                names = tuple(" ".join(filled(pair)) for pair in pairs)
            body += 1
    if body > at and (spanned := top.spanned(names)) != names:
        added = Names(name for name in spanned if name not in names)
        if options.columns is None or added.knows(options.columns):
            names = spanned
            file.note(f"Named columns after the heading to their left: {listed(added.labels)}.")
    if at:
        first = brief(" ".join(filled(records[0].cells)))
        file.note(f"Skipped {at} row(s) above the table, from {first}. See --skip-rows.")
    return Header(names, body > at, body, top.shape._replace(width=len(names)))


class _Top:
    """The first records of a file, judged against the shape of the rows among them."""

    def __init__(self, records: Sequence[Record], file: InputFile, starts_quoted: bool) -> None:
        self._records, self._file, self._starts_quoted = records, file, starts_quoted
        self._rows = usual_rows(records)
        self.shape = shape_of(self._rows) if self._rows else Shape(len(records[-1].cells), ())
        self._start = next(filter(self._is_full_row, range(len(records))), len(records))
        self._reach = range(min(self._start + _TITLE_ROWS, len(records)))

    def row_with(self, names: Sequence[str]) -> int | None:
        wanted = set(map(fold, names))
        for at in self._reach if wanted else ():
            if wanted <= set(map(fold, self.names(at))):
                return at if at <= self._start or self._follows_facts(at) else None
        return None

    def guess_header(self, *, is_placed: bool, is_sure: bool) -> int | None:
        """The last line above the rows with words, or else years, where they have numbers."""
        worded = [at for at in range(self._start) if self.shape.numeric and self._is_worded(at)]
        if not self.shape.numeric or (worded and is_placed):
            return 0
        if not is_placed and (at := next(filter(self._starts_anew, self._reach), 0)):
            return self._one_of(at, worded[-1] if worded else 0)
        for at in reversed(self._reach[worded[-1] + 1 if worded else 0 : self._start + 1]):
            is_header, is_doubtful = as_years(self._records, at, self.shape)
            if is_header and (not worded or self._outranks(at, worded[-1])):
                return self._judged(at, True, is_doubtful and not is_sure)
        if worded:
            return self._best_of(worded)
        at = self.first_row_of_data()
        if at == len(self._records) or is_sure:
            return min(at, len(self._records) - 1)
        line = self._records, at, self.shape
        return self._judged(at, *max(as_series(*line), as_years(*line)))

    def first_row_of_data(self) -> int:
        """With no header, whatever might be a row is one, so that a bad row is reported."""
        for at, (_, cells) in enumerate(self._records[: self._start]):
            values = self.shape.values(cells)
            is_valued = any(map(is_number, values)) or not values
            is_title = len(filled(cells)) == 1 and not is_number(filled(cells)[0])
            if is_valued and len(cells) >= self.shape.width and not (is_title or is_comment(cells)):
                return at
        return self._start if self.shape.numeric else 0

    def names(self, at: int) -> tuple[str, ...]:
        cells = [bare(cell) for cell in self._records[at].cells]
        if cells[0] == "#" and len(cells) == self.shape.width + 1:  # as numpy.savetxt writes it
            del cells[0]
        elif cells[0].startswith("# "):
            cells[0] = cells[0][1:].strip()
        if len(cells) == self.shape.width - 1 and self._has_row_names():
            cells.insert(0, "")
        return tuple(cells)

    def spanned(self, names: Sequence[str]) -> tuple[str, ...]:
        """Surveys write one heading over several columns of numbers. Later ones are numbered."""
        spanned, start = list(names), None
        for at, name in enumerate(names):
            if name or at not in self.shape.numeric:
                start = at if name and at in self.shape.numeric else None
            elif start is not None:
                spanned[at] = unused_name(f"{names[start]} {at - start + 1}", names)
        return tuple(spanned)

    def repeats(self, names: Sequence[str]) -> bool:
        return len(set(values := self.shape.values(names))) < len(values)

    def is_subheading(self, at: int) -> bool:
        """Whether a line under the header says more of the columns, and is not a damaged row."""
        cells = self._records[at].cells
        if any(map(is_number, cells)):
            has_unit = any(map(_UNIT.fullmatch, self.shape.words(cells)))  # `1000` can be one too
            is_years = as_years(self._records, at, self.shape).is_header
            return self.shape.lacks_label(cells) and (has_unit or is_years)
        words = set(self.shape.words(cells) if len(cells) >= self.shape.width else filled(cells))
        if self.shape.lacks_label(cells):
            return bool(words) or all(map(_UNIT.fullmatch, filled(cells)))
        return len(words) > 1 or any(map(_UNIT.fullmatch, words))

    def _is_full_row(self, at: int) -> bool:
        cells, shape = self._records[at].cells, self.shape
        is_full = len(cells) == shape.width and 2 * len(shape.values(cells)) > len(shape.numeric)
        return is_full and shape.is_row(cells)

    def _is_worded(self, at: int) -> bool:
        names, (width, numeric, _) = self.names(at), self.shape
        if len(names) <= numeric[-1] or not (values := self.shape.values(names)):
            return False
        has_blank_index = numeric[0] == 0 and not names[0]
        # One heading may span the numbers, if the text before them has its own.
        heads = self.spanned(names) if numeric[0] and all(names[: numeric[0]]) else names
        is_full = 2 * (len(filled([heads[at] for at in numeric])) + has_blank_index) > len(numeric)
        is_remark = is_comment(self._records[at].cells) and len(names) != width
        is_title = not filled(names[1:]) and any(filled(row[1:]) for row in self._rows)
        is_valued = any(map(is_number, [*values, *names[width:]]))
        return is_full and not (is_valued or is_remark or is_title)

    def _follows_gap(self, at: int) -> bool:
        return self._records[at].line > self._records[at - 1].line + 1

    def _follows_facts(self, at: int) -> bool:
        """Whether the rows above are labelled, such as `Rows,100`, and so need not be data."""
        return not any(is_number(cells[0]) for _, cells in self._records[:at])

    def _starts_anew(self, at: int) -> bool:
        """Whether a new header, after a gap, heads more rows than the first ones that were seen."""
        if not 0 < at - self._start < len(self._records) - at - 1 or not self._follows_gap(at):
            return False
        is_header = self._is_worded(at) or as_years(self._records, at, self.shape) == Verdict(True)
        is_new = all(cells != self._records[at].cells for _, cells in self._records[:at])
        return is_header and is_new and self._follows_facts(at) and not self._follows_gap(at + 1)

    def _outranks(self, lower: int, upper: int) -> bool:
        """Whether the upper of two lines of names is only a title."""
        above, below = self._records[upper].cells, self._records[lower].cells
        is_poorer = len(set(filled(self.names(upper)))) < len(set(filled(self.names(lower))))
        is_apart = self._follows_gap(lower) or len(above) != len(below)
        return is_poorer or is_apart or is_comment(above)

    def _best_of(self, worded: list[int]) -> int:
        """The last line of words, unless it is units, or a first row of data with a stray word."""
        at = worded[-1]
        if at - 1 not in worded:
            return at
        cells = self.names(at)
        is_units = len(filled(cells)) > 1 and all(map(_UNIT.fullmatch, filled(cells)))
        if is_units or (self.repeats(cells) and not self._follows_gap(at)):
            return self._best_of(worded[:-1])
        if self._outranks(at, at - 1):
            return at
        if any(map(_PROSE.search, self.names(at - 1))) or at - 2 in worded:
            return self._one_of(at, at - 1)
        is_doubtful = len(set(self.shape.words(cells)) - {*self.names(at - 1)}) > 1
        return self._one_of(at - 1, at) if is_doubtful else at - 1

    def _one_of(self, taken: int, other: int) -> int:
        line, rival = self._records[taken].line, self._records[other].line
        warn(
            f"{self._file.name}: the table could start at line {line} or {rival}, and {line} was "
            f"taken. Pass --skip-rows {line - 1} to confirm that, or else --skip-rows {rival - 1}."
        )
        return taken

    def _judged(self, at: int, is_header: bool, is_doubtful: bool) -> int | None:
        line, cells = self._records[at]
        if is_doubtful:
            taken, flag = ("the header", "--no-header") if is_header else ("data", "--header")
            warn(
                f"{self._file.name}, line {line}: {brief(', '.join(cells))} could be a header or "
                f"data, and was read as {taken}. If that is wrong, pass {flag}."
            )
        if is_header:
            return at
        # Too few names for the rows, as with decimal commas between commas. Reading will say so.
        above = self._records[at - 1].cells if at else []
        is_fact = any(cell.rstrip().endswith(":") for cell in above)
        return at - 1 if len(filled(above)) > 1 and not (is_comment(above) or is_fact) else None

    def _has_row_names(self) -> bool:
        """R and pandas' `to_string` write a name before each row, and none above those."""
        if not any(row[-1].strip() for row in self._rows):
            return False
        first, is_text = [row[0].strip() for row in self._rows], 0 not in self.shape.numeric
        numbers = [int(cell) for cell in first if re.fullmatch(r"[0-9]{1,15}", cell)]
        if self._starts_quoted and (is_text or self.shape.width > 2):
            return (is_text or len(numbers) == len(first)) and len(set(first)) == len(first)
        is_counting = all(after == before + 1 for before, after in pairwise(numbers))
        return len(numbers) == len(first) > 3 and is_counting
