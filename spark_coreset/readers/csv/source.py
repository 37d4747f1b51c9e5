"""Reads a delimited file. Arrow parses the blocks that are plain, and Python the others."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Sequence

import pyarrow as pa

from spark_coreset.errors import CoresetError, warn
from spark_coreset.readers.arrow import from_strings
from spark_coreset.readers.cells import Record, to_columns
from spark_coreset.readers.csv import footer
from spark_coreset.readers.csv.delimiter import find_delimiter
from spark_coreset.readers.csv.header import Header, find_header
from spark_coreset.readers.csv.plain import plain_cells, plain_fields
from spark_coreset.readers.csv.records import (
    filled,
    is_comment,
    sample_records,
    split_records,
    whole_records,
)
from spark_coreset.readers.csv.shape import Shape
from spark_coreset.readers.encoding import LEGACY
from spark_coreset.readers.marks import MarkFinder
from spark_coreset.readers.options import ReadOptions, is_delimiter
from spark_coreset.readers.profile import Column, sample_rows, untyped_column
from spark_coreset.readers.source import Field, Part, Source, WholeRows, untyped_field
from spark_coreset.readers.text import LOOKAHEAD_BYTES, Block, TextFile, count_lines
from spark_coreset.support import limits
from spark_coreset.tables.names import brief, fold
from spark_coreset.tables.numbers import bare, is_missing, is_number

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

        def above_footer(records: list[Record], rows: int | None) -> list[Record]:
            if not (head.is_last and rows):
                return records
            end = head.line + count_lines(self._without_last(head.data, rows))
            return [record for record in records if record.line < end]

        records = above_footer(sample_records(content, self._delimiter, line), options.skip_footer)
        self._header = self._find_header(records, starts_quoted=content.startswith('"'))
        self.names, self.has_names = self._header.names, self._header.is_present
        self._numeric, self._sample = self._header.shape.numeric, records[self._header.body :]
        self._sample_is_all = head.is_last
        end = head.line + count_lines(head.data) + head.is_last
        self._line = self._sample[0].line if self._sample else end
        if self._keeps_blank_rows and self.has_names and self._sample:
            above = records[self._header.body - 1]
            self._line = above.line + 1 + count_lines(",".join(above.cells).encode())
        self._footer_rows = self._find_footer()
        self._sample = above_footer(self._sample, self._footer_rows)
        # Words after only some rows are remarks. After all, they show that a name is lacking.
        has_bare_rows = any(not filled(cells[len(self.names) :]) for _, cells in self._sample)
        self._takes_remarks = has_bare_rows and len(self.names) - 1 in self._numeric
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
                f"total, leave it out with --skip-footer {(self._footer_rows or 0) + 1}."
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
        return self._text.parts(self._line, self._cut, len(self.names))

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
                    cells = [
                        from_strings([row[at] if at < len(row) else "" for _, row in records])
                        for at in range(width)
                    ]
            yield columns, pa.RecordBatch.from_arrays(cells, schema=schema)

    def _blocks(self, part: Part) -> Iterator[Block]:
        for block in self._text.read(part, self._cut, len(self.names)):
            yield block._replace(data=self._without_footer(block.data)) if block.is_last else block

    def _find_header(self, records: list[Record], *, starts_quoted: bool) -> Header:
        if not records:
            return Header((), False, 0, Shape(0, ()))
        line, widest = max(records, key=lambda record: len(record.cells))
        if len(widest) > MAX_CELLS:
            raise CoresetError(
                f"{self._where} {line} has {len(widest):,} cells, above the limit of "
                f"{MAX_CELLS:,} columns. Check its line ends, or save fewer columns."
            )
        header = find_header(records, self._options, self.file, starts_quoted=starts_quoted)
        numeric = len(header.shape.numeric)  # an index and a weight may be numbers too
        if self._options.columns is None and numeric > limits.MAX_COLUMNS + 2:
            raise CoresetError(
                f"{self.file.name} has {numeric:,} numeric columns, above the limit of "
                f"{limits.MAX_COLUMNS:,}. Choose some with --columns, or transpose the table."
            )
        for line, cells in records[: header.body]:
            quoted = "\n".join(cell for cell in cells if count_lines(cell.encode()))
            within = sample_records(quoted, self._delimiter, line)
            if (rows := sum(header.shape.is_row(record.cells) for record in within)) > 1:
                warn(
                    f"{self._where} {line}: a quote above the table takes in {rows} lines that "
                    "look like rows, and they were left out. If they are rows, close the quote."
                )
        return header

    def _find_footer(self) -> int | None:
        """None if the end is too far away to look at now."""
        if self._options.skip_footer is not None:
            return self._options.skip_footer
        tail = self._text.tail(self._line)
        if tail is None:
            return None
        rows, found = self._judge_footer(tail, "were left out as")
        if rows:
            warn(found)
        return rows

    def _judge_footer(self, tail: bytes, fate: str) -> tuple[int, str]:
        shape, decode = self._header.shape, self._text.decode
        rows, totals = footer.count_footer(decode(tail), self._delimiter, shape)
        first = decode(tail[len(self._without_last(tail, rows)) :]).splitlines() or [""]
        keep = f", or --skip-footer {rows - totals} to keep the totals" if totals else ""
        return rows, (
            f"The last {rows} line(s) of {self.file.name}, from {brief(first[0])}, {fate} totals "
            f"or remarks. Pass --skip-footer {rows} to confirm that{keep}."
        )

    def _warn_of_guesses(self) -> None:
        named = set(map(fold, self._options.named_columns))
        is_guessed = self._text.encoding == LEGACY and not self._options.encoding
        used = (self.names[field.position] for field in self.fields)
        odd = next((name for name in used if not name.isascii() and fold(name) not in named), None)
        if is_guessed and (odd or self._options.keeps_text or self._options.is_raw):
            warn(
                f"{self.file.name} is not UTF-8, and was read as {LEGACY}. If "
                f"{brief(odd) if odd else 'its text'} looks wrong, pass --encoding. The numbers "
                "are unaffected."
            )
        is_single = len(self.names) == 1 and self._delimiter != "," and not self._options.decimal
        if is_single and any("," in cells[0] for _, cells in self._sample):
            warn(
                f"{self.file.name} was read as one column, with commas within its numbers. If they "
                "separate columns, pass --delimiter , and otherwise --decimal to confirm."
            )
        long = (line for line, cells in self._sample if filled(cells[len(self.names) :]))
        if self._takes_remarks and (line := next(long, None)):
            self.file.note(f"Left out the remarks past the last column, as on line {line}.")
        if total := next((row for row in self._sample if footer.is_total(row.cells)), None):
            warn(
                f"{self._where} {total.line} is labelled {brief(filled(total.cells)[0])}, and was "
                "read as data. If it is a subtotal, remove such rows."
            )

    def _mark_finder(self, records: Sequence[Record], fields: Sequence[Field]) -> MarkFinder:
        wanted = (field.position for field in fields if not field.is_op and field.width is None)
        finder = MarkFinder({*self._numeric, *wanted}, self._delimiter)
        finder.see(records)
        return finder

    def _without_footer(self, data: bytes) -> bytes:
        if self._footer_rows is None and (judged := self._judge_footer(data, "look like"))[0]:
            raise CoresetError(judged[1])
        return self._without_last(data, self._footer_rows or 0)

    def _without_last(self, data: bytes, rows: int) -> bytes:
        return footer.without_last(data, rows, self._text, self._delimiter)

    def _parse_plain(self, data: bytes) -> list[pa.Array] | None:
        if self._options.is_raw:  # its text must be decoded, and a repeated header is no row
            if self._has_header_again(text := self._text.decode(data)):
                return None
            data = text.encode(errors="replace")
        layout = self._delimiter, len(self.names), self.fields, self._marks
        return plain_fields(data, *layout, skip_invalid=self._options.skip_invalid)

    def _has_header_again(self, text: str) -> bool:
        first = re.escape(next(iter(filled(self.names)), ""))
        is_there = self.has_names and self.names[-1] in text
        return bool(is_there and re.search(rf"(?im)^[^\w\r\n]*{first}\b", text))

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
            is_misfit = 0 in self._numeric or len(cells) != len(self.names)
            if len(filled(cells)) == 1 or (is_worded and is_misfit):
                return True
        may_repeat = self.has_names and self._numeric
        if not may_repeat or bare(cells[-1]).casefold() != self.names[-1].casefold():
            return False
        same = list(map(fold, filled(cells))) == list(map(fold, filled(self.names)))
        return same and any(name[:1].isalpha() for name in self.names)

    def _spills(self, cells: list[str]) -> bool:
        """Whether cells past the last column may be values pushed along, and not just a remark."""
        width, extra = len(self.names), filled(cells[len(self.names) :])
        ends = extra[:1] + ([] if len(self._numeric) == width else extra[-1:])
        return any(not self._takes_remarks or is_number(end) or is_missing(end) for end in ends)

    def _at_full_width(self, record: Record) -> Record:
        """Spreadsheets add and drop empty cells at the end of a row."""
        line, cells = record
        width = len(self.names)
        if len(cells) == width:
            return record
        is_short = len(cells) <= max(self._numeric, default=-1)
        if self._spills(cells) or (is_short and not self._options.skip_invalid):
            raise CoresetError(
                f"{self._where} {line} has {len(cells)} cell(s), but the table has {width} "
                f"columns. Correct the row, and quote any value that holds {self._delimiter!r}. "
                "If the layout was misjudged, pass --delimiter, --skip-rows or --skip-footer."
            )
        # Which cell a short row lacks is unknown, so none of its numbers can be trusted.
        kept = ["" if is_short and is_number(cell) else cell for cell in cells[:width]]
        return Record(line, kept + [""] * (width - len(cells)))
