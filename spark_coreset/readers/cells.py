"""Turns the cells of text files into Arrow columns, one by one, and says which line is bad."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.readers.arrow import all_finite, from_lists, from_numpy, from_strings
from spark_coreset.readers.source import Field
from spark_coreset.tables.names import brief
from spark_coreset.tables.numbers import (
    bare,
    is_missing,
    is_number,
    parse_number,
    split_list,
    with_point,
)
from spark_coreset.tables.operations import SIGNS, operation_signs

_TRUTH = {"true": 1.0, "false": 0.0}
_SKIP = "or leave such rows out with --handle-invalid skip"


class Record(NamedTuple):
    line: int
    cells: list[Any]


class _BadCell(Exception):
    """Its message goes on from the column's name."""


def is_clean(columns: Sequence[pa.Array], fields: Sequence[Field], *, gaps: bool = False) -> bool:
    """Whether columns that Arrow parsed can be used as they are, with no line to report."""
    for column, field in zip(columns, fields, strict=True):
        if field.is_op:
            words = () if field.is_guard else column.unique().to_pylist()
            if not all(str(word).strip().lower() in SIGNS for word in words):
                return False
        elif gaps or field.is_raw:
            continue
        elif column.null_count or (column.type == pa.float64() and not all_finite(column)):
            return False
    return True


def to_columns(
    records: Sequence[Record],
    fields: Sequence[Field],
    marks: Sequence[str],
    *,
    where: str,
    skip_invalid: bool,
) -> list[pa.Array]:
    """`marks` are the fields' decimal marks. `where` is the text before a line's number."""
    readers = [(field, mark, list[Any]()) for field, mark in zip(fields, marks, strict=True)]
    weights = [(field.position, mark) for field, mark, _ in readers if field.is_weight]
    for line, cells in records:
        # A row of weight 0 changes nothing, so its values need not be valid.
        lenient = skip_invalid or any(_is_zero(cells[at], mark) for at, mark in weights)
        for field, mark, values in readers:
            cell = cells[field.position]
            try:
                if field.is_op:
                    values.append(_operation(cell, field))
                elif field.is_raw:
                    values.append(_raw(cell, mark))
                elif field.width is None:
                    values.append(_number(cell, mark, lenient))
                else:
                    values += _vector(cell, field.width, lenient)
            except _BadCell as error:
                raise CoresetError(f"{where} {line}: column {brief(field.name)} {error}") from None
            except CoresetError as error:
                raise CoresetError(f"{where} {line}: {error}") from None
    return [_array(field, values, len(records)) for field, _, values in readers]


def _array(field: Field, values: list[Any], rows: int) -> pa.Array:
    if field.is_op or field.is_raw:
        return from_strings(values)
    return from_numpy(values) if field.width is None else from_lists(values, [field.width] * rows)


def _is_zero(cell: Any, mark: str) -> bool:
    return bool((parse_number(cell, mark) if isinstance(cell, str) else cell) == 0)


def _operation(cell: Any, field: Field) -> str:
    word = "" if cell is None else bare(str(cell)).lower()
    if field.is_guard:
        return word
    if not word:
        raise _BadCell("is null or empty, but must say insert or delete. Fill it in.")
    if word not in SIGNS:
        operation_signs(from_strings([str(cell)]), field.name)  # raises, and lists the words
    return word


def _raw(cell: Any, mark: str) -> str:
    """Only the reader knows a file's decimal mark, so it turns decimal commas into points."""
    if not isinstance(cell, str):
        return "" if cell is None else json.dumps(cell)
    return with_point(cell) if mark == "," else cell


def _number(cell: Any, mark: str, lenient: bool) -> float:
    if isinstance(cell, str):
        number = parse_number(cell, mark)
        if number is None:
            if is_number(cell):
                raise _BadCell(
                    f"holds {brief(cell)}, but its decimal mark is {mark!r}. Write the whole "
                    "column in one style, and name its mark with --decimal."
                )
            number = math.nan if is_missing(cell) else _TRUTH.get(bare(cell).lower())
    elif cell is None:
        number = math.nan
    else:
        number = float(cell) if isinstance(cell, float | int) else None
    if number is not None and math.isfinite(number):
        return number
    if lenient:
        return math.nan
    shown = brief("" if cell is None else str(cell))
    if number is None:
        raise _BadCell(
            f"holds {shown}, which is not a number. For text and dates, pass --prepare auto. Or "
            f"correct it, choose other columns with --columns, {_SKIP}."
        )
    raise _BadCell(f"is empty, null, NaN or infinite ({shown}). Fill it in, {_SKIP}.")


def _vector(cell: Any, width: int, lenient: bool) -> list[float]:
    items = split_list(cell) if isinstance(cell, str) else cell
    if not isinstance(items, list):
        if math.isnan(_number(cell, ".", lenient)):
            return [math.nan] * width
        items = [cell]
    if len(items) != width:
        raise _BadCell(
            f"has a list of length {len(items)}, and other rows have {width}. Rows of different "
            "lengths cannot be clustered together: filter or pad them."
        )
    return [_number(item, ".", lenient) for item in items]
