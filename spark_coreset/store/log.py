"""The commit protocol: numbered, immutable versions, with no locks.

A writer reads the newest version n, writes its data under names that nobody else uses, and then
tries to create the manifest of n + 1. One writer succeeds, and the others start again.

Creating it is not proof of a commit. If clean-up has already removed an n + 1, a slow writer can
create it again. Such a stray is never the newest version, since that is never removed, and no
real version descends from it. So a writer has committed when the newest manifest's lineage holds
its token, and a reader trusts only the versions that lineage leads to.
"""

from __future__ import annotations

import errno
import random
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import datetime, timezone
from typing import TypeVar

from spark_coreset.errors import CoresetError, warn
from spark_coreset.store.annex import read_annex, released_annex
from spark_coreset.store.folders import Folder
from spark_coreset.store.manifest import (
    BESIDE,
    DATA_NAME,
    MAX_MANIFEST_BYTES,
    Blob,
    Event,
    Holdings,
    Manifest,
)
from spark_coreset.store.records import DamageError, format_in, seal, unseal
from spark_coreset.support.sealed import digest

T = TypeVar("T")

DEFAULT_KEEP = 10
#: Each lost attempt means that another writer committed, so only a flood of them uses these up.
ATTEMPTS = 200
_LINEAGE_LENGTH = 64
#: On average, a commit's clean-up reads no more manifests than this.
_MANIFESTS_A_COMMIT = 16
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_VERSION_NAME = re.compile(r"[0-9]{10}")


class StoreUnavailableError(CoresetError):
    """The storage failed, or other writers kept winning. The same run may succeed later."""


class Draft:
    """The files of one attempt to commit."""

    def __init__(self, folder: Folder, number: int) -> None:
        self.number = number
        self.token = secrets.token_hex(8)
        self.least_format = 1
        self._folder = folder
        self._written: list[str] = []

    def name(self, kind: str) -> str:
        return f"{self.number:010d}-{self.token}.{kind}"

    def put(self, kind: str, data: bytes) -> Blob:
        self._written.append(f"data/{self.name(kind)}")
        self._folder.write(self._written[-1], data)
        return Blob(self.name(kind), len(data), digest(data))

    def discard(self) -> None:
        with suppress(OSError):  # the next commit's clean-up gets what is left
            for name in self._written:
                self._folder.remove(name)


#: Given the newest version, if any, says what the next one is. None means "change nothing".
Change = Callable[[Manifest | None, Draft], tuple[Event, Holdings] | None]


