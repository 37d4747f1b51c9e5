"""A delete may be skipped only if its insert was, or its row would stay in the store for good."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from spark_coreset.sketches.builder import Built
from spark_coreset.store.annex import Skipped
from spark_coreset.store.manifest import Manifest
from spark_coreset.tables.skipped import SkippedRows


class Doubt(NamedTuple):
    message: str
    #: Otherwise the deletes may belong to inserts that are not listed.
    is_certain: bool


def settled(before: Skipped, batch: Built) -> tuple[Skipped, Doubt | None]:
    """The skipped inserts that stand after a batch, and any doubt of the deletes that it skips."""
    if not batch.skipped:
        return before, None
    deletes = batch.skipped_deletes
    inserts = before.rows + batch.skipped - deletes
    known = SkippedRows.of_record(before.listed, has_unlisted=before.has_unlisted)
    net = known.plus(batch.skipped_rows)
    rows = max(inserts - deletes, 0)
    after = Skipped(rows, net.standing(), net.has_unlisted_inserts, before.is_counted)
    if not net.has_unmatched_deletes:
        return after, None
    if deletes > inserts:
        fault = f"the store's history shows at most {inserts:,} skipped insert(s)"
    elif net.has_unlisted_inserts:
        fault = "some cannot be matched with a skipped insert"
    else:
        fault = "some have other values than any skipped insert"
    message = (
        f"This batch skips {deletes:,} invalid delete(s), but {fault}. If the feed sends only a "
        "deleted row's key, that row stays in the store. Have it send whole rows, and run verify."
    )
    return after, Doubt(message, deletes > inserts or not net.has_unlisted_inserts)


def from_history(versions: Iterable[Manifest]) -> Skipped:
    """For an older release's store, whose retained versions, newest first, give only a bound."""
    events = [version.event for version in versions]
    rows = sum(event.skipped for event in events)
    is_whole = any(event.action == "snapshot" for event in events)
    return Skipped(rows, has_unlisted=rows > 0, is_counted=is_whole and not rows)
