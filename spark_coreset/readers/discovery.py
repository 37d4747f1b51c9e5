"""Turns INPUT arguments into files, and tells which inputs only Spark can read."""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath, PurePosixPath
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

from spark_coreset.errors import CoresetError, warn
from spark_coreset.readers.source import InputFile
from spark_coreset.tables.names import listed

STANDARD_INPUT = "-"
PARQUET_SUFFIXES = {".parquet", ".parq", ".pq"}
_COMPRESSED = {".gz", ".gzip", ".bz2", ".xz", ".zst", ".lz4", ".zip"}
_TABLES = PARQUET_SUFFIXES | {".csv", ".tsv", ".tab", ".psv", ".jsonl", ".ndjson", ".npy"}
_TABLES |= {".arrow", ".feather", ".orc"}
#: As often a readme or metadata as a table, so a folder's are read only if it has no others.
_PERHAPS_TABLES = {".txt", ".json", ".dat", ".data", ""}
_FILE_SUFFIXES = _TABLES | _COMPRESSED | {".txt", ".json", ".dat", ".npz", ".xls", ".xlsx"}
_CLUTTER = {"thumbs.db", "desktop.ini", "readme", "readme.txt", "readme.md", "license"}

_URL = re.compile(r"[A-Za-z][\w+.-]+:/")
_TABLE_NAME = re.compile(r"(\w+|`[^`]+`)(\.(\w+|`[^`]+`)){0,2}")
#: Such a table's log says which of its Parquet files count. The others are stale or unfinished.
_LOGS = {
    "_delta_log": "delta",
    "_spark_metadata": "streaming",
    ".hoodie": "hudi",
    "metadata/*.metadata.json": "iceberg",
}


def is_url(text: str) -> bool:
    return bool(_URL.match(text))


def is_hidden(name: str) -> bool:
    """Markers, checksums, lock files and the like, by Hadoop's rule and the desktops'."""
    is_marker = name.startswith("_") and "=" not in name
    return is_marker or name.startswith((".", "~$")) or name.lower() in _CLUTTER


def suffix(name: str) -> str:
    """The ending that names the format: `.csv` for `a.CSV.gz`."""
    path = PurePath(name.lower())
    return (path.with_suffix("") if path.suffix in _COMPRESSED else path).suffix


def log_format(folder: Path) -> str | None:
    """The table format whose log is in `folder`, if any."""
    return next((kind for log, kind in _LOGS.items() if any(folder.glob(log))), None)


def inside_table(kind: str, folder: Path | str) -> str:
    return (
        f"These files belong to the {kind.title()} table {folder}, and may hold rows that it has "
        "since changed or deleted."
    )


def is_delta(text: str) -> bool:
    """Whether `text` is the folder of a Delta table on this machine."""
    path = local_path(text)
    return path is not None and os.path.isdir(path / "_delta_log")  # noqa: PTH112  (never raises)


def is_table_name(text: str) -> bool:
    is_file_name = PurePath(text.lower()).suffix in _FILE_SUFFIXES
    return bool(_TABLE_NAME.fullmatch(text)) and not is_file_name and not os.path.lexists(text)


def needs_spark(inputs: Sequence[str]) -> str | None:
    """Why the inputs cannot be read as files on this machine, if they cannot."""
    for text in inputs:
        path = local_path(text)
        if path is None:
            return f"{text} is not on this machine."
        if is_table_name(text):
            return f"There is no file or folder {text}, so it can only be a catalogue table."
        if os.path.isdir(path) and (kind := log_format(path)):  # noqa: PTH112  (never raises)
            return f"{text} is a {kind.title()} table, whose log says which files count."
    return None


def may_be_delta(inputs: Sequence[str]) -> bool:
    paths = [None if is_table_name(text) else local_path(text) for text in inputs]
    return any(path is None or log_format(path) == "delta" for path in paths)


def local_path(text: str) -> Path | None:
    """None for a URL of somewhere else."""
    if text.startswith("file:/"):
        return Path(url2pathname(urlparse(text).path))
    return None if is_url(text) else Path(os.path.expanduser(text))  # noqa: PTH111


