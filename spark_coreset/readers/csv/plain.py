"""Arrow's parser, for the blocks that need no thought. It is many times as fast as Python."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import pyarrow as pa
from pyarrow import csv

from spark_coreset.readers.cells import is_clean
from spark_coreset.readers.source import Field
from spark_coreset.readers.text import count_lines


def plain_fields(
    data: bytes,
    delimiter: str,
    width: int,
    fields: Sequence[Field],
    marks: Sequence[str | None],
    *,
    skip_invalid: bool,
) -> list[pa.Array] | None:
    """None unless every row is regular and every value is plain."""
    known = set(marks) - {None}
    may_comment = b"#" in data and re.search(rb"(?:^|[\r\n])#", data)
    if len(known) > 1 or may_comment or any(field.width is not None for field in fields):
        return None
    is_raw = any(field.is_raw for field in fields)
    # Python alone respells decimal commas, and takes off odd quotes.
    if is_raw and ("," in known or not _is_plain_text(data, delimiter, known)):
        return None
    # Until a mark is known, 1.234 must not pass for a fraction where commas may be decimal.
    undecided = pa.float64() if delimiter == "," else pa.int64()
    types = {
        field.position: pa.string()
        if field.is_op or field.is_raw
        else pa.float64()
        if mark
        else undecided
        for field, mark in zip(fields, marks, strict=True)
    }
    columns = _parse(data, delimiter, width, types, decimal_point=next(iter(known), "."))
    # Arrow lets a quote that is never closed swallow the rows after it.
    if not columns or (b'"' in data and len(columns[0]) != count_lines(data.rstrip()) + 1):
        return None
    if is_clean(columns, fields) and not is_raw:
        return columns
    # Gaps need no line number if their rows are skipped, but an empty row must not count as one.
    empty_row = rb'(?:^|[\r\n])[%b" ]+(?:[\r\n]|$)' % re.escape(delimiter.encode())
    is_fine = is_clean(columns, fields, gaps=skip_invalid)
    return columns if is_fine and not re.search(empty_row, data) else None


def _is_plain_text(data: bytes, delimiter: str, marks: Collection[str | None]) -> bool:
    may_be_decimal = not marks and delimiter != "," and re.search(rb"\d,\d", data)
    odd = (b'\\"', delimiter.encode() + b' "')
    return not (may_be_decimal or any(part in data for part in odd))


def plain_cells(utf8: bytes, delimiter: str, width: int) -> list[pa.Array] | None:
    """Every cell as it was written. None unless the rows, and their quotes, are regular."""
    if b'\\"' in utf8:
        return None
    columns = _parse(utf8, delimiter, width, dict.fromkeys(range(width), pa.string()))
    return None if b' "' in utf8 and any(map(_has_padded_quotes, columns or ())) else columns


def _parse(
    data: bytes, delimiter: str, width: int, types: dict[int, pa.DataType], **settings: Any
) -> list[pa.Array] | None:
    names, wanted = list(map(str, range(width))), {str(at): kind for at, kind in types.items()}
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=wanted, include_columns=list(wanted), **settings),
        )
    except pa.ArrowInvalid:
        return None
    return [table[name].combine_chunks() for name in wanted] if table.num_rows else None


def _has_padded_quotes(column: pa.Array) -> bool:
    import pyarrow.compute as pc  # slow to load, and a sketch never needs it

    return bool(pc.any(pc.match_substring_regex(column, '^ +"')).as_py())
