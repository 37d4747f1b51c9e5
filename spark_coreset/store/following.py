"""Keeps a store equal to a Delta table: a snapshot first, and its change feed ever after."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import column_roles
from spark_coreset.store.batch import Batch, Columns
from spark_coreset.store.delta import REBUILD, DeltaTable, columns_redefined
from spark_coreset.store.log import ATTEMPTS, Draft
from spark_coreset.store.manifest import Event, Holdings, Manifest, Position
from spark_coreset.store.results import Update
from spark_coreset.store.writer import Writer
from spark_coreset.tables.names import Names

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


def follow(
    writer: Writer, spark: SparkSession, name: str, columns: Columns, *, rebuild: bool
) -> Update:
    for _ in range(ATTEMPTS):
        head = writer.head()
        if writer.window or (head and head.contents.window):
            raise CoresetError(
                "A store that follows a table holds all of that table, so it cannot have a "
                "window. Leave the window out, or delete old rows from the table."
            )
        table = DeltaTable(spark, name)
        if head is None or rebuild:
            event, batch, position = _read_snapshot(writer, table, columns)
        elif news := _read_changes(writer, head, table, columns):
            event, batch, position = news
        else:
            return Update.of(head, applied=False)
        update = _commit(writer, head, event, batch, position)
        if update.applied:
            return update
        # Another run moved the store on while this one read, so read from where that one ended.
    raise writer.log.too_busy()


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
    writer: Writer, table: DeltaTable, columns: Columns
) -> tuple[Event, Batch, Position]:
    _require_feed(table, then="Then run again.")
    version = table.history(None)[0]["version"]
    rows = table.snapshot(version)
    batch = writer.sketch(rows, columns)
    position = Position(table.id, version, _column_types(rows, batch.features, columns))
    return batch.event("snapshot", f"delta:{version}"), batch, position


def _read_changes(
    writer: Writer, head: Manifest, table: DeltaTable, columns: Columns
) -> tuple[Event, Batch, Position] | None:
    last = head.contents.table
    if last is None:
        raise CoresetError(
            f"The store at {writer.log.folder.location} holds batches that did not come from "
            f"following {table.name}, so their rows could count twice. {REBUILD}"
        )
    commits = table.history(last.offset)
    first, newest = last.offset + 1, commits[0]["version"]
    if table.id != last.identity or newest < last.offset:
        raise CoresetError(
            f"{table.name} is not the table that this store follows, or it has been replaced: it "
            f"is {table.id} at version {newest}, and the store has read {last.identity} up to "
            f"version {last.offset}. {REBUILD}"
        )
    _require_feed(table, then=REBUILD)
    if newest == last.offset:
        return None
    if commits[-1]["version"] > first:
        raise table.gap(first, newest, "that part of its history has expired")

    features = head.contents.features or ()
    used = Names([*features, *filter(None, [columns.weight])])
    for commit in commits:
        for name in columns_redefined(commit) if commit["version"] >= first else []:
            if name in used:
                raise _changed(table, f"version {commit['version']} dropped or renamed {name!r}")

    with table.explaining_feed_faults(first, newest):
        changes = table.changes(first, newest)
        if missing := [name for name in features if name not in Names(changes.columns)]:
            raise _changed(table, f"{missing[0]!r} is gone")
        if (types := _column_types(changes, features, columns)) != last.fingerprint:
            raise _changed(table, f"they were ({last.fingerprint}) and are now ({types})")
        batch = writer.sketch(changes, replace(columns, op="_change_type"))
    return batch.event("changes", f"delta:{first}-{newest}"), batch, replace(last, offset=newest)


def _column_types(df: DataFrame, features: tuple[str, ...] | None, columns: Columns) -> str:
    """A delete cancels its insert only if the same columns are read in the same way."""
    roles = column_roles(df, features, None, columns.weight, columns.handle_invalid)
    types = dict(df.dtypes)
    described = [f"{name.casefold()} {types[name]}" for name in roles.features]
    if roles.weight:
        described.append(f"weighted by {roles.weight.casefold()}")
    return ", ".join(described)


def _require_feed(table: DeltaTable, *, then: str) -> None:
    if not table.has_feed:
        raise CoresetError(
            f"The change data feed of {table.name} is off. Turn it on with: ALTER TABLE "
            f"{table.name} SET TBLPROPERTIES (delta.enableChangeDataFeed = true). {then}"
        )


def _changed(table: DeltaTable, how: str) -> CoresetError:
    return CoresetError(
        f"The columns that this store reads from {table.name} have changed: {how}. {REBUILD} "
        "For other columns, build a new store."
    )
