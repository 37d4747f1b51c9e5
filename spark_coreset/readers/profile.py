"""Tells from its first values what a column holds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from spark_coreset.tables.numbers import is_missing, parse_either, split_list

_SAMPLE_ROWS, _SAMPLE_VALUES = 2000, 40_000


class Kind(Enum):
    NUMBER = auto()
    VECTOR = auto()
    TEXT = auto()
    #: Nothing but missing values, and no declared type.
    EMPTY = auto()
    #: A row index, by the file's own metadata.
    INDEX = auto()
    OTHER = auto()


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    #: The finite numbers of a NUMBER, the words of a TEXT, or the lengths of a VECTOR's lists.
    values: Sequence[Any] = ()

    @property
    def width(self) -> int | None:
        """The usual length of a VECTOR's lists."""
        is_known = self.kind is Kind.VECTOR and self.values
        return Counter(self.values).most_common(1)[0][0] if is_known else None


def sample_rows(columns: int) -> int:
    return max(20, min(_SAMPLE_ROWS, _SAMPLE_VALUES // max(columns, 1)))


def untyped_column(name: str, cells: Sequence[Any], mark: str = ".") -> Column:
    """Cells of CSV or JSON. Half of them decide, so that a stray word cannot hide a column."""
    filled = [cell for cell in cells if not _is_blank(cell)]
    if not filled:
        return Column(name, Kind.EMPTY)
    numbers = [number for cell in filled if (number := _number(cell, mark)) is not None]
    if 2 * len(numbers) >= len(filled):
        return Column(name, Kind.NUMBER, list(filter(math.isfinite, numbers)))
    lists = [split_list(cell) if isinstance(cell, str) else cell for cell in filled]
    lengths = [
        len(items)
        for items in lists
        if isinstance(items, list) and items and _number(items[0], ".") is not None
    ]
    if 2 * len(lengths) >= len(filled):
        return Column(name, Kind.VECTOR, lengths)
    return Column(name, Kind.TEXT, [str(cell).strip() for cell in filled])


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and is_missing(cell))


def _number(cell: Any, mark: str) -> float | None:
    if isinstance(cell, str):
        return parse_either(cell, mark)
    return cell if isinstance(cell, float) else None
