"""Writes CSV in which every cell reads back as it was, and no text runs as a formula."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_coreset.engines.common_schema import as_text
from spark_coreset.readers.arrow import from_strings
from spark_coreset.tables.names import fold

#: With other locales' delimiters too, or such a spreadsheet could split a formula out of a cell.
_NEEDS_QUOTES = ',;\t"\r\n'
_SIGNED_NUMBER = r"(?i)^ *[-+]([$€£ ]*[\d.,' ]*(e[-+]?\d+)? *[%°$€£]?|inf|infinity|nan) *$"
#: Whether text that starts with a byte can be a formula. Blanks and wide forms may lead to a sign.
_MAY_BE_FORMULA = np.array([byte <= 32 or byte >= 127 or byte in b"=+-@" for byte in range(256)])


def defused(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    is_risky = fold(text).startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "\n"))
    return "'" + text if is_risky else text


def write_csv(batches: Iterable[pa.RecordBatch], names: Sequence[str], file: Any) -> None:
    """A null is an empty cell."""
    header = _quoted(from_strings(list(map(defused, names))))
    file.write((",".join(header.to_pylist()) + "\n").encode())
    for batch in filter(len, batches):
        file.write(_lines(batch))


def write_records(records: list[dict[str, Any]], file: IO[bytes]) -> None:
    names = list(records[0]) if records else []
    columns = [from_strings([_spelled(record[name]) for record in records]) for name in names]
    write_csv([pa.RecordBatch.from_arrays(columns, names)], names, file)


def _spelled(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _lines(batch: pa.RecordBatch) -> pa.Buffer:
    cells = []
    for field, column in zip(batch.schema, batch.columns, strict=True):
        text = as_text(column).fill_null("")
        is_number = pa.types.is_integer(field.type) or pa.types.is_floating(field.type)
        cells.append(text if is_number else _quoted(_without_formulas(text)))
    cells[-1] = pc.binary_join_element_wise(cells[-1], "\n", "")
    return _bytes_of(pc.binary_join_element_wise(*cells, ","))[0]


def _without_formulas(text: pa.Array) -> pa.Array:
    data, offsets = _bytes_of(text)
    filled = np.flatnonzero(np.diff(offsets))
    suspects = filled[_MAY_BE_FORMULA[np.frombuffer(data, np.uint8)[offsets[filled]]]]
    are_numbers = pc.match_substring_regex(text.take(suspects), _SIGNED_NUMBER)
    suspects = suspects[~are_numbers.to_numpy(zero_copy_only=False)]
    if not len(suspects):
        return text
    safe = from_strings(list(map(defused, text.take(suspects).to_pylist())))
    order = np.arange(len(text))
    order[suspects] = len(text) + np.arange(len(suspects))
    return pa.concat_arrays([text, safe]).take(order)


def _quoted(text: pa.Array) -> pa.Array:
    data = _bytes_of(text)[0].to_pybytes()
    if not any(mark in data for mark in _NEEDS_QUOTES.encode()):
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, f"[{_NEEDS_QUOTES}]"), quoted, text)


def _bytes_of(text: pa.Array) -> tuple[pa.Buffer, np.ndarray]:
    """The cells end to end, and where each starts, followed by where the last ends."""
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    return (data or pa.py_buffer(b""))[int(starts[0]) : int(starts[-1])], starts - starts[0]
