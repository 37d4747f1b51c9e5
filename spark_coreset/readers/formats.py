"""Tells a file's format from its first bytes, whatever it is called."""

from __future__ import annotations

import re

from spark_coreset.errors import CoresetError
from spark_coreset.readers.discovery import PARQUET_SUFFIXES, suffix
from spark_coreset.readers.encoding import detect_encoding
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.source import InputFile, Source
from spark_coreset.readers.streams import compression, open_bytes
from spark_coreset.readers.text import TextFile
from spark_coreset.sketches.format import MAGIC

_START_BYTES = 2**18
_EXPORT = "Export the table as CSV or Parquet."
_FOREIGN = {
    re.escape(MAGIC): "is a sketch, not a table. Use `solve`, `merge` or `inspect` on it.",
    rb"\xd0\xcf\x11\xe0": "is a workbook. Save the sheet as CSV, and give that file.",
    rb"SQLite format 3|.{8}DUCK": f"is a database. {_EXPORT}",
    rb"Obj\x01": f"is an Avro file. {_EXPORT}",
    rb"\x89HDF": f"is an HDF5 file. {_EXPORT}",
    rb"\x80[\x02-\x05]": f"is a pickle, which is never loaded. {_EXPORT}",
    rb"%PDF|\{\\rtf": f"is a document. {_EXPORT}",
    rb"(\xef\xbb\xbf)?\s*<(?i:\?xml|!doctype|html|table)": f"is HTML or XML. {_EXPORT}",
    rb"(?i)(\xef\xbb\xbf)?(\s|%[^\r\n]*[\r\n])*@relation\s": f"is an ARFF file. {_EXPORT}",
    rb".{257}ustar": "is a tar archive. Unpack it, and give its folder.",
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the file itself: git lfs pull",
}
_CONTROLS = re.compile("[\0\2-\7\x0e-\x19]")


def open_source(file: InputFile, options: ReadOptions) -> Source:
    """Each reader is imported only for a file that needs it, which saves a small fit time."""
    if file.path.is_dir():
        from spark_coreset.readers.delta import DeltaSource

        return DeltaSource(file, options)
    with open_bytes(file) as stream:
        start = stream.read(_START_BYTES)
    is_compressed = compression(file) is not None
    if start.startswith(b"\x93NUMPY"):
        from spark_coreset.readers.npy import NpySource

        return NpySource(file, is_compressed=is_compressed)
    if re.match(rb"PAR1|ARROW1|\xff{4}|ORC", start) and b"\0" in start:
        return _open_columnar(file, options, start, is_compressed)
    for magic, message in _FOREIGN.items():
        if re.match(magic, start, re.DOTALL):
            raise CoresetError(f"{file.name} {message}")
    if suffix(file.name) in PARQUET_SUFFIXES and not re.search(rb"\d[\r\n]", start):
        raise CoresetError(f"{file.name} is empty, damaged or not Parquet. Copy it again.")
    return _open_text(file, options, start)


def _open_columnar(file: InputFile, options: ReadOptions, start: bytes, packed: bool) -> Source:
    from spark_coreset.readers.columnar import ArrowSource, OrcSource, ParquetSource

    if packed:
        raise CoresetError(f"{file.name} is a columnar file within an archive. Unpack it first.")
    if start.startswith(b"PAR1"):
        return ParquetSource(file, options)
    return OrcSource(file, options) if start.startswith(b"ORC") else ArrowSource(file, options)


def _open_text(file: InputFile, options: ReadOptions, start: bytes) -> Source:
    from spark_coreset.readers.csv.source import DelimitedSource
    from spark_coreset.readers.json import JsonSource, is_json

    encoding = detect_encoding(start, options.encoding, options.named_columns)
    content = start.decode(encoding, "replace")
    if len(_CONTROLS.findall(content[:4096])) > max(len(content[:4096]) // 50, 2):
        raise CoresetError(
            f"{file.name} is not text, nor Parquet, Arrow, ORC or .npy. {_EXPORT} If it is text, "
            "name its encoding with --encoding."
        )
    text = TextFile(file, encoding, content)
    if options.delimiter is None and is_json(content, file.name):
        return JsonSource(text, options, content)
    return DelimitedSource(text, options)
