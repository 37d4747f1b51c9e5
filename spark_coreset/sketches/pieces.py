"""Cuts a sketch's state into pieces of at most about a megabyte, each of which adds on its own.

    offset  size
         0     4  array: its number in the method's list, or 2³² − 1 for plain rows
         4     4  first line (0 for plain rows)
         8     4  lines
        12     4  payload size
        16        payload

The payload of plain rows is their counts, then their values. That of an array is one byte a line,
which says how many bytes each of its words takes, and then the lines, narrowest first.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_coreset.methods.base import Stored
from spark_coreset.primitives.state import StateArray
from spark_coreset.support.arrays import Ints, Words

_HEAD = struct.Struct("<4I")
_PLAIN = 2**32 - 1
_PIECE_BYTES = 2**20
_MOST_LINES = 4096
_WORD_SIZES = (1, 2, 4, 8)

#: Returns as many bytes as asked, or fewer at the end.
Read = Callable[[int], bytes]


class MalformedError(Exception):
    """Bytes that no writer produces. The message says which rule they break."""


class Piece(NamedTuple):
    array: int
    first: int
    lines: int
    payload: bytes

    @property
    def is_plain(self) -> bool:
        return self.array == _PLAIN

    def to_bytes(self) -> bytes:
        return _HEAD.pack(self.array, self.first, self.lines, len(self.payload)) + self.payload


def read_pieces(read: Read) -> Iterator[Piece]:
    while head := read(_HEAD.size):
        _require(len(head) == _HEAD.size, "a piece is cut short")
        array, first, lines, size = _HEAD.unpack(head)
        _require(size <= _PIECE_BYTES + _MOST_LINES, "a piece is too large")
        payload = read(size)
        _require(len(payload) == size, "a piece is cut short")
        yield Piece(array, first, lines, payload)


def encode_rows(rows: Stored, counts: Ints) -> Iterator[Piece]:
    step = _lines_per_piece(8 + rows.shape[1] * rows.itemsize)
    stored = rows.dtype.newbyteorder("<")
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        payload = counts[part].astype("<i8").tobytes() + rows[part].astype(stored).tobytes()
        yield Piece(_PLAIN, 0, len(counts[part]), payload)


def decode_rows(piece: Piece, columns: int, dtype: np.dtype[Any]) -> tuple[Stored, Ints]:
    stored = dtype.newbyteorder("<")
    size = piece.lines * (8 + columns * stored.itemsize)
    _require(0 < size == len(piece.payload) and not piece.first, "plain rows have the wrong size")
    counts = np.frombuffer(piece.payload, "<i8", piece.lines).astype(np.int64)
    rows = np.frombuffer(piece.payload, stored, offset=8 * piece.lines)
    return rows.reshape(-1, columns), counts


def encode_arrays(arrays: Sequence[StateArray]) -> Iterator[Piece]:
    for number, array in enumerate(arrays):
        for first, stop in line_ranges(array):
            used, words = array.read(first, stop)
            if len(used):
                yield Piece(number, first, stop - first, _pack(used - first, words, stop - first))


def decode_lines(piece: Piece, arrays: Sequence[StateArray]) -> tuple[StateArray, Ints, Words]:
    """The array that a piece belongs to, and the numbers and values of its lines."""
    _require(piece.array < len(arrays), "a piece belongs to no table")
    array = arrays[piece.array]
    _require(piece.first + piece.lines <= array.lines, "a piece lies outside its table")
    sizes = np.frombuffer(piece.payload[: piece.lines], np.uint8)
    groups = [np.flatnonzero(sizes == size) for size in _WORD_SIZES]
    used = np.concatenate(groups)
    _require(0 < len(used) == np.count_nonzero(sizes), "a line has no valid word size")
    expected = piece.lines + array.width * int(sizes.sum(dtype=np.int64))
    _require(len(piece.payload) == expected, "a piece has the wrong size")

    parts, offset = [], piece.lines
    for size, group in zip(_WORD_SIZES, groups, strict=True):
        parts.append(np.frombuffer(piece.payload, f"<i{size}", len(group) * array.width, offset))
        offset += parts[-1].nbytes
    words = np.concatenate(parts, dtype=np.int64).view(np.uint64).reshape(-1, array.width)
    _require(array.accepts(words), "a table holds an impossible value")
    return array, piece.first + used, words


def line_ranges(array: StateArray) -> Iterator[tuple[int, int]]:
    step = _lines_per_piece(8 * array.width)
    return ((first, min(first + step, array.lines)) for first in range(0, array.lines, step))


def _pack(used: Ints, words: Words, lines: int) -> bytes:
    signed = words.view(np.int64)
    magnitudes = np.maximum(signed.max(axis=1), ~signed.min(axis=1))
    needed = np.array(_WORD_SIZES)[np.searchsorted([2**7, 2**15, 2**31], magnitudes, side="right")]
    sizes = np.zeros(lines, np.uint8)
    sizes[used] = needed
    groups = (signed[needed == size].astype(f"<i{size}", copy=False) for size in _WORD_SIZES)
    return b"".join([sizes.tobytes(), *(group.tobytes() for group in groups)])


def _lines_per_piece(line_bytes: int) -> int:
    return min(_MOST_LINES, _PIECE_BYTES // line_bytes)


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise MalformedError(problem)
