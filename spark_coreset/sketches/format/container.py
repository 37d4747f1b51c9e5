"""Wraps a sketch's pieces in a header that says what they are and proves them whole.

    offset  size
         0     8  magic
         8     4  format version
        12     4  size of the spec
        16     8  size of the body: the spec, then the pieces
        24     8  net number of rows, signed
        32     4  CRC-32 of the body
        36     4  CRC-32 of the 36 bytes above
        40        body

Nothing is parsed or allocated until both checksums agree.
"""

from __future__ import annotations

import functools
import io
import json
import struct
import zlib
from typing import BinaryIO

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.contents import Contents
from spark_coreset.sketches.format import FORMAT_VERSION, MAGIC
from spark_coreset.sketches.pieces import MalformedError, read_pieces
from spark_coreset.sketches.spec import SketchSpec, format_of
from spark_coreset.support import limits

_FIELDS = struct.Struct("<8sIIQqI")
_HEADER_SIZE = _FIELDS.size + 4
_READ_SIZE = 2**20


def encode(contents: Contents) -> list[bytes]:
    """The parts of the file, in order. Mounted volumes cannot seek back to patch a header."""
    spec = spec_to_json(contents.spec)
    body = [spec, *(piece.to_bytes() for piece in contents.canonical_pieces())]
    checksum = functools.reduce(lambda crc, part: zlib.crc32(part, crc), body, 0)
    version, size = format_of(contents.spec), sum(map(len, body))
    fields = _FIELDS.pack(MAGIC, version, len(spec), size, contents.count, checksum)
    return [fields + _checksum(fields), *body]


def decode(file: BinaryIO, name: str) -> Contents:
    """Reads a seekable file. `name` is what errors call it."""
    try:
        spec_size, count = _verify(file, name)
        file.seek(_HEADER_SIZE)
        contents = Contents(spec_from_json(file.read(spec_size)))
        contents.add_pieces(read_pieces(file.read), count)
    except MalformedError as error:
        raise CoresetError(
            f"{name} is damaged: {error}. Restore it from a copy, or sketch the table again."
        ) from None
    except MemoryError:
        raise CoresetError(f"{name} does not fit in memory. Open it with more.") from None
    return contents


@functools.lru_cache(maxsize=8)
def spec_to_json(spec: SketchSpec) -> bytes:
    return json.dumps(spec.to_dict(), sort_keys=True, separators=(",", ":")).encode()


@functools.lru_cache(maxsize=8)  # a column of sketches repeats one spec
def spec_from_json(text: bytes) -> SketchSpec:
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        raise MalformedError("its spec is not JSON") from None
    return SketchSpec.from_dict(fields)


def _verify(file: BinaryIO, name: str) -> tuple[int, int]:
    """Checks the header, the length and the body, in order of cost."""
    header = file.read(_HEADER_SIZE)
    if not header or not MAGIC.startswith(header[: len(MAGIC)]):
        found = f"starts with {header[: len(MAGIC)]!r}" if header else "is empty"
        raise CoresetError(
            f"{name} is not a spark-coreset sketch: it {found}. Pass what Sketch.save, "
            "Sketch.to_bytes or `spark-coreset sketch` wrote."
        )
    if len(header) < _HEADER_SIZE:
        raise MalformedError("it is truncated within its header")
    _, version, spec_size, body_size, count, body_checksum = _FIELDS.unpack_from(header)
    if version > FORMAT_VERSION:
        raise CoresetError(
            f"{name} has format version {version}, and this spark-coreset reads up to version "
            f"{FORMAT_VERSION}. Upgrade spark-coreset. If no newer one wrote it, it is damaged."
        )
    if header[_FIELDS.size :] != _checksum(header[: _FIELDS.size]):
        raise MalformedError("its header fails its checksum")
    if not version or spec_size > min(body_size, limits.MAX_SPEC_BYTES):
        raise MalformedError("its header is impossible")
    if abs(count) > limits.MAX_COUNT:
        raise MalformedError("its row count is above the limit")

    size, expected = file.seek(0, io.SEEK_END), _HEADER_SIZE + body_size
    if size != expected:
        problem = "is truncated" if size < expected else "has extra bytes"
        raise MalformedError(f"it {problem} ({size:,} bytes in place of {expected:,})")
    file.seek(_HEADER_SIZE)
    checksum = 0
    while part := file.read(_READ_SIZE):
        checksum = zlib.crc32(part, checksum)
    if checksum != body_checksum:
        raise MalformedError("it fails its checksum")
    return spec_size, count


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")
