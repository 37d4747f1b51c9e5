"""Judges whether a line of numbers names the columns, as years or `0,1,2` do, or is a row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from spark_coreset.readers.cells import Record
from spark_coreset.readers.csv.records import is_comment
from spark_coreset.readers.csv.shape import Shape
from spark_coreset.tables.numbers import bare, is_number

_YEAR = re.compile(r"(1[7-9]|20)[0-9][0-9]\**|2100")
_ROWS_BELOW = 20


class Verdict(NamedTuple):
    is_header: bool = False
    is_doubtful: bool = False


def as_years(records: Sequence[Record], at: int, shape: Shape) -> Verdict:
    cells, numbers = records[at].cells, _numbers(records[at : at + 1], shape)
    years = [int(number[:4]) for number in numbers if _YEAR.fullmatch(number)]
    is_full = len(cells) >= shape.width and 2 * len(shape.values(cells)) > len(shape.numeric)
    if not (is_full and 0 < len(years) == len(numbers)) or is_comment(cells):
        return Verdict()
    below, distinct = _numbers(records[at + 1 : at + 1 + _ROWS_BELOW], shape), len(set(years))
    is_unlike = sum(bool(_YEAR.fullmatch(number)) for number in below) < 0.6 * len(below)
    is_run = 1 < distinct == max(years) - min(years) + 1
    is_ordered = years in (sorted(years), sorted(years, reverse=True))
    is_likely = is_unlike and (is_run or (is_ordered and distinct > 1) or shape.lacks_label(cells))
    if is_likely and distinct > 2 and max(years) - min(years) < 10 * distinct:
        return Verdict(is_header=True)
    is_header = is_likely or bool(shape.words(cells)) or (is_run and distinct > 2)
    return Verdict(is_header, is_header or is_run or (is_unlike and is_ordered))


def as_series(records: Sequence[Record], at: int, shape: Shape) -> Verdict:
    cells, numbers = records[at].cells, _numbers(records[at : at + 1], shape)
    if not numbers or not all(re.fullmatch(r"0|[1-9][0-9]{0,5}", number) for number in numbers):
        return Verdict()
    labels = list(map(int, numbers))
    if not cells[0].strip() and labels == list(range(len(cells) - 1)):
        return Verdict(is_header=True)  # pandas' default names, after its index
    steps = {after - before for before, after in pairwise(labels)}
    is_series = len(steps) == 1 and min(steps) > 0 and (len(labels) > 2 or labels == [0, 1])
    if words := shape.words(cells):
        return Verdict(True, True) if is_series or len(words) > len(labels) else Verdict()
    below = _numbers(records[at + 1 : at + 1 + _ROWS_BELOW], shape)
    has_fractions = 2 * sum("." in number or "," in number for number in below) > len(below)
    return Verdict(is_series and has_fractions, is_series and bool(below))


def _numbers(records: Sequence[Record], shape: Shape) -> list[str]:
    values = (value for _, cells in records for value in shape.values(cells))
    return [bare(value) for value in values if is_number(value)]
