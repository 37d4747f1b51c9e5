"""The rule that finds a table among titles and notes: its rows have numbers in the same columns.

The header is among the lines above the first such row, and the footer is below the last.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from spark_coreset.readers.cells import Record
from spark_coreset.tables.numbers import is_missing, is_number

#: The most lines of notes that are looked through, above a table or below it.
LONGEST_NOTES = 200
_ROWS_JUDGED, _CELLS_JUDGED = 24, 64


class Shape(NamedTuple):
    width: int
    #: The columns that are mostly numbers.
    numeric: tuple[int, ...]
    #: The first column that rows fill. It often labels them.
    label: int = 0

    def values(self, cells: Sequence[str]) -> list[str]:
        """A line's cells in the numeric columns, less the missing ones."""
        return [cells[at] for at in self.numeric if at < len(cells) and not is_missing(cells[at])]

    def words(self, cells: Sequence[str]) -> list[str]:
        return [value for value in self.values(cells) if not is_number(value)]

    def lacks_label(self, cells: Sequence[str]) -> bool:
        return not "".join(cells[: self.label + 1]).strip()

    def is_row(self, cells: Sequence[str]) -> bool:
        return bool(self.values(cells)) and len(cells) > self.numeric[-1] and not self.words(cells)


def usual_rows(records: Sequence[Record]) -> list[list[str]]:
    """The last rows with a number, if of the usual width. In a tiny file, a header breaks a tie."""
    last = (cells for _, cells in reversed(records[-LONGEST_NOTES:]))
    rows = list(islice(filter(has_number, last), _ROWS_JUDGED))
    widths, seen = Counter(map(len, rows)), Counter(len(cells) for _, cells in records)
    width = max(widths, key=lambda width: (widths[width], seen[width]), default=0)
    return [row for row in reversed(rows) if len(row) == width]


def shape_of(rows: Sequence[list[str]]) -> Shape:
    numeric = tuple(
        position
        for position, cells in enumerate(zip(*rows, strict=True))
        if 0 < 2 * sum(map(is_number, cells)) >= sum(not is_missing(cell) for cell in cells)
    )
    label = next(at for at, cell in enumerate(rows[-1]) if cell.strip())
    return Shape(len(rows[-1]), numeric, label)


def has_number(cells: list[str]) -> bool:
    return any(map(is_number, judged(cells)))


def judged(cells: list[str]) -> list[str]:
    half = _CELLS_JUDGED // 2
    return cells if len(cells) <= _CELLS_JUDGED else cells[:half] + cells[-half:]
