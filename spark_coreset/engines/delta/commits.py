"""What a Delta table's log says of each commit, and whether a change feed agrees with that."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from spark_coreset.tables.operations import IN_VERSION

#: The metrics that count the rows that an operation inserted, deleted and updated. Spark spells
#: them in camel case, and `deltalake` with underscores.
_METRICS = {
    "DELETE": (None, "numdeletedrows", None),
    "UPDATE": (None, None, "numupdatedrows"),
    "MERGE": ("numtargetrowsinserted", "numtargetrowsdeleted", "numtargetrowsupdated"),
}
_ROWS_WRITTEN = ("numoutputrows", "numaddedrows")
_CHANGE_TYPES = ("insert", "delete", "update_preimage", "update_postimage")


class Commit(NamedTuple):
    version: int
    operation: str
    parameters: Mapping[str, Any]
    metrics: Mapping[str, Any] = MappingProxyType({})

    @property
    def may_change_layout(self) -> bool:
        """Whether it may respell or repartition columns. The feed reads older files as the table
        is now, so it then gives nulls for their values."""
        return (
            self._mode in ("overwrite", "complete")
            or "REPLACE" in self.operation
            or self.operation in ("RESTORE", "CLONE")
        )

    def disagreement(self, feed: Mapping[str, int]) -> str | None:
        """How the feed's rows for this version, counted by operation, differ from the log's."""
        inserts, deletes, old, new = (
            feed.get(f"{kind}{IN_VERSION}{self.version}", 0) for kind in _CHANGE_TYPES
        )
        added, removed = inserts + new, deletes + old
        if (logged := self._rows_changed(removed)) is None:
            return None
        surplus = added - logged[0], removed - logged[1]
        # With no change files, the feed deletes and inserts whole files, copied rows and all.
        is_by_files = self.operation in _METRICS and not (old or new)
        if surplus[0] == surplus[1] and (surplus[0] == 0 or (is_by_files and surplus[0] > 0)):
            return None
        return (
            f"version {self.version} ({self.operation}) added {logged[0]:,} row(s) and removed "
            f"{logged[1]:,}, but its feed adds {added:,} and removes {removed:,}"
        )

    @property
    def _mode(self) -> str:
        return str(self.parameters.get("mode") or self.parameters.get("outputMode")).lower()

    def _rows_changed(self, otherwise_removed: int) -> tuple[int, int] | None:
        """The rows added and removed, if the commit counts them. An update is one of each."""
        counts = {
            name.replace("_", "").lower(): int(value)
            for name, value in self.metrics.items()
            if str(value).isdigit()
        }
        if names := _METRICS.get(self.operation):
            if not all(name in counts for name in filter(None, names)):
                return None
            inserted, deleted, updated = (counts[name] if name else 0 for name in names)
            return inserted + updated, deleted + updated
        written = next((counts[name] for name in _ROWS_WRITTEN if name in counts), None)
        if written is None or self.parameters.get("predicate"):  # which counts copied rows too
            return None
        removed = {"append": 0, "overwrite": otherwise_removed}.get(self._mode)
        return None if removed is None else (written, removed)


def net_rows(feed: Mapping[str, int]) -> int:
    """By how many rows a feed, counted by operation, says that its table has grown."""
    signs = dict(zip(_CHANGE_TYPES, (1, -1, -1, 1), strict=True))
    return sum(signs[word.partition(IN_VERSION)[0]] * rows for word, rows in feed.items())
