"""Writes a file whole or not at all."""

from __future__ import annotations

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from spark_coreset.errors import CoresetError

#: What a mounted volume answers when it lacks an operation.
NOT_SUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EXDEV)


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
    try:
        with drafted(target, f".{uuid.uuid4().hex}.tmp", overwrite=overwrite) as file:
            yield file
    except OSError as error:
        raise CoresetError(
            f"Cannot write {target}: {error.strerror or error}. Check the path, its permissions "
            "and the free space."
        ) from error


@contextmanager
def drafted(target: Path, draft_name: str, *, overwrite: bool = True) -> Iterator[BinaryIO]:
    """Yields a draft beside `target`, and then renames it durably. Failures are `OSError`s."""
    make_folder(target.parent)
    draft = target.parent / draft_name
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            _sync(file.fileno())
        if not overwrite:
            refuse_existing(target)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(target.parent)


def make_folder(path: Path) -> None:
    if not path.is_dir():
        path.mkdir(parents=True, exist_ok=True)
        sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # Windows cannot open a folder
        return
    try:
        _sync(descriptor)
    finally:
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in NOT_SUPPORTED:
            raise
