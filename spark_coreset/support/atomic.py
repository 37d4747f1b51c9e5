"""Writes a file whole or not at all."""

from __future__ import annotations

import errno
import hashlib
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from spark_coreset.errors import CoresetError

#: What a mounted volume answers when it lacks an operation.
NOT_SUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EXDEV)
#: A draft is locked this soon after it is made, at the latest.
_SECONDS_TO_LOCK = 1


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
        name = f"{_draft_prefix(target)}{uuid.uuid4().hex}.tmp"
        with ExitStack() as held, drafted(target, name, overwrite=overwrite) as file:
            # A copy of the descriptor keeps the lock until after the rename.
            if _try_lock(file.fileno()):
                held.callback(os.close, os.dup(file.fileno()))
            yield file
    except OSError as error:
        raise CoresetError(
            f"Cannot write {target}: {error.strerror or error}. Check the path, its permissions "
            "and the free space."
        ) from error


def remove_abandoned(target: Path) -> None:
    """Removes the drafts of `target` that killed writers left. A live writer has locked its own."""
    for draft in target.parent.glob(f"{_draft_prefix(target)}*.tmp"):
        with suppress(OSError), draft.open("r+b") as file:
            status = os.fstat(file.fileno())
            is_new = not status.st_size and time.time() - status.st_mtime < _SECONDS_TO_LOCK
            if not is_new and _try_lock(file.fileno()):
                draft.unlink()


def _draft_prefix(target: Path) -> str:
    return f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}."


def _try_lock(descriptor: int) -> bool:
    """False also where there are no locks, so that no draft is taken for abandoned there."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError):
        return False
    return True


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
