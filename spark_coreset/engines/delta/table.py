"""What a store needs to know of a Delta table, whichever engine reads it."""

from __future__ import annotations

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from spark_coreset.engines.delta.commits import Commit
from spark_coreset.errors import CoresetError

REBUILD = (
    "To start again from a snapshot, run once with --rebuild, or rebuild=True in Python. "
    "Cluster numbers are kept."
)
EXPIRED = "that part of its history has expired"
_RESHAPED = "its schema changed in a way that the feed cannot span"

#: What Spark's and deltalake's errors mean for a reader of old versions. First match wins.
_FAULTS = {
    "DELTA_MISSING_CHANGE_DATA|Change Data not enabled": (
        "its change data feed was off for some of those versions"
    ),
    "DELTA_CHANGE_DATA_FEED_INCOMPATIBLE|PARQUET_COLUMN_DATA_TYPE_MISMATCH|Cannot cast"
    "|Parquet column cannot be converted|column types must match schema types": _RESHAPED,
    "FILE_NOT_EXIST|FileNotFoundException|Object at location .* not found": (
        "VACUUM has removed files that are needed"
    ),
    "DELTA_VERSION_NOT_FOUND|DELTA_TRUNCATED_TRANSACTION_LOG|DELTA_VERSIONS_NOT_CONTIGUOUS"
    "|DELTA_MISSING_FILES_UNEXPECTED_VERSION|BEYOND_DELETED_FILE_RETENTION|Cannot time travel"
    "|earliest available version|No table version found": EXPIRED,
}


class UnreadableFeed(CoresetError):
    """The feed cannot span a change of schema, though a snapshot may still suit the store."""


class DeltaRows(NamedTuple):
    """A table for either engine, and each column's type as Spark SQL spells it."""

    table: Any
    types: dict[str, str]


class DeltaTable(ABC):
    """`wanted` names the columns that will be used, if known. More may come.

    A struct stands for its members, named `outer.inner`.
    """

    def __init__(self, name: str, identity: str, properties: Mapping[str, str]) -> None:
        self.name, self.id = name, identity
        settings = {key.lower(): value.lower() for key, value in properties.items()}
        self.has_feed = settings.get("delta.enablechangedatafeed") == "true"
        self.tracks_rows = settings.get("delta.enablerowtracking") == "true"
        self._maps_columns = settings.get("delta.columnmapping.mode", "none") != "none"

    @abstractmethod
    def newest_commits(self, limit: int) -> list[Commit]:
        """Newest first."""

    @abstractmethod
    def size(self, version: int) -> int | None:
        """Its rows, as the log counts them. None if it does not."""

    @abstractmethod
    def snapshot(self, version: int, wanted: Sequence[str] | None) -> DeltaRows: ...

    @abstractmethod
    def changes(self, first: int, last: int, wanted: Sequence[str] | None) -> DeltaRows:
        """Both bounds are inclusive. Each `_change_type` ends in `IN_VERSION` and its version."""

    def history(self, since: int) -> list[Commit]:
        """Commits, newest first: the newest, and all after version `since` that still exist."""
        limit = 32
        while len(commits := self.newest_commits(limit)) == limit:
            if commits[-1].version <= since + 1:
                break
            limit *= 8
        return commits

    def redefinitions(self, commits: list[Commit], since: int) -> Iterator[tuple[int, str | None]]:
        """Each name that may stand for other values than at version `since`, with the version that
        did it. None stands for every name. The feed has no rows for any of these."""
        newest, reach = commits[0].version, since
        while (target := _earliest_restored(commits, newest, reach)) < reach:
            # A restore takes back every change of schema since its target.
            reach, commits = target, self.history(target)
        for version, operation, parameters, _ in commits:
            if not reach < version <= newest:
                continue
            if self._maps_columns and re.search("REPLACE TABLE|CLONE", operation):
                yield version, None
            for name in _names_redefined(operation, parameters):
                yield from [(version, name), (version, unquoted(name))]  # Delta quotes only some

    @contextmanager
    def explaining_faults(self, first: int | None, last: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            text = f"{error} {error.__cause__ or ''}"
            for pattern, cause in _FAULTS.items():
                if re.search(pattern, text):
                    raise self.gap(first, last, cause) from None
            raise

    def gap(self, first: int | None, last: int, cause: str) -> CoresetError:
        """With no `first`, it is the snapshot of `last` that cannot be read."""
        if first is None:
            return CoresetError(
                f"Cannot read version {last} of {self.name}: {cause}. Follow the table up to its "
                f"newest version first. {REBUILD}"
            )
        return (UnreadableFeed if cause is _RESHAPED else CoresetError)(
            f"Cannot read the changes to {self.name} in versions {first} to {last}: {cause}. "
            + REBUILD
        )


def refuse_other_format(name: str, kind: str | None) -> None:
    if kind not in (None, "delta"):
        way = "the changes between two snapshots, from changes_between"
        if kind in ("iceberg", "hudi"):
            way = f'its own feed, read by changes_from_feed(feed="{kind}"), or {way}'
        raise CoresetError(
            f"{name} is a table in the {kind} format, and only Delta tables can be followed. Apply "
            f"batches instead: {way}. The guide to change feeds has the steps."
        )


def unquoted(part: str) -> str:
    return part[1:-1].replace("``", "`") if part[:1] == part[-1:] == "`" else part


def _earliest_restored(commits: list[Commit], newest: int, since: int) -> int:
    """A restore to a time records no version, so it may have reached any."""
    targets = [
        int(parameters.get("version") or 0)
        for version, operation, parameters, _ in commits
        if operation == "RESTORE" and since < version <= newest
    ]
    return min([since, *targets])


def _names_redefined(operation: str, parameters: Mapping[str, Any]) -> list[str]:
    if operation == "DROP COLUMNS":
        return list(json.loads(parameters["columns"]))
    if operation == "RENAME COLUMN":
        return [parameters["oldColumnPath"], parameters["newColumnPath"]]
    if operation == "ADD COLUMNS":  # so it was gone, as after an overwrite of the schema
        return [added["column"]["name"] for added in json.loads(parameters["columns"])]
    return []
