"""Finds each column's decimal mark, from the values that can be read in only one way."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from spark_coreset.errors import CoresetError, warn
from spark_coreset.readers.cells import Record, to_columns
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.source import Field
from spark_coreset.tables.names import brief
from spark_coreset.tables.numbers import parse_number

_ENOUGH_VOTES = 9


@dataclass
class _Clues:
    votes: Counter[str] = field(default_factory=Counter)
    #: The first line and value, such as 1,234, that the two marks read differently.
    doubt: tuple[int, str] | None = None
    has_whole_numbers: bool = False

    def see(self, line: int, cell: str) -> None:
        if "." not in cell and "," not in cell:
            self.has_whole_numbers |= cell.strip().isdigit()
            return
        with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
        if with_point is None or with_comma is None:
            if with_point != with_comma:
                self.votes["," if with_point is None else "."] += 1
        elif with_point != with_comma and self._is_new_doubt(cell):
            self.doubt = line, cell.strip()

    def _is_new_doubt(self, cell: str) -> bool:
        return self.doubt is None or ("," in cell and "," not in self.doubt[1])


class MarkFinder:
    """A column's own values decide. Failing that, the other columns do, if they agree.

    `delimiter` is None for values that were not in a delimited file.
    """

    def __init__(self, positions: Iterable[int], delimiter: str | None) -> None:
        self._clues = {position: _Clues() for position in positions}
        self._delimiter = delimiter

    def see(self, records: Sequence[Record]) -> None:
        for position, clues in self._clues.items():
            for line, cells in records:
                if position < len(cells) and isinstance(cells[position], str):
                    clues.see(line, cells[position])
                    if clues.votes and clues.votes.total() >= _ENOUGH_VOTES:
                        break

    @property
    def shared_mark(self) -> str | None:
        marks = {self._own(position) for position in self._clues} - {None}
        return marks.pop() if len(marks) == 1 else None

    def mark(self, position: int) -> str | None:
        return self._own(position) or self.shared_mark

    def is_in_doubt(self, fields: Sequence[Field]) -> bool:
        return any(self._doubt(wanted.position) for wanted in fields)

    def settle(self, fields: Sequence[Field], where: str, *, may_warn: bool) -> list[str | None]:
        """The fields' marks, with None for a field that has not needed one yet.

        Only planning `may_warn`: reading can run on an executor, where nobody would see it.
        """
        marks = [self.mark(wanted.position) for wanted in fields]
        for index, wanted in enumerate(fields):
            clues = self._clues.get(wanted.position)
            if clues and clues.doubt and not marks[index]:
                marks[index] = "."
            if not clues or not (doubt := self._doubt(wanted.position)):
                continue
            line, cell = doubt
            found = (
                f"{where} {line}: {brief(cell)} in column {brief(wanted.name)} is ambiguous: it is "
                f"{parse_number(cell, '.'):g} with a decimal point and {parse_number(cell, ','):g} "
                "with a decimal comma, and no other value tells which."
            )
            if "," in cell or clues.has_whole_numbers or not may_warn:
                raise CoresetError(f"{found} Pass --decimal . or --decimal , to settle it.")
            warn(
                f"{found} A decimal point was assumed. Pass --decimal . or --decimal , to be sure."
            )
        return marks

    def _own(self, position: int) -> str | None:
        clues = self._clues.get(position)
        return clues.votes.most_common(1)[0][0] if clues and clues.votes else None

    def _doubt(self, position: int) -> tuple[int, str] | None:
        clues = self._clues.get(position)
        if not clues or not clues.doubt or self.mark(position):
            return None
        # 1.234 is what programs write. It is suspect only where decimal commas are at home.
        is_suspect = self._delimiter == ";" or (
            self._delimiter not in (",", None) and clues.has_whole_numbers
        )
        return clues.doubt if is_suspect or "," in clues.doubt[1] else None


def text_columns(
    records: list[Record], fields: Sequence[Field], options: ReadOptions, where: str
) -> list[pa.Array]:
    """Converts cells that may be numbers written as text, in whichever style they show."""
    if options.decimal:
        marks = [options.decimal] * len(fields)
    else:
        finder = MarkFinder((field.position for field in fields if not field.is_op), None)
        finder.see(records)
        marks = [mark or "." for mark in finder.settle(fields, where, may_warn=False)]
    return to_columns(records, fields, marks, where=where, skip_invalid=options.skip_invalid)
