"""The record of a store's solves and names. It outlives the versions, and so holds no rows.

Entries are numbered and never change. A writer reads the newest, and tries to create the next,
which only one writer can. So a name is given out once, whatever is killed, raced or rolled back.
Older releases ignore the folder.
"""

from __future__ import annotations

import re
import secrets
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timezone

from spark_coreset.clustering.change.events import ClusterEvent
from spark_coreset.errors import warn
from spark_coreset.store.log import ATTEMPTS, VersionLog
from spark_coreset.store.records import DamageError, seal, unseal

_FOLDER = "journal"
_NAME = re.compile(r"([0-9]{10})(-[0-9a-f]{16}\.draft)?")
_MOST_BYTES = 2**26


@dataclass(frozen=True)
class Solve:
    """One solution's clusters, in order and by their first names."""

    version: int
    digest: str  # by which a saved solution finds its entry
    clusters: tuple[str, ...]
    sizes: tuple[float, ...]
    reaches: tuple[float, ...]
    events: tuple[ClusterEvent, ...] = ()
    is_adopted: bool = False  # whether an older release solved it, and it was named afterwards

    def __post_init__(self) -> None:
        if not len(self.clusters) == len(self.sizes) == len(self.reaches):
            raise ValueError("its clusters and their sizes disagree")


@dataclass(frozen=True)
class Entry:
    """A solve, or else a renaming. Each repeats all that the next one needs."""

    time: str = ""
    issued: int = 0  # how many names the store has given out
    renamed: dict[str, str] = field(default_factory=dict)  # from first names to present ones
    solve: Solve | None = None

    def name(self, first: str) -> str:
        return self.renamed.get(first, first)


class Journal:
    """For one operation: it reads each entry once, and lists them again only after a lost race."""

    def __init__(self, log: VersionLog, max_k: int) -> None:
        self._log, self._max_k = log, max_k
        self._read: dict[int, Entry | None] = {}
        self._newest, self._drafts = 0, list[str]()
        self._list()

    def state(self) -> Entry:
        """The newest sound entry. Any damaged one after it may have given out k more names."""
        sound = (number for number in range(self._newest, 0, -1) if self._entry(number))
        number = next(sound, 0)
        entry = self._read.get(number) or Entry()
        return replace(entry, issued=entry.issued + (self._newest - number) * self._max_k)

    def solves(self) -> Iterator[tuple[str, Solve]]:
        """Each with its time, newest first."""
        entries = filter(None, map(self._entry, range(self._newest, 0, -1)))
        return ((entry.time, entry.solve) for entry in entries if entry.solve)

    def append(self, change: Callable[[Entry], Entry | None]) -> None:
        """`change` is given the state, and may be called again. None means "add nothing"."""
        for _ in range(ATTEMPTS):
            entry = change(replace(self.state(), solve=None, time=_now()))
            if entry is None or self._create(self._newest + 1, entry):
                return
        raise self._log.too_busy()

    def _create(self, number: int, entry: Entry) -> bool:
        draft = f"{_FOLDER}/{number:010d}-{secrets.token_hex(8)}.draft"
        with self._log.plain_errors():
            try:
                self._log.folder.create(_path(number), seal(asdict(entry)), draft=draft)
            except OSError:
                self._list()
                if self._newest < number:
                    raise
                return self._entry(number) == entry  # our own, if only the reply was lost
            self._newest, self._read[number] = number, entry
            for name in self._drafts:  # of writers that were killed, or have lost this race
                if int(name[:10]) <= number:
                    self._log.folder.remove(f"{_FOLDER}/{name}")
        return True

    def _list(self) -> None:
        with self._log.plain_errors():
            found = list(filter(None, map(_NAME.fullmatch, self._log.folder.names(_FOLDER))))
        self._drafts = [match[0] for match in found if match[2]]
        self._newest = max((int(match[1]) for match in found if not match[2]), default=0)

    def _entry(self, number: int) -> Entry | None:
        if number not in self._read:
            name = _path(number)
            with self._log.plain_errors():
                try:
                    found = unseal(self._log.folder.read(name, _MOST_BYTES), Entry, name)
                except (FileNotFoundError, DamageError) as damage:
                    found = None
                    cause = damage if isinstance(damage, DamageError) else f"{name} is missing"
                    warn(
                        f"In the store at {self._log.folder.location}, {cause}, so one solve or "
                        "renaming is forgotten. Restore that file, or check the clusters' names."
                    )
            self._read[number] = found
        return self._read[number]


def _path(number: int) -> str:
    return f"{_FOLDER}/{number:010d}/entry"


def _now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")
