"""A block's cells as text, exactly as they were written, for those who write the rows out again."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
from pyarrow import csv

from spark_coreset.readers.arrow import from_strings
from spark_coreset.readers.cells import Record


def plain_cells(utf8: bytes, delimiter: str, width: int) -> list[pa.Array] | None:
    """None unless every row has `width` cells, and quotes are used in the standard way."""
    if b'\\"' in utf8:
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(utf8),
            csv.ReadOptions(use_threads=False, block_size=len(utf8) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if b' "' in utf8 and any(map(_has_padded_quotes, table.columns)):
        return None
    return [column.combine_chunks() for column in table.columns] if table.num_rows else None


def _has_padded_quotes(column: pa.ChunkedArray) -> bool:
    import pyarrow.compute as pc  # slow to load, and a sketch never needs it

    return bool(pc.any(pc.match_substring_regex(column, '^ +"')).as_py())


def cells_of(records: Sequence[Record], width: int) -> list[pa.Array]:
    return [
        from_strings([cells[at] if at < len(cells) else "" for _, cells in records])
        for at in range(width)
    ]
