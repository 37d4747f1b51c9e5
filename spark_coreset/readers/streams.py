"""Opens a file's bytes, through any compression."""

from __future__ import annotations

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.readers.discovery import is_hidden
from spark_coreset.readers.source import InputFile
from spark_coreset.tables.names import listed

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh\d(1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lz4": rb"\x04\x22\x4d\x18",
    "zip": rb"PK\x03\x04",
}
_DAMAGE = (
    *(OSError, EOFError, UnicodeError, json.JSONDecodeError, pa.ArrowException),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


@contextmanager
def plain_read_errors(file: InputFile) -> Iterator[None]:
    """Turns what the system and the decoders raise into a message about `file`."""
    try:
        yield
    except MemoryError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise CoresetError(
            f"Cannot read {file.name}: {error.strerror or error}. Check the path and its "
            "permissions. On a cluster, every executor must be able to read it."
        ) from None
    except _DAMAGE as error:
        raise CoresetError(
            f"Cannot read {file.name}: it is damaged or cut short ({str(error).strip():.200}). "
            "Copy or export it again."
        ) from None


def compression(file: InputFile) -> str | None:
    """Told by the first bytes, since browsers unpack a download and keep its name."""
    with file.path.open("rb") as raw:
        start = raw.read(10)
    return next((name for name, magic in _MAGIC.items() if re.match(magic, start)), None)


@contextmanager
def open_bytes(file: InputFile) -> Iterator[IO[bytes]]:
    kind = compression(file)
    with ExitStack() as stack:
        stream: Any = stack.enter_context(file.path.open("rb"))
        if kind == "gzip":
            stream = gzip.GzipFile(fileobj=stream)
        elif kind == "bz2":
            stream = bz2.BZ2File(stream)
        elif kind == "xz":
            stream = lzma.LZMAFile(stream)  # noqa: SIM115
        elif kind == "zip":
            stream = _only_member(stack.enter_context(zipfile.ZipFile(stream)), file)
        elif kind is not None:
            stream = io.BufferedReader(pa.input_stream(str(file.path), compression=kind))
        yield stack.enter_context(stream)


def _only_member(archive: zipfile.ZipFile, file: InputFile) -> IO[bytes]:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if {"[Content_Types].xml", "content.xml"} & set(names):
        raise CoresetError(f"{file.name} is a workbook. Save the sheet as CSV, and give that file.")
    names = [name for name in names if not any(map(is_hidden, name.split("/")))]
    if len(names) != 1:
        raise CoresetError(
            f"{file.name} is an archive of {len(names)} files ({listed(names)}). Unpack it, and "
            "name those to read."
        )
    try:
        return archive.open(names[0])
    except RuntimeError as error:  # a password, or a method that Python lacks
        raise CoresetError(f"Cannot open {file.name}: {error!s:.200}. Unpack it first.") from None