def find_files(inputs: Sequence[str]) -> list[InputFile]:
    """Each file once, in the order given, and by name within a folder or a glob."""
    found: dict[Path, InputFile] = {}
    for text in inputs:
        try:
            files = _expand(text)
        except OSError as error:
            raise CoresetError(
                f"Cannot read {error.filename or text}: {error.strerror}. Check the path and its "
                "permissions."
            ) from None
        for file in files:
            if found.setdefault(file.path.resolve(), file) is not file:
                warn(f"{file.name} is named more than once. Its rows count once.")
    for folder in {parent for path in found for parent in path.parents}:
        if kind := log_format(folder):
            warn(f"{inside_table(kind, folder)} To read the table, give its folder as INPUT.")
    return list(found.values())


def tables_among(names: Sequence[str], where: str) -> list[str]:
    """Which of a folder's files to read. It warns of the others."""
    kept = [name for name in names if suffix(name) in _TABLES]
    kept = kept or [name for name in names if suffix(name) in _PERHAPS_TABLES]
    if not kept:
        others = f", only {listed(names)}" if names else ""
        raise CoresetError(
            f"{where} holds no Parquet, CSV, JSON Lines or .npy file{others}. Check the path, or "
            "name the files themselves."
        )
    if left_out := sorted(set(names) - set(kept)):
        warn(f"Left out {listed(left_out)} in {where}. If they are tables, name them as INPUT.")
    stem, copies = Counter(map(_without_format, kept)).most_common(1)[0]
    if copies > 1:
        warn(f"{stem} is there in {copies} formats, and all count. If they are copies, name one.")
    return kept


def partition_of(relative: str) -> tuple[tuple[str, str], ...]:
    """The `key=value` folders on the way to a file."""
    pairs = (folder.partition("=") for folder in PurePosixPath(relative).parts[:-1])
    return tuple((unquote(key), unquote(value)) for key, sign, value in pairs if key and sign)


def _expand(text: str) -> list[InputFile]:
    path = local_path(text)
    assert path is not None
    if text == STANDARD_INPUT:
        return [InputFile(path, text)]
    if text and is_delta(text):
        return [InputFile(path.absolute(), text)]
    if text and path.exists():
        return _within(path, path) if path.is_dir() else [_plain_file(path, path)]
    root = next((parent for parent in path.parents if not glob.has_magic(str(parent))), path)
    matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]  # noqa: PTH207
    matches = [match for match in matches if not any(map(is_hidden, _wild_parts(match, path)))]
    if not text or not matches:
        problem = "matches no file" if glob.has_magic(text) else "does not exist"
        raise CoresetError(f"{text or 'An empty path'} {problem}. Check the path.")
    files = {
        file.path: file
        for match in matches
        for file in (_within(match, root) if match.is_dir() else [_plain_file(match, root)])
    }
    return list(files.values())


def _wild_parts(match: Path, pattern: Path) -> list[str]:
    """The parts of `match` that only a leading wildcard let in."""
    spelled = [part for part in pattern.parts if not part.startswith("*")]
    return [part for part in match.parts if not any(map(PurePath(part).match, spelled))]


def _within(folder: Path, root: Path) -> list[InputFile]:
    names = tables_among([str(path) for path in _walk(folder, set())], str(folder))
    return [_plain_file(Path(name), root) for name in names]


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:  # a link back up
        return
    seen.add(folder.resolve())
    for entry in sorted(folder.iterdir()):
        if entry.is_dir():
            if not is_hidden(entry.name):
                yield from _walk(entry, seen)
        elif not is_hidden(entry.name):
            yield entry
        elif entry.name.startswith("_") and suffix(entry.name) in _TABLES:
            warn(f"Left out {entry}, as Spark would. If it is a table, name it as INPUT.")


def _plain_file(path: Path, root: Path) -> InputFile:
    if path.exists() and not (path.is_file() or path.is_fifo()):
        raise CoresetError(f"{path} is a device or a socket. Give a file, or - for standard input.")
    return InputFile(path.absolute(), str(path), partition_of(path.relative_to(root).as_posix()))


def _without_format(name: str) -> str:
    return name[: name.lower().rfind(suffix(name))]