class VersionLog:
    def __init__(self, folder: Folder, keep: int | None) -> None:
        self.folder = folder
        self._keep = keep
        self._probed = False

    def read(self, reader: Callable[[Manifest | None], T]) -> T:
        """Calls `reader` on the newest version, and again if clean-up takes that from under it."""
        with self.plain_errors():
            for _ in range(ATTEMPTS):
                number = self._newest()
                try:
                    if not number:
                        self._require_unused()
                    return reader(self.annexed(self._manifest(number)) if number else None)
                except (OSError, DamageError):
                    if self._newest() == number:
                        raise
        raise self.too_busy()

    def lineage(self, head: Manifest) -> Iterator[Manifest]:
        """The retained versions, newest first."""
        yield (child := head)
        for number in range(head.number - 1, head.oldest - 1, -1):
            parent = self._manifest(number)
            if parent.lineage[:1] != child.lineage[1:2]:
                raise DamageError(f"version {number} is not the parent of version {child.number}")
            yield (child := parent)

    def annexed(self, manifest: Manifest) -> Manifest:
        """The version with its annex, which `lineage` does not read."""
        annex = read_annex(self.folder, manifest.number, manifest.lineage)
        if annex is None:
            self._manifest(manifest.number)  # raises if it was clean-up that took the annex
            followed = manifest.contents.table
            annex = released_annex(self.folder, followed.fingerprint if followed else "")
        return replace(manifest, contents=replace(manifest.contents, annex=annex))

    def is_retained(self, manifest: Manifest) -> bool:
        """Clean-up removes a version before its files, so it has taken none of a retained one."""
        return manifest.number in self._numbers()

    def load(self, blob: Blob) -> bytes:
        name = f"data/{blob.name}"
        data = self._required(name, blob.size)
        if len(data) < blob.size:
            raise DamageError(f"{name} is truncated ({len(data):,} bytes of {blob.size:,})")
        if digest(data) != blob.sha256:
            raise DamageError(f"{name} fails its checksum")
        return data

    def commit(self, change: Change, *, purge: bool = False) -> tuple[Manifest, bool]:
        """Returns the version that `change` made and True, or the one it left alone and False."""
        for attempt in range(ATTEMPTS):
            manifest, draft = self.read(lambda head: self._prepare(head, change, purge))
            if draft is None or self._publish(manifest, draft):
                self._clean_up(manifest, must_succeed=purge)
                return manifest, draft is not None
            time.sleep(random.uniform(0, min(0.5, 0.005 * 2**attempt)))
        raise self.too_busy()

    def _prepare(
        self, head: Manifest | None, change: Change, purge: bool
    ) -> tuple[Manifest, Draft | None]:
        draft = Draft(self.folder, head.number + 1 if head else 1)
        try:
            outcome = change(head, draft)
            if outcome is None:
                assert head is not None
                return head, None
            draft.put("annex", seal(asdict(outcome[1].annex)))
            self._probe(draft)
        except BaseException:
            draft.discard()
            raise
        keep = self._keep or (head.keep if head else DEFAULT_KEEP)
        oldest = max(head.oldest if head else 1, draft.number - keep + 1)
        manifest = Manifest(
            draft.number,
            (draft.token, *(head.lineage if head else ()))[:_LINEAGE_LENGTH],
            draft.number if purge else oldest,
            keep,
            datetime.now(timezone.utc).isoformat(timespec="seconds"),
            *outcome,
            max(draft.least_format, head.least_format if head else 1),
        )
        return manifest, draft

    def _publish(self, manifest: Manifest, draft: Draft) -> bool:
        """Whether `manifest` became a version. If it may yet, its data must stay where it is."""
        number, scratch = draft.number, f"data/{draft.name('draft')}"
        with self.plain_errors():
            if self._newest() != number - 1:
                return False
            try:
                self.folder.create(_manifest_name(number), manifest.to_bytes(), draft=scratch)
            except OSError as error:
                # Even "it exists" may be our own write, sent twice after a lost reply.
                if not isinstance(error, FileExistsError) and self._newest() < number:
                    if error.errno in _DISK_FULL:  # or each retry would eat the space freed for it
                        draft.discard()
                    raise
        return self.read(lambda head: head is not None and draft.token in head.lineage)

    def _probe(self, draft: Draft) -> None:
        """Tries to create one file twice, as some file systems quietly allow that."""
        if self._probed:
            return
        if not self.folder.is_exclusive:
            return self._warn_of_races("may let two writers both commit, or show half a commit")
        probe, scratch = f"data/{draft.name('probe')}", f"data/{draft.name('draft')}"
        try:
            self.folder.create(f"{probe}/file", b"first", draft=scratch)
            with suppress(FileExistsError):
                self.folder.create(f"{probe}/file", b"second", draft=scratch)
                if self._newest() >= draft.number:
                    return  # a faster writer's clean-up may have removed the first
                self._warn_of_races("lets a second writer replace a commit")
            self._probed = True
        finally:
            self.folder.remove(probe)

    def _warn_of_races(self, fault: str) -> None:
        warn(
            f"The file system at {self.folder.location} {fault}, so overlapping runs can lose a "
            "batch. Run one writer at a time, or move the store to a disk, or to S3, Google Cloud "
            "Storage or Azure, which have conditional writes."
        )
        self._probed = True

    def _clean_up(self, head: Manifest, *, must_succeed: bool) -> None:
        try:
            with self.plain_errors():
                self._remove_unused(head)
        except CoresetError as error:
            with suppress(CoresetError):
                if not must_succeed and self.read(lambda newest: newest != head):
                    return  # a later writer got in the way, and cleans up itself
            message = f"Version {head.number} is committed, but older files remain. {error}"
            if must_succeed:
                raise type(error)(message) from error
            warn(message)

    def _remove_unused(self, head: Manifest) -> None:
        """Safe beside other writers: they add only files for versions after `head`, and take
        over only files that `head` or a version it retains still uses."""
        for number in self._numbers():
            if number < head.oldest:
                self.folder.remove(f"versions/{number:010d}")
        # Finding the files in use takes every retained manifest, so with many it is done seldom.
        retained = head.number - head.oldest + 1
        if head.number % 2 ** (retained // _MANIFESTS_A_COMMIT).bit_length():
            return
        used = set()
        for manifest in self.lineage(head):
            used |= {manifest.centers_name, manifest.annex_name}
            used |= {blob.name for blob in manifest.contents.blobs()}
        for name, number in self._data_files().items():
            # Centres may be on their way to their place, under a longer name.
            in_flight = number == head.number and name.startswith(head.centers_name)
            if number <= head.number and name.removesuffix(BESIDE) not in used and not in_flight:
                self.folder.remove(f"data/{name}")

    def _numbers(self) -> list[int]:
        return sorted(map(int, filter(_VERSION_NAME.fullmatch, self.folder.names("versions"))))

    def _newest(self) -> int:
        names = sorted(self.folder.names("versions"), reverse=True)
        return int(next(filter(_VERSION_NAME.fullmatch, names), 0))

    def _data_files(self) -> dict[str, int]:
        matches = map(DATA_NAME.fullmatch, self.folder.names("data"))
        return {match[0]: int(match[1]) for match in matches if match}

    def _manifest(self, number: int) -> Manifest:
        name = _manifest_name(number)
        data = self._required(name, MAX_MANIFEST_BYTES)
        manifest = unseal(data, Manifest, name)
        if manifest.number != number:
            raise DamageError(f"{name} belongs to version {manifest.number}")
        return replace(manifest, least_format=format_in(data))

    def _required(self, name: str, limit: int) -> bytes:
        try:
            return self.folder.read(name, limit)
        except (FileNotFoundError, IsADirectoryError):
            raise DamageError(f"{name} is missing") from None

    def _require_unused(self) -> None:
        """With no version, the folder may hold only what a first commit leaves unfinished."""
        if any(number > 1 for number in self._data_files().values()):
            raise DamageError("its versions are missing")
        strangers = [
            *(name for name in self.folder.names("") if name not in ("data", "versions")),
            *(name for name in self.folder.names("versions") if not _VERSION_NAME.fullmatch(name)),
            *(name for name in self.folder.names("data") if not DATA_NAME.fullmatch(name)),
        ]
        visible = [name for name in strangers if name[:1] != "." and name != "lost+found"]
        if visible:
            raise CoresetError(
                f"{self.folder.location} is not a sketch store: it holds {min(visible)!r} and no "
                "versions. Give a store's folder, or a new or empty one."
            )

    def too_busy(self) -> StoreUnavailableError:
        return StoreUnavailableError(
            f"Other writers changed the store at {self.folder.location} during each of {ATTEMPTS} "
            "attempts. Run again when fewer are running."
        )

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        where = self.folder.location
        try:
            yield
        except DamageError as cause:
            raise CoresetError(
                f"The store at {where} is damaged: {cause}. Restore it from a backup, roll back "
                "to a sound version (first delete the newest version's folder if its manifest is "
                "at fault), or build a new store from the table."
            ) from None
        except NotADirectoryError:
            raise CoresetError(
                f"{where} is not a sketch store: a store is a folder, and a file is in the way. "
                "Give a store's folder, or a new or empty one."
            ) from None
        except OSError as error:
            raise StoreUnavailableError(
                f"Cannot use the store at {where}: {error.strerror or error}. Check the free "
                "space, the permissions and the connection, then run again: no batch counts twice."
            ) from error


def _manifest_name(number: int) -> str:
    return f"versions/{number:010d}/manifest"
