"""Holds a change feed, once it is sketched, against what the table's log says. No row is read."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from spark_coreset.engines.delta.commits import Commit, net_rows
from spark_coreset.engines.delta.table import DeltaTable
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import Built
from spark_coreset.store.annex import Skipped
from spark_coreset.store.manifest import Holdings
from spark_coreset.store.skips import settled

LOST_VALUES = "it deletes rows without the values that they were inserted with"


def fault_of(
    feed: Built, table: DeltaTable, commits: Sequence[Commit], held: Holdings, skipped: Skipped
) -> str | None:
    """Why the feed of `commits`, newest first, cannot be right for a store that has `held`."""
    for commit in reversed(commits):
        if fault := commit.disagreement(feed.operations):
            return fault
    if (doubt := settled(skipped, feed)[1]) and doubt.is_certain:
        return LOST_VALUES
    version = commits[0].version
    size, before = _size(table, version), _rows_before(table, held, skipped)
    if size is None or before is None or size == (expected := before + net_rows(feed.operations)):
        return None
    return (
        f"the table has {size:,} row(s) at version {version}, but the store would have {expected:,}"
    )


def _rows_before(table: DeltaTable, held: Holdings, skipped: Skipped) -> int | None:
    """By the store if it can tell, which also shows any older drift, and otherwise by the log."""
    if not held.annex.weight and held.spec.weight_unit == 1 and skipped.is_counted:
        return held.rows + skipped.rows
    assert held.table is not None
    return _size(table, held.table.offset)


def _size(table: DeltaTable, version: int) -> int | None:
    # A version can be too old to open while the feed after it is still whole.
    with suppress(CoresetError), table.explaining_faults(None, version):
        return table.size(version)
    return None
