"""Reads JSON Lines, and JSON documents that hold one table."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.json

from spark_coreset.errors import CoresetError
from spark_coreset.readers.cells import Record, is_clean
from spark_coreset.readers.discovery import suffix
from spark_coreset.readers.marks import text_columns
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.profile import Column, sample_rows, untyped_column
from spark_coreset.readers.source import Field, Part, Source, WholeRows
from spark_coreset.readers.text import Block, TextFile
from spark_coreset.tables.names import fold, made_up_names

#: A document is parsed whole, into objects many times its size.
MAX_DOCUMENT_BYTES = 2**24
_DECODER = json.JSONDecoder(parse_int=float)
_EXACT_DECODER = json.JSONDecoder()  # a long id loses digits as a float
_BETWEEN_VALUES = re.compile(r"(?:[\s,]|(?://|#|```)[^\r\n]*)*")  # with comments and fences
_PREAMBLE = re.compile("^\ufeff?" + _BETWEEN_VALUES.pattern)
_LINE_END = re.compile(r"\r\n|\r|\n")

#: A line or a row's number, and the row's values by name.
_Row = tuple[int, dict[str, Any]]


def is_json(start: str, name: str) -> bool:
    text = _PREAMBLE.sub("", start)
    if re.match(r'\{\s*["}]|\[\s*[\[{]', text):
        return True
    has_suffix = suffix(name) in (".json", ".jsonl", ".ndjson")
    if has_suffix and re.search(r'\w"\s*:\s*[-\d\[{]', text[:4096]):
        return True  # its start is damaged, and as CSV it would be one row of nonsense
    return text.startswith(("[", "{")) and (has_suffix or bool(re.match(r"\[[-\d., e]+\]", text)))


class JsonSource(Source):
    """Nested objects become columns named `outer.inner`. A row may also be a list of values."""

    def __init__(self, text: TextFile, options: ReadOptions, start: str) -> None:
        self.file, self._text, self._options = text.file, text, options
        self.names = ()
        start = _PREAMBLE.sub("", start)
        self._is_lines = _has_a_value_a_line(start, self.file.name)
        self._where = f"{self.file.name}, {'line' if self._is_lines else 'row'}"
        rows = self._lines(text.head()) if self._is_lines else self._document()
        self._sample = list(islice(rows, sample_rows(1)))
        self.has_names = any(list(row) != list(made_up_names(len(row))) for _, row in self._sample)
        spellings: dict[str, list[str]] = {}
        for _, row in self._sample:
            for key in row:
                known = spellings.setdefault(fold(key), [key])
                if key not in known and known[0] in row:  # two columns, not two spellings
                    known.append(key)
        self.names = tuple(name for known in spellings.values() for name in known)

    def sample(self) -> list[Column]:
        everything = [Field(name, position) for position, name in enumerate(self.names)]
        records = self._records(self._sample[: sample_rows(len(self.names))], everything)
        return [
            untyped_column(name, [cells[position] for _, cells in records])
            for position, name in enumerate(self.names)
        ]

    def prepare(self, fields: Sequence[Field]) -> None:
        super().prepare(fields)
        self._sample = []

    def parts(self) -> Iterator[Part]:
        return self._text.parts(1) if self._is_lines else iter([Part(self.size)])

    def read(self, part: Part) -> Iterator[list[pa.Array]]:
        decoder = _EXACT_DECODER if self._options.is_raw else _DECODER
        if not self._is_lines:
            yield self._convert(list(self._document(decoder)))
            return
        for block in self._text.read(part):
            plain = None if self._options.is_raw else self._parse_plain(block.data)
            yield plain or self._convert(list(self._lines(block, decoder)))

    def read_whole(self, part: Part) -> Iterator[WholeRows]:
        blocks: Iterable[Iterator[_Row]] = [self._document(_EXACT_DECODER)]
        if self._is_lines:
            blocks = (self._lines(block, _EXACT_DECODER) for block in self._text.read(part))
        for columns, block in zip(self.read(part), blocks, strict=True):
            rows = [row for _, row in block]
            # A key may first come long after the rows that gave the names.
            names = list(dict.fromkeys(chain(self.names, *rows)))
            arrays = [_as_arrow([row.get(name) for row in rows]) for name in names]
            yield columns, pa.RecordBatch.from_arrays(arrays, names)

    def _parse_plain(self, data: bytes) -> list[pa.Array] | None:
        """None unless every row has a plain number under the expected spelling of each name."""
        names = [self.names[field.position] for field in self.fields]
        types = [pa.string() if field.is_op else pa.float64() for field in self.fields]
        # Arrow's reader can crash on a line that is not an object.
        if re.search(rb"[\r\n][^{\r\n]", data) or not data.startswith(b"{"):
            return None
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(
                    explicit_schema=pa.schema(dict(zip(names, types, strict=True))),
                    unexpected_field_behavior="ignore",
                ),
            )
        except pa.ArrowException:
            return None
        columns = [table[name].combine_chunks() for name in names]
        return columns if is_clean(columns, self.fields) else None

    def _convert(self, rows: list[_Row]) -> list[pa.Array]:
        records = self._records(rows, self.fields)
        fields = [field._replace(position=index) for index, field in enumerate(self.fields)]
        return text_columns(records, fields, self._options, self._where)

    def _records(self, rows: list[_Row], fields: Sequence[Field]) -> list[Record]:
        names = [self.names[field.position] for field in fields]
        records = []
        for line, row in rows:
            try:
                cells = [row[name] for name in names]
            except KeyError:
                folded = {fold(key): value for key, value in row.items()}
                cells = [row.get(name, folded.get(fold(name))) for name in names]
            records.append(Record(line, cells))
        return records

    def _lines(self, block: Block, decoder: json.JSONDecoder = _DECODER) -> Iterator[_Row]:
        for line, text in enumerate(_LINE_END.split(self._text.decode(block.data)), block.line):
            for value in self._values(text, line, decoder):
                yield line, self._row(value, line)

    def _document(self, decoder: json.JSONDecoder = _DECODER) -> Iterator[_Row]:
        data = b""
        for chunk in self._text.chunks():
            data += chunk
            if len(data) > MAX_DOCUMENT_BYTES:
                raise CoresetError(
                    f"{self.file.name} is one JSON document or line, longer than the limit of "
                    f"{MAX_DOCUMENT_BYTES >> 20} MB. Save it as JSON Lines, with one row a line."
                )
        values = list(self._values(self._text.decode(data), 1, decoder))
        for number, value in enumerate(_table_in(values[0]) if len(values) == 1 else values, 1):
            yield number, self._row(value, number)

    def _values(self, text: str, line: int, decoder: json.JSONDecoder) -> Iterator[Any]:
        position = 0
        while (position := _skip_separators(text, position)) < len(text):
            try:
                value, position = decoder.raw_decode(text, position)
            except (json.JSONDecodeError, RecursionError) as error:
                line += getattr(error, "lineno", 1) - 1
                cause = getattr(error, "msg", "it is nested too deeply")
                raise CoresetError(
                    f"{self.file.name}, line {line} is not valid JSON ({cause}). Correct it, "
                    "export the file again if it was cut short, or pass --encoding."
                ) from None
            yield value

    def _row(self, value: Any, line: int) -> dict[str, Any]:
        if isinstance(value, dict):
            return _flatten(value)
        if type(value) not in (list, float, int):
            raise CoresetError(f"{self._where} {line} is not an object or a list. Remove it.")
        items = value if isinstance(value, list) else [value]
        known = self.names
        if known and len(items) != len(known):
            raise CoresetError(
                f"{self._where} {line} has {len(items)} value(s), but the table has {len(known)} "
                "columns. Rows of different lengths cannot be clustered together: correct them."
            )
        return dict(zip(made_up_names(len(items)), items, strict=True))


def _as_arrow(values: list[Any]) -> pa.Array:
    """Values of one kind keep their type, and a mixture becomes text."""
    kinds = set(map(type, values)) - {type(None)}
    with suppress(pa.ArrowException, OverflowError, UnicodeError):
        if len(kinds) < 2 or kinds == {int, float}:
            array = pa.array(values)
            if "struct" not in str(array.type):  # its members would differ from batch to batch
                return array
    texts = (v if v is None or isinstance(v, str) else json.dumps(v) for v in values)
    return pa.array([text and text.encode(errors="replace") for text in texts], pa.string())


def _has_a_value_a_line(start: str, name: str) -> bool:
    first, *rest = _LINE_END.split(start, maxsplit=1)
    is_named_so = suffix(name) in (".jsonl", ".ndjson")
    if not rest or not rest[0].strip():  # one line, or one longer than `start`
        return is_named_so and not re.match(r"\[\s*[\[{]", first)
    try:
        _DECODER.raw_decode(first)
    except (ValueError, RecursionError):
        return is_named_so and len(first.strip()) > 1 and not first.startswith("[")
    return True


def _skip_separators(text: str, position: int) -> int:
    match = _BETWEEN_VALUES.match(text, position)
    return match.end() if match else position


def _table_in(document: Any) -> list[Any]:
    """The rows of a list, of a wrapped list, or of the layouts that pandas writes."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    values = list(document.values())
    columns, data = document.get("columns"), document.get("data")
    if isinstance(columns, list) and isinstance(data, list) and _are_lists(data, len(columns)):
        return [dict(zip(map(str, columns), row, strict=True)) for row in data]
    tables = [v for v in values if isinstance(v, list) and v and isinstance(v[0], dict | list)]
    if len(tables) == 1 and sum(isinstance(value, list) for value in values) == 1:
        return tables[0]
    if values and isinstance(values[0], list) and _are_lists(values, len(values[0])):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if values and all(isinstance(value, dict) for value in values):
        if all(key.isdigit() for key in values[0]):
            rows = dict.fromkeys(key for value in values for key in value)
            return [{name: value.get(row) for name, value in document.items()} for row in rows]
        if all(key.isdigit() for key in document):
            return values
    if tables or any(isinstance(value, dict) for value in values):
        raise CoresetError(
            "The JSON document is not plainly one table. Save it as JSON Lines, one row a line."
        )
    return [document]


def _are_lists(values: list[Any], length: int) -> bool:
    return all(isinstance(value, list) and len(value) == length for value in values)


def _flatten(row: dict[str, Any], depth: int = 8) -> dict[str, Any]:
    flat = {}
    for key, value in row.items():
        if isinstance(value, dict) and depth:
            inner = _flatten(value, depth - 1)
            flat.update({f"{key}.{name}": item for name, item in inner.items()})
        else:
            flat[key] = value
    return flat
