"""Reads a delimited file. Arrow parses the blocks that are plain, and Python the others."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Sequence

import pyarrow as pa
from pyarrow import csv

from spark_coreset.errors import CoresetError, warn
from spark_coreset.readers.cells import Record, is_clean, to_columns
from spark_coreset.readers.csv import footer
from spark_coreset.readers.csv.delimiter import find_delimiter
from spark_coreset.readers.csv.header import Header, find_header
from spark_coreset.readers.csv.records import (
    filled,
    is_comment,
    sample_records,
    split_records,
    whole_records,
)
from spark_coreset.readers.csv.whole import cells_of, plain_cells
from spark_coreset.readers.encoding import LEGACY
from spark_coreset.readers.marks import MarkFinder
from spark_coreset.readers.numbers import bare, is_number
from spark_coreset.readers.options import ReadOptions, is_delimiter
from spark_coreset.readers.profile import Column, sample_rows, untyped_column
from spark_coreset.readers.source import Field, Part, Source, WholeRows, untyped_field
from spark_coreset.readers.text import LOOKAHEAD_BYTES, Block, TextFile, count_lines
from spark_coreset.support import limits
from spark_coreset.tables.names import brief, fold

MAX_CELLS = 4 * limits.MAX_COLUMNS
_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*(\r\n|\r|\n|$)', re.IGNORECASE)


class DelimitedSource(Source):
    def __init__(self, text: TextFile, options: ReadOptions) -> None:
        self.file, self._text, self._options = text.file, text, options
        self._where = f"{self.file.name}, line"
        head = text.head((options.skip_rows or 0) + 1)
        content, line = text.decode(head.data), head.line
        if hint := _HINT.match(content):
            content, line = content[hint.end() :], line + 1
        hinted = hint[1] if hint and is_delimiter(hint[1]) else None
        self._delimiter = options.delimiter or hinted or find_delimiter(content, options.decimal)
        self._cut = functools.partial(whole_records, delimiter=self._delimiter)

        records = sample_records(content, self._delimiter, line)
        self._header = self._find_header(records, starts_quoted=content.startswith('"'))
        self.names, self.has_names = self._header.names, self._header.is_present
        self._sample = records[self._header.body :]
        self._sample_is_all = head.is_last
        end = head.line + count_lines(head.data) + head.is_last
        self._line = self._sample[0].line if self._sample else end
        if self._keeps_blank_rows and self.has_names and self._sample:
            above = records[self._header.body - 1]
            self._line = above.line + 1 + count_lines(",".join(above.cells).encode())
        self._footer_rows = self._find_footer()
        if head.is_last and self._footer_rows:
            del self._sample[-self._footer_rows :]
        self._marks: list[str | None] = []

    @property
    def _keeps_blank_rows(self) -> bool:
        """A row of only missing values must be written out too, or those after it would shift."""
        return self._options.keeps_text and self._options.skip_invalid

    def sample(self) -> list[Column]:
        records = [record for record in self._sample if not self._is_filler(record.cells)]
        finder = self._mark_finder(records, ())
        rows = [cells for _, cells in records[: sample_rows(len(self.names))]]
        columns = [
            untyped_column(
                name,
                [row[position] for row in rows if position < len(row)],
                self._options.decimal or finder.mark(position) or ".",
            )
            for position, name in enumerate(self.names)
        ]
        is_all = self._sample_is_all and len(rows) == len(records)
        if is_all and self._options.skip_footer is None and footer.ends_in_sums(columns):
            warn(
                f"{self._where} {records[-1].line} is the sum of the rows above it. If it is a "
                "total, leave it out with --skip-footer 1."
            )
        return columns

    def prepare(self, fields: Sequence[Field]) -> None:
        super().prepare(fields)
        self._warn_of_guesses()
        if self._options.decimal:
            self._marks = [self._options.decimal] * len(fields)
        else:
            finder = self._mark_finder(self._sample, fields)
            if finder.is_in_doubt(fields) and not self._sample_is_all:
                for block in self._text.blocks(self._line, self._cut):
                    finder.see(self._split(block))
                    if block.offset > LOOKAHEAD_BYTES or not finder.is_in_doubt(fields):
                        break
            self._marks = finder.settle(fields, self._where, may_warn=True)
            if "," in self._marks:
                self.file.note("Read commas as decimal marks. See --decimal.")
        self._sample = []

    def parts(self) -> Iterator[Part]:
        return self._text.parts(self._line, self._cut)

    def read(self, part: Part) -> Iterator[list[pa.Array]]:
        for block in self._blocks(part):
            yield self._parse_plain(block.data) or self._parse_any(self._split(block))

    def read_whole(self, part: Part) -> Iterator[WholeRows]:
        schema, width = pa.schema(map(untyped_field, self.names)), len(self.names)
        for block in self._blocks(part):
            cells = plain_cells(self._text.decode(block.data).encode(), self._delimiter, width)
            columns = self._parse_plain(block.data)
            if not (cells and columns and len(cells[0]) == len(columns[0])):
                records = self._split(block, width if self._keeps_blank_rows else None)
                columns = self._parse_any(records)
                if not cells or len(cells[0]) != len(records):
                    cells = cells_of(records, width)
            yield columns, pa.RecordBatch.from_arrays(cells, schema=schema)

    def _blocks(self, part: Part) -> Iterator[Block]:
        for block in self._text.read(part, self._cut):
            yield block._replace(data=self._without_footer(block.data)) if block.is_last else block

    def _find_header(self, records: list[Record], *, starts_quoted: bool) -> Header:
        if not records:
            return Header((), False, 0)
        line, widest = max(records, key=lambda record: len(record.cells))
        if len(widest) > MAX_CELLS:
            raise CoresetError(
                f"{self._where} {line} has {len(widest):,} cells, above the limit of "
                f"{MAX_CELLS:,} columns. Check its line ends, or save fewer columns."
            )
        header = find_header(records, self._options, self.file, starts_quoted=starts_quoted)
        # An index and a weight may be numbers too.
        if self._options.columns is None and len(header.numeric) > limits.MAX_COLUMNS + 2:
            raise CoresetError(
                f"{self.file.name} has {len(header.numeric):,} numeric columns, above the limit of "
                f"{limits.MAX_COLUMNS:,}. Choose some with --columns, or transpose the table."
            )
        return header

    def _find_footer(self) -> int | None:
        """None if the end is too far away to look at now."""
        if self._options.skip_footer is not None:
            return self._options.skip_footer
        tail = self._text.tail(self._line)
        if tail is None:
            return None
        if rows := footer.count_footer(tail, self._text, self._delimiter, self._header):
            start = footer.footer_start(tail, self._text, self._delimiter, rows)
            first = brief(self._text.decode(tail[start:].splitlines()[0]))
            warn(
                f"{self.file.name}: left out the last {rows} row(s), from {first}, as totals or "
                f"remarks. Pass --skip-footer {rows} to confirm that, or 0 to keep them."
            )
        return rows

    def _warn_of_guesses(self) -> None:
        named = set(map(fold, self._options.named_columns))
        is_guessed = self._text.encoding == LEGACY and not self._options.encoding
        if is_guessed and self._options.keeps_text:
            warn(
                f"{self.file.name} is not UTF-8, and was read as {LEGACY}. If its text looks wrong "
                "in the output, pass --encoding."
            )
        elif is_guessed:
            for name in (self.names[field.position] for field in self.fields):
                if not name.isascii() and fold(name) not in named:
                    warn(
                        f"{self.file.name} is not UTF-8, and was read as {LEGACY}. If the name "
                        f"{brief(name)} looks wrong, pass --encoding. The numbers are unaffected."
                    )
                    break
        is_single = len(self.names) == 1 and self._delimiter != "," and not self._options.decimal
        if is_single and any("," in cells[0] for _, cells in self._sample):
            warn(
                f"{self.file.name} was read as one column, with commas within its numbers. If they "
                "separate columns, pass --delimiter , and otherwise --decimal to confirm."
            )
        if total := next((row for row in self._sample if footer.is_total(row.cells)), None):
            warn(
                f"{self._where} {total.line} is labelled {brief(filled(total.cells)[0])}, and was "
                "read as data. If it is a subtotal, remove such rows."
            )

    def _mark_finder(self, records: Sequence[Record], fields: Sequence[Field]) -> MarkFinder:
        wanted = (field.position for field in fields if not field.is_op and field.width is None)
        finder = MarkFinder({*self._header.numeric, *wanted}, self._delimiter)
        finder.see(records)
        return finder

    def _without_footer(self, data: bytes) -> bytes:
        if self._footer_rows is None:
            if rows := footer.count_footer(data, self._text, self._delimiter, self._header):
                raise CoresetError(
                    f"The last {rows} row(s) of {self.file.name} look like totals or remarks. "
                    f"Pass --skip-footer {rows} to leave them out, or 0 to keep them."
                )
        elif self._footer_rows:
            return data[: footer.footer_start(data, self._text, self._delimiter, self._footer_rows)]
        return data

    def _parse_plain(self, data: bytes) -> list[pa.Array] | None:
        """None unless every row is regular and every value needs no thought."""
        marks = set(self._marks) - {None}
        if len(marks) > 1 or any(field.width is not None for field in self.fields):
            return None
        if b"#" in data and re.search(rb"(?:^|[\r\n])#", data):  # perhaps a comment
            return None
        # Until a mark is known, 1.234 must not pass for a fraction where commas may be decimal.
        undecided = pa.float64() if self._delimiter == "," else pa.int64()
        types = {
            str(field.position): pa.string() if field.is_op else pa.float64() if mark else undecided
            for field, mark in zip(self.fields, self._marks, strict=True)
        }
        names = list(map(str, range(len(self.names))))
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                csv.ParseOptions(delimiter=self._delimiter),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    decimal_point=marks.pop() if marks else ".",
                ),
            )
        except pa.ArrowInvalid:
            return None
        # Arrow lets a quote that is never closed swallow the rows after it.
        if b'"' in data and table.num_rows != count_lines(data.rstrip()) + 1:
            return None
        if not table.num_rows:
            return None
        columns = [table[str(field.position)].combine_chunks() for field in self.fields]
        return columns if is_clean(columns, self.fields) else None

    def _parse_any(self, records: list[Record]) -> list[pa.Array]:
        records = list(map(self._at_full_width, records))
        marks = self._marks
        if None in marks:
            finder = self._mark_finder(records, self.fields)
            found = finder.settle(self.fields, self._where, may_warn=False)
            marks = [known or new for known, new in zip(marks, found, strict=True)]
        return to_columns(
            records,
            self.fields,
            [mark or "." for mark in marks],
            where=self._where,
            skip_invalid=self._options.skip_invalid,
        )

    def _split(self, block: Block, blank_width: int | None = None) -> list[Record]:
        text = self._text.decode(block.data)
        records = split_records(
            text, self._delimiter, block.line, self._where, blank_width=blank_width
        )
        return [record for record in records if not self._is_filler(record.cells)]

    def _is_filler(self, cells: list[str]) -> bool:
        """A comment, or the header again, as where files were joined."""
        if is_comment(cells):
            is_worded = cells[0].lstrip().startswith(("# ", "// ")) or cells[0] == "#"
            if len(filled(cells)) == 1 or (is_worded and 0 in self._header.numeric):
                return True
            if is_worded and len(cells) != len(self.names):
                return True
        if not self.has_names or not self._header.numeric:
            return False
        if bare(cells[-1]).casefold() != self.names[-1].casefold():
            return False
        same = list(map(fold, filled(cells))) == list(map(fold, filled(self.names)))
        return same and any(name[:1].isalpha() for name in self.names)

    def _at_full_width(self, record: Record) -> Record:
        """Spreadsheets add and drop empty cells at the end of a row."""
        line, cells = record
        width = len(self.names)
        if len(cells) == width:
            return record
        is_short = len(cells) <= max(self._header.numeric, default=-1)
        if filled(cells[width:]) or (is_short and not self._options.skip_invalid):
            raise CoresetError(
                f"{self._where} {line} has {len(cells)} cell(s), but the table has {width} "
                f"columns. Correct the row, and quote any value that holds {self._delimiter!r}. "
                "If the layout was misjudged, pass --delimiter, --skip-rows or --skip-footer."
            )
        # Which cell a short row lacks is unknown, so none of its numbers can be trusted.
        kept = ["" if is_short and is_number(cell) else cell for cell in cells[:width]]
        return Record(line, kept + [""] * (width - len(cells)))
