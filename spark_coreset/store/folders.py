"""The few file operations that a store needs, on a disk or on an object store.

Only `create` must be atomic and exclusive. Nothing here links, appends or locks, because mounted
volumes cannot. Failures are `OSError`s.
"""

from __future__ import annotations

import errno
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol
from uuid import uuid4

from spark_coreset.errors import CoresetError
from spark_coreset.store.records import DamageError
from spark_coreset.support.atomic import NOT_SUPPORTED, drafted, make_folder, sync_folder

#: The packages whose "create" is one conditional request. Other drivers look, and then write.
_CONDITIONAL_WRITERS = {"s3fs", "gcsfs", "adlfs"}
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]+):/(/?)")


class Folder(Protocol):
    location: str

    @property
    def is_exclusive(self) -> bool:
        """Whether `create` is exclusive by design. Creating one file twice cannot show that."""

    def names(self, folder: str) -> list[str]:
        """What `folder` holds now, never from a cache. Nothing, if it does not exist."""

    def read(self, name: str, limit: int) -> bytes:
        """The whole file. One of more than `limit` bytes is damaged, and is not read."""

    def write(self, name: str, data: bytes) -> None:
        """Durably replaces the file, whole or not at all."""

    def create(self, name: str, data: bytes, *, draft: str) -> None:
        """Makes a file that is alone in its folder, or raises `FileExistsError`.

        `draft` is an unused name that may serve as scratch space.
        """

    def remove(self, name: str) -> None:
        """Removes a file or a folder, if it is there."""


def open_folder(path: str | os.PathLike[str], options: Mapping[str, Any] | None) -> Folder:
    location = os.fspath(path)
    if not location:
        raise CoresetError("The store's path is empty. Give a folder or a URL.")
    scheme = _SCHEME.match(location)
    if scheme is None:
        return LocalFolder(location)
    if scheme[1] in ("file", "local"):
        return LocalFolder(location.partition(":")[2].removeprefix("//"))
    if not scheme[2]:
        raise CoresetError(
            f"{location} is neither a folder nor a URL. Give a mounted path, such as "
            "/Volumes/... or /dbfs/..., or a URL with two slashes, such as s3://bucket/folder."
        )
    return ObjectFolder(location, options or {})


def _checked_size(name: str, size: int, limit: int) -> int:
    if size > limit:
        raise DamageError(f"{name} is too long ({size:,} bytes, for at most {limit:,})")
    return size


class LocalFolder:
    """A local disk or a mounted volume."""

    is_exclusive = True

    def __init__(self, location: str) -> None:
        # Absolute, because a streaming sink may run in a process with another working directory.
        self._root = Path(location).expanduser().absolute()
        self.location = str(self._root)

    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(self._root / folder)  # noqa: PTH208  (several times as fast)
        except FileNotFoundError:
            return []

    def read(self, name: str, limit: int) -> bytes:
        with (self._root / name).open("rb") as file:
            return file.read(_checked_size(name, os.fstat(file.fileno()).st_size, limit))

    def write(self, name: str, data: bytes) -> None:
        target = self._root / name
        # Named after its target, so that clean-up knows which version a killed writer left it for.
        with drafted(target, f"{target.name}.{uuid4().hex}") as file:
            file.write(data)

    def create(self, name: str, data: bytes, *, draft: str) -> None:
        # Renaming a file replaces its target, but renaming a folder onto a full one fails.
        target, staged = self._root / name, self._root / draft
        try:
            self.write(f"{draft}/{target.name}", data)
            make_folder(target.parent.parent)
            _rename_exclusively(staged, target.parent)
        finally:
            shutil.rmtree(staged, ignore_errors=True)
        sync_folder(target.parent.parent)

    def remove(self, name: str) -> None:
        target = self._root / name
        if target.is_dir():
            # Another writer may be filling or emptying it, and then finishes the job itself.
            shutil.rmtree(target, ignore_errors=True)
        else:
            target.unlink(missing_ok=True)


def _rename_exclusively(source: Path, target: Path) -> None:
    try:
        source.rename(target)
    except OSError as error:
        if error.errno == errno.ENOTEMPTY:
            raise FileExistsError(str(target)) from None
        if error.errno in NOT_SUPPORTED:
            raise CoresetError(
                f"The file system at {target.parent} cannot rename a folder, which a store needs "
                "in order to commit. If it is a mounted bucket, give the bucket's URL instead."
            ) from error
        raise


class ObjectFolder:
    """A prefix in an object store, through fsspec. `create` is a conditional write."""

    def __init__(self, location: str, options: Mapping[str, Any]) -> None:
        self.location = location.rstrip("/")
        try:
            from fsspec.core import url_to_fs

            self._files, self._root = url_to_fs(self.location, **options)
        except (ImportError, ValueError) as error:
            raise CoresetError(
                f"Cannot open {location}: {error}. A store at a URL needs spark-coreset[cloud] and "
                "the package for its scheme, such as s3fs, gcsfs or adlfs."
            ) from error

    @property
    def is_exclusive(self) -> bool:
        packages = {kind.__module__.partition(".")[0] for kind in type(self._files).__mro__}
        return bool(packages & _CONDITIONAL_WRITERS)

    def names(self, folder: str) -> list[str]:
        path = f"{self._root}/{folder}".rstrip("/")
        with suppress(FileNotFoundError), self._fresh():
            found = (entry.rstrip("/") for entry in self._files.ls(path, detail=False))
            return [entry.rpartition("/")[2] for entry in found if entry != path]
        return []

    def read(self, name: str, limit: int) -> bytes:
        path = f"{self._root}/{name}"
        with self._fresh():
            _checked_size(name, self._files.size(path), limit)
            return self._files.cat_file(path)

    def write(self, name: str, data: bytes) -> None:
        with self._fresh():
            self._files.pipe_file(f"{self._root}/{name}", data)

    def create(self, name: str, data: bytes, *, draft: str) -> None:
        path = f"{self._root}/{name}"
        with self._fresh():
            try:
                self._files.pipe_file(path, data, mode="create")
            except Exception as error:
                if self._files.exists(path):  # each driver has its own error for a lost race
                    raise FileExistsError(path) from error
                raise

    def remove(self, name: str) -> None:
        path = f"{self._root}/{name}"
        with suppress(FileNotFoundError), self._fresh():
            # Not `rm`, which would read brackets and stars in the store's path as a pattern.
            for file in self._files.find(path):
                self._files.rm_file(file)
            # Where folders are real, as on HDFS, an empty one stays behind.
            if self._files.isdir(path):
                with suppress(OSError):  # another writer is filling or emptying it
                    self._files.rmdir(path)

    @contextmanager
    def _fresh(self) -> Iterator[None]:
        """Forgets cached listings, and turns each driver's own errors into `OSError`."""
        self._files.invalidate_cache()
        try:
            yield
        except (OSError, DamageError):
            raise
        except Exception as error:
            raise OSError(f"{type(error).__name__}: {error}") from error
