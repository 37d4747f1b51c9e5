"""Writes a file whole or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from spark_coreset.errors import CoresetError


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or "://" in os.fspath(path):
        raise CoresetError(
            f"The path is {path!r:.200}. Pass that of a local or mounted file. For an object "
            "store, use a SketchStore, or to_bytes and from_bytes."
        )
    return Path(path)


def refuse_existing(path: str | os.PathLike[str]) -> None:
    if os.path.lexists(path):
        raise CoresetError(
            f"{os.fspath(path)} already exists. Choose another path, or ask to replace it "
            "(overwrite=True, or --overwrite)."
        )


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[BinaryIO]:
    """Yields a file that takes the name `path` only once the block has succeeded."""
    target = as_path(path)
    if not overwrite:
        refuse_existing(target)
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if not overwrite:
                refuse_existing(target)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise CoresetError(
            f"Cannot write {target}: {error.strerror or error}. Check the path, its permissions "
            "and the free space."
        ) from error
