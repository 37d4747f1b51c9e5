"""Reads a text file as blocks of whole lines, in bounded memory, with any line end."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from spark_coreset.errors import CoresetError
from spark_coreset.readers.encoding import LEGACY, keeps_ascii
from spark_coreset.readers.source import InputFile, Part
from spark_coreset.readers.streams import compression, open_bytes
from spark_coreset.support.memory import block_size

MAX_LINE_BYTES = 8 * 2**20
BLOCK_BYTES = 2**21
#: How far into a file its planning may look, past the first rows.
LOOKAHEAD_BYTES = 2**24
_HEAD_BYTES, _HEAD_LINES, _TAIL_BYTES = 2**17, 20, 2**16
_LINE_END = re.compile(rb"\r\n|\r|\n")
_RARE_LINE_END = re.compile("[\x85\u2028\u2029]")
_RARE_ROW_END = re.compile(rf"\d{_RARE_LINE_END.pattern}")

#: Gives the length of the whole records at the start of some bytes.
Cut = Callable[[bytes], int]


class Block(NamedTuple):
    data: bytes
    line: int
    offset: int
    is_last: bool


def whole_lines(data: bytes) -> int:
    # A final \r may be half of a \r\n.
    return max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1


def count_lines(data: bytes) -> int:
    ends = data.count(b"\n")
    return ends + data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else ends


class TextFile:
    """Its bytes are the file's own if those keep ASCII as it is, and otherwise UTF-8."""

    def __init__(self, file: InputFile, encoding: str, start: str) -> None:
        self.file, self.encoding = file, encoding
        # Unicode has line ends of its own. Unless they end nearly all rows, they are only text.
        usual = start.count("\n") + start.count("\r")
        self._has_rare_ends = bool(_RARE_LINE_END.search(start)) and (
            not usual or len(_RARE_ROW_END.findall(start)) > 8 * usual
        )
        self._is_raw = keeps_ascii(encoding) and not self._has_rare_ends
        self._is_seekable = self._is_raw and compression(file) is None

    def decode(self, data: bytes) -> str:
        try:
            text = data.decode(self.encoding if self._is_raw else "utf-8")
        except UnicodeDecodeError:
            lines = data.splitlines(keepends=True)
            if len(lines) > 1 and self.encoding == "utf-8":  # a stray byte spoils only its line
                return "".join(map(self.decode, lines))
            text = data.decode(LEGACY if self.encoding == "utf-8" else self.encoding, "replace")
        # Files that were joined keep their byte-order marks, and DOS ends one with Ctrl-Z.
        return text.replace("\ufeff", "").replace("\x1a", "")

    def head(self, line: int = 1) -> Block:
        """The first lines from `line` on: enough of them to tell the layout."""
        data = b""
        for block in self.blocks(line, size=_HEAD_BYTES):
            data += block.data
            if count_lines(data) >= _HEAD_LINES or len(data) >= MAX_LINE_BYTES:
                return Block(data, line, 0, block.is_last)
        return Block(data, line, 0, True)

    def tail(self, line: int) -> bytes | None:
        """The last lines from `line` on, or None if reaching them would take long."""
        size = self.file.path.stat().st_size
        if self._is_seekable and size > 8 * _TAIL_BYTES:
            _, *whole = _LINE_END.split(self._range(size - _TAIL_BYTES, size), maxsplit=1)
            return b"".join(whole)
        for block in self.blocks(line) if size <= LOOKAHEAD_BYTES else ():
            if block.is_last:
                return block.data
            if block.offset > LOOKAHEAD_BYTES:
                break
        return None

    def parts(self, line: int, cut: Cut = whole_lines, columns: int = 1) -> Iterator[Part]:
        if not self._is_seekable:
            yield Part(self.file.path.stat().st_size, line=line)
            return
        for data, first_line, offset, _ in self.blocks(line, cut, block_size(BLOCK_BYTES, columns)):
            yield Part(len(data), offset, offset + len(data), first_line)

    def read(self, part: Part, cut: Cut = whole_lines, columns: int = 1) -> Iterator[Block]:
        if part.stop is None:
            yield from self.blocks(part.line, cut, block_size(BLOCK_BYTES, columns))
        else:
            is_last = part.stop >= self.file.path.stat().st_size
            yield Block(self._range(part.start, part.stop), part.line, part.start, is_last)

    def blocks(self, line: int, cut: Cut = whole_lines, size: int = 0) -> Iterator[Block]:
        """From `line` on. A short remainder joins the last block, so that a footer is within it."""
        chunks = self.chunks(size or BLOCK_BYTES)
        data, offset = self._skip(chunks, line)
        following = next(chunks, b"")
        while following:
            upcoming = next(chunks, b"")
            end = cut(data) if upcoming else 0
            if end:
                yield Block(data[:end], line, offset, False)
                line, offset = line + count_lines(data[:end]), offset + end
            data, following = data[end:] + following, upcoming
            self._check_length(data, line, cut)
        yield Block(data, line, offset, True)

    def _skip(self, chunks: Iterator[bytes], line: int) -> tuple[bytes, int]:
        """The bytes in hand from `line` on, and their offset."""
        data, offset, reached = next(chunks, b""), 0, 1
        while reached < line:
            position = 0
            for match in _LINE_END.finditer(data, 0, whole_lines(data)):
                position, reached = match.end(), reached + 1
                if reached == line:
                    return data[position:], offset + position
            more = next(chunks, b"")
            if not more:
                return b"", offset + len(data)
            data, offset = data[position:] + more, offset + position
            self._check_length(data, reached, whole_lines)
        return data, offset

    def _check_length(self, data: bytes, line: int, cut: Cut) -> None:
        if len(data) > MAX_LINE_BYTES and not cut(data[: MAX_LINE_BYTES + 2]):
            raise CoresetError(
                f"{self.file.name}, line {line}: the row is longer than the limit of "
                f"{MAX_LINE_BYTES >> 20} MB. Look for a quote that is never closed, or for missing "
                "line ends. Parquet has no such limit."
            )

    def chunks(self, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self.encoding)()
        with open_bytes(self.file) as stream:
            try:
                while data := stream.read(size):
                    yield data if self._is_raw else self._as_utf8(decoder.decode(data))
                decoder.decode(b"", final=True)
            except UnicodeError:
                raise CoresetError(
                    f"{self.file.name} is not valid {self.encoding} throughout, or is cut short. "
                    "Give its encoding with --encoding, or export it again."
                ) from None

    def _as_utf8(self, text: str) -> bytes:
        return (_RARE_LINE_END.sub("\n", text) if self._has_rare_ends else text).encode()

    def _range(self, start: int, stop: int) -> bytes:
        with self.file.path.open("rb") as stream:
            stream.seek(start)
            data = stream.read(stop - start)
        if len(data) < stop - start:
            raise CoresetError(f"{self.file.name} shrank while it was being read. Run again.")
        return data
