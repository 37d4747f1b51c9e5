"""Keeps a store equal to a Delta table: a snapshot first, and its change feed ever after."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING

from spark_coreset.engines.delta.commits import Commit
from spark_coreset.engines.delta.table import (
    EXPIRED,
    REBUILD,
    DeltaRows,
    DeltaTable,
    UnreadableFeed,
)
from spark_coreset.errors import CoresetError, CoresetWarning, warn
from spark_coreset.readers.discovery import is_delta
from spark_coreset.store.annex import WEIGHTED_BY
from spark_coreset.store.batch import Batch
from spark_coreset.store.feed_check import LOST_VALUES, fault_of
from spark_coreset.store.log import ATTEMPTS, Draft
from spark_coreset.store.manifest import Event, Holdings, Manifest, Position
from spark_coreset.store.results import Update
from spark_coreset.store.skips import settled
from spark_coreset.store.writer import Writer
from spark_coreset.tables.names import Names
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.tally import InvalidDeletes

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def open_table(spark: SparkSession | None, name: str) -> DeltaTable:
    if spark is None:
        from spark_coreset.engines.delta.local import LocalDelta

        return LocalDelta(name)
    if not hasattr(spark, "sql"):
        raise CoresetError(f"spark is {spark!r:.60}. Pass a SparkSession, or None for no Java.")
    from spark_coreset.spark.delta import SparkDelta

    return SparkDelta(spark, name)


def session_if_needed(name: str) -> SparkSession | None:
    """The active session, for a table that `deltalake` cannot be given."""
    if (is_delta(name) and find_spec("deltalake")) or "pyspark" not in sys.modules:
        return None
    from pyspark.sql import SparkSession

    return SparkSession.getActiveSession()


def follow(
    writer: Writer, spark: SparkSession | None, name: str, asked: Reading, *, rebuild: bool
) -> Update:
    for _ in range(ATTEMPTS):
        head = writer.head()
        if writer.window or (head and head.contents.window):
            raise CoresetError(
                "A store that follows a table holds all of that table, so it cannot have a "
                "window. Leave the window out, or delete old rows from the table."
            )
        table, reading = open_table(spark, name), _settled(asked, head)
        if head is None or rebuild:
            event, batch, position = _read_snapshot(writer, table, reading, asked)
        elif news := _read_changes(writer, head, table, reading):
            event, batch, position = news
        else:
            return Update.of(head, applied=False)
        update = _commit(writer, head, event, batch, position)
        if update.applied:
            return update
        # Another run moved the store on while this one read, so read from where that one ended.
    raise writer.log.too_busy()


def read_as_stored(
    writer: Writer, base: Manifest, table: DeltaTable, reading: Reading
) -> tuple[Batch, int]:
    """The table and its version: the one that the store has reached, or else the newest."""
    last, version = base.contents.table, table.newest_commits(1)[0].version
    if last:
        _require_same_table(table, last, version)
        version = last.offset
    reading = _settled(reading, base) if last else reading
    return _sketch_version(writer, base, table, version, reading), version


def _commit(
    writer: Writer, base: Manifest | None, event: Event, batch: Batch, position: Position
) -> Update:
    def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings] | None:
        if head and (base is None or head.contents.table != base.contents.table):
            return None
        if event.action == "snapshot":
            contents = writer.start(head, draft, batch)
        else:
            contents = writer.add(head, draft, batch, from_table=True)
        return event, replace(contents, table=position)

    return writer.commit(change)


def _read_snapshot(
    writer: Writer, table: DeltaTable, reading: Reading, asked: Reading
) -> tuple[Event, Batch, Position]:
    _require_feed(table, then="Then run again.")
    version = table.newest_commits(1)[0].version
    rows = table.snapshot(version, _wanted(writer, writer.head(), reading))
    if not asked.weight and reading.weight and reading.weight not in Names(rows.types):
        warn(
            f"Earlier rows were weighted by {reading.weight!r}, but {table.name} no longer has "
            "that column, so each row now counts as 1."
        )
        reading = replace(reading, weight="")
    batch = writer.sketch(rows.table, reading)
    position = Position(table.id, version, _fingerprint(rows, batch.features or (), reading))
    return batch.event("snapshot", f"delta:{version}"), batch, position


def _read_changes(
    writer: Writer, head: Manifest, table: DeltaTable, reading: Reading
) -> tuple[Event, Batch, Position] | None:
    last = head.contents.table
    if last is None:
        raise CoresetError(
            f"The store at {writer.log.folder.location} holds batches that did not come from "
            f"following {table.name}, so their rows could count twice. {REBUILD}"
        )
    commits = table.history(last.offset)
    first, newest = last.offset + 1, commits[0].version
    _require_same_table(table, last, newest)
    _require_feed(table, then=REBUILD)
    if newest == last.offset:
        return None
    if commits[-1].version > first:
        raise table.gap(first, newest, EXPIRED)

    wanted = _wanted(writer, head, reading) or ()
    # A struct's member goes with the struct.
    used = Names({name.rsplit(".", up)[0] for name in wanted for up in range(name.count(".") + 1)})
    for version, name in table.redefinitions(commits, last.offset):
        if name is None or name in used:
            what = "replaced them all" if name is None else f"dropped or renamed {name!r}"
            undone = ", and a restore has taken that back" if version < first else ""
            raise _changed(table, f"version {version} {what}{undone}")
    return _read_feed(writer, head, table, [c for c in commits if c.version >= first], reading)


def _read_feed(
    writer: Writer, head: Manifest, table: DeltaTable, commits: list[Commit], reading: Reading
) -> tuple[Event, Batch, Position]:
    """The changes of `commits`, or the newest snapshot if their feed cannot be trusted."""
    first, newest, last = commits[-1].version, commits[0].version, head.contents.table
    assert last is not None
    position, feed, cautions = replace(last, offset=newest), None, []
    has_gaps = bool(head.contents.spec.prepare)
    may_misread = (reading.skips_rows or has_gaps) and any(c.may_change_layout for c in commits)
    try:
        # The nulls of a misread feed are not the table's, and only the snapshot's are worth a word.
        with table.explaining_faults(first, newest), _held_back(may_misread) as cautions:
            changes = table.changes(first, newest, _wanted(writer, head, reading))
            _require_same_columns(table, changes, head, reading)
            feed = writer.sketch(changes.table, replace(reading, op="_change_type"), head)
        fault = fault_of(feed.built, table, commits, head.contents, writer.skipped_in(head))
    except InvalidDeletes:
        fault = "it deletes rows that lack a value"
    except UnreadableFeed:
        fault = "it cannot span a change of the table's schema"

    # Misread rows can pass for skipped ones, or for rows with gaps, so only the snapshot can tell.
    if feed and may_misread and (feed.built.skipped_deletes or (has_gaps and feed.built.removed)):
        fault = fault or LOST_VALUES
    if feed and not fault:
        for caution in cautions:
            warnings.warn(caution.message, stacklevel=2)
        return feed.event("changes", f"delta:{first}-{newest}"), feed, position

    snapshot = _sketch_version(writer, head, table, newest, reading)
    stored = writer.log.read(lambda _: writer.load(head.contents))
    if feed is None or stored + feed.built.sketch != snapshot.built.sketch:
        warn(
            f"The change feed of {table.name} in versions {first} to {newest} cannot be trusted: "
            f"{fault}. So the store takes the whole of version {newest} in its place."
        )
    elif settled(writer.skipped_in(head), feed.built)[0].rows == snapshot.built.skipped:
        # It was right after all, as when it leaves out the rows that an update left as they were.
        return feed.event("changes", f"delta:{first}-{newest}"), feed, position
    return snapshot.event("snapshot", f"delta:{newest}"), snapshot, position


@contextmanager
def _held_back(is_held: bool) -> Iterator[list[warnings.WarningMessage]]:
    if not is_held:
        yield []
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoresetWarning)
        yield caught


def _sketch_version(
    writer: Writer, base: Manifest, table: DeltaTable, version: int, reading: Reading
) -> Batch:
    with table.explaining_faults(None, version):
        rows = table.snapshot(version, _wanted(writer, base, reading))
        if base.contents.table:
            _require_same_columns(table, rows, base, reading)
        return writer.sketch(rows.table, reading, base)


def _wanted(writer: Writer, head: Manifest | None, reading: Reading) -> list[str] | None:
    saved = writer.reading_of(head)
    features = saved.columns or reading.columns or writer.spec_of(head).columns
    others = reading.or_else(saved)
    return [*features, *filter(None, [others.op, others.weight])] if features else None


def _settled(reading: Reading, head: Manifest | None) -> Reading:
    """A followed table has no op column, and must have the weight column that the store has."""
    saved = head.contents.reading if head else None
    return replace(replace(reading, op="").or_else(saved), optional=())


def _fingerprint(rows: DeltaRows, features: Sequence[str], reading: Reading) -> str:
    """A delete cancels its insert only if the same columns are read in the same way."""
    names = Names(rows.types)
    used = [*features, *filter(None, [reading.weight])]
    spelled = [names.labels[names.position(name)] for name in used]
    text = ", ".join(f"{name.casefold()} {rows.types[name]}" for name in spelled[: len(features)])
    return text + WEIGHTED_BY + spelled[-1].casefold() if reading.weight else text


def _require_same_table(table: DeltaTable, last: Position, newest: int) -> None:
    if table.id != last.identity or newest < last.offset:
        raise CoresetError(
            f"{table.name} is not the table that this store follows, or it has been replaced: it "
            f"is {table.id} at version {newest}, and the store has read {last.identity} up to "
            f"version {last.offset}. A table also gets a new id when deltalake's "
            f"merge(merge_schema=True) adds a column. {REBUILD}"
        )


def _require_same_columns(
    table: DeltaTable, rows: DeltaRows, head: Manifest, reading: Reading
) -> None:
    features, last, names = head.contents.features or (), head.contents.table, Names(rows.types)
    assert last is not None
    for name in [*features, *filter(None, [reading.weight])]:
        if name not in names:
            raise _changed(table, f"{name!r} is gone")
    if (types := _fingerprint(rows, features, reading)) != last.fingerprint:
        raise _changed(table, f"they were ({last.fingerprint}) and are now ({types})")


def _require_feed(table: DeltaTable, *, then: str) -> None:
    if not table.has_feed:
        raise CoresetError(
            f"The change data feed of {table.name} is off. Turn it on with: ALTER TABLE "
            f"{table.name} SET TBLPROPERTIES (delta.enableChangeDataFeed = true). With no Spark: "
            "deltalake.DeltaTable(path).alter.set_table_properties("
            f'{{"delta.enableChangeDataFeed": "true"}}). {then}'
        )


def _changed(table: DeltaTable, how: str) -> CoresetError:
    return CoresetError(
        f"The columns that this store reads from {table.name} have changed: {how}. {REBUILD} "
        "For other columns, build a new store."
    )
