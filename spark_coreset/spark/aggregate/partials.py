"""A partial sum on its way between Spark tasks: a line of JSON, then the sketch's pieces.

It is written and read as a stream, so a task holds one sketch however many it adds up.
"""

from __future__ import annotations

import io
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import IO, Any

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import SketchBuilder
from spark_coreset.sketches.format.pieces import read_pieces
from spark_coreset.tables.tally import Tally


def write_partial(builder: SketchBuilder, *, canonical: bool = False) -> Iterator[bytes]:
    contents = None if builder.failed else builder.contents
    pieces: Iterable[Any] = ()
    try:
        if contents is not None:
            pieces = contents.canonical_pieces() if canonical else contents.pieces()
    except CoresetError as error:
        builder.tally.error, contents = str(error), None
    shape = None if contents is None else [contents.spec.dim, contents.count]
    yield json.dumps([asdict(builder.tally), shape]).encode() + b"\n"
    for piece in pieces:
        yield piece.to_bytes()


def add_partial(builder: SketchBuilder, stream: IO[bytes]) -> None:
    tally, shape = json.loads(stream.readline())
    builder.tally.absorb(Tally(**tally))
    if shape is None or builder.failed:
        return
    dim, count = shape
    try:
        builder.contents_for(dim).add_pieces(read_pieces(stream.read), count)
    except CoresetError as error:
        builder.tally.error = str(error)


def joined_stream(parts: Iterable[bytes]) -> IO[bytes]:
    """Reads `parts` as one file, taking each only when it is needed."""
    return io.BufferedReader(_Joined(iter(parts)), 2**20)


class _Joined(io.RawIOBase):
    def __init__(self, parts: Iterator[bytes]) -> None:
        self._parts, self._rest = parts, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._parts, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
