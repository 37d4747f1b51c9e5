"""A sketch that is kept from run to run, in which every batch counts exactly once."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.store import centers, following, ledger, verifying
from spark_coreset.store.batch import Batch
from spark_coreset.store.folders import open_folder
from spark_coreset.store.log import Draft, VersionLog
from spark_coreset.store.manifest import Event, Holdings, Manifest
from spark_coreset.store.naming import Naming
from spark_coreset.store.results import Update, Verification, Version
from spark_coreset.store.streaming import StreamSink
from spark_coreset.store.writer import Writer
from spark_coreset.support.arguments import as_count, is_whole
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.table import Table

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


T = TypeVar("T")

MAX_ID_LENGTH = 1_000
MAX_WINDOW = 10_000
#: A live table moves on while its store is solved, by at most this share.
_MOST_CHANGE = 0.05


class KeptSketch:
    """The versions, and what changes their rows. `SketchStore` documents the arguments."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        spec: SketchSpec | None = None,
        *,
        keep: int | None = None,
        window: int | None = None,
        strict: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        if spec is not None and not isinstance(spec, SketchSpec):
            raise CoresetError(f"spec is of type {type(spec).__name__}. Give a SketchSpec.")
        self._log = VersionLog(open_folder(path, storage_options), _count("keep", keep))
        self._writer = Writer(self._log, spec, _count("window", window, MAX_WINDOW), strict)

    def __repr__(self) -> str:
        return f"SketchStore({self._log.folder.location!r})"

    def exists(self) -> bool:
        """Whether any version has been committed."""
        return self._log.read(lambda head: head is not None)

    @property
    def spec(self) -> SketchSpec:
        """The spec that the store was made with. Only a rebuild can change it."""
        head = self._writer.head()
        return self._writer.spec_of(head if self._writer.spec else self._version(head, None))

    @property
    def features(self) -> tuple[str, ...] | None:
        """The columns that batches are read from, in order, once a batch has named them."""
        return self._read(None, lambda head: head.contents.features)

    @property
    def table_version(self) -> int | None:
        """The version that the store has reached of the Delta table that it follows, if any."""
        position = self._read(None, lambda head: head.contents.table)
        return position.offset if position else None

    def has_batch(self, batch_id: str | int) -> bool:
        """Whether a batch with this id has been applied, however long ago.

        Args:
            batch_id: The id that `apply` was given.

        Returns:
            True if the store holds that batch, or held it until its window moved on.

        Raises:
            CoresetError: If the id is empty or too long, or the store is damaged.
        """
        text = checked_id("batch id", batch_id)
        return self._log.read(lambda head: ledger.has_id(self._writer.ledger_of(head), text))

    def history(self) -> list[Version]:
        """The retained versions, oldest first."""
        return self._read(None, lambda head: [*map(Version.of, self._log.lineage(head))][::-1])

    def sketch(self, version: int | None = None) -> Sketch:
        """The sketch of a retained version, by default the newest.

        Args:
            version: A number from `history`.

        Returns:
            A copy. Changing it does not change the store.

        Raises:
            CoresetError: If there is no such version, or the store is damaged.
        """
        return self._read(version, lambda manifest: self._writer.load(manifest.contents))

    def apply(
        self,
        changes: Any,
        batch_id: str | int,
        *,
        features: str | Sequence[str] | None = None,
        op: str | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
    ) -> Update:
        """Adds a batch, unless the store has it already.

        Args:
            changes: A Spark DataFrame, any table that `Sketch.update` takes, or a `Sketch`.
            batch_id: Names the batch for good. Take it from the data, so that a retry repeats it.
            features: The columns to read. By default they are the store's, or else its spec's.
            op: A column that says insert or delete, by default the store's. Without one, every row
                is an insert.
            weight: A column that says how much each row counts, by default the store's.
            handle_invalid: "error", or "skip" to leave out rows with a missing value.

        Returns:
            What the call did.

        Raises:
            CoresetError: If the id was used for other rows, the rows are invalid or do not suit
                the store, or they delete more than it holds. The store is then unchanged.
        """
        batch_id = checked_id("batch id", batch_id)
        if not isinstance(changes, Batch):
            reading = Reading.of(features, op, weight, handle_invalid)
            changes = self._writer.sketch(changes, reading).as_changes()
        return self._writer.apply(changes, batch_id)

    def rebuild(
        self,
        table: Any,
        batch_id: str | int,
        *,
        features: str | Sequence[str] | None = None,
        op: str | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
    ) -> Update:
        """Replaces what the store holds with a whole table, under the spec that it was opened with.

        That may be a new spec, with other units, other columns or a larger k. The history and the
        batch ids are kept, and so are the clusters' numbers if their columns are.

        Args:
            table: The whole table, in any form that `apply` takes.
            batch_id: Names this rebuild, so that a retry changes nothing.
            features: The columns to read. By default they are the spec's, or else the store's.
            op: A column that says insert or delete, by default the store's.
            weight: A column that says how much each row counts, by default the store's.
            handle_invalid: "error", or "skip" to leave out invalid rows.

        Returns:
            What the call did.

        Raises:
            CoresetError: As `apply` does, or if the store has a window or follows a table. The
                store is then unchanged.
        """
        batch_id = checked_id("batch id", batch_id)
        reading = Reading.of(features, op, weight, handle_invalid)
        with self._respecifying(True) as writer:
            batch = (
                table if isinstance(table, Batch) else writer.sketch(table, reading).as_changes()
            )
            return writer.apply(batch, batch_id, anew=True)

    def follow(
        self,
        spark: SparkSession | None,
        table: str | os.PathLike[str],
        *,
        features: str | Sequence[str] | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
        rebuild: bool = False,
    ) -> Update:
        """Catches up with a Delta table: a snapshot at first, and its change feed ever after.

        Args:
            spark: A session that has Delta, or None to read with no Java, through `deltalake`.
            table: The table's path, or with Spark its name in the catalogue.
            features: The columns to read. By default they are the store's, or else its spec's.
            weight: A column that says how much each row counts, by default the store's.
            handle_invalid: "error", or "skip" to leave out rows with a missing value.
            rebuild: Replace what the store holds with a new snapshot. Cluster numbers are kept.
                If the store was opened with another spec, that one is its spec from then on.

        Returns:
            What the call did. `applied` is False if the table has no new version.

        Raises:
            CoresetError: If the feed cannot keep the store equal to the table, as after a gap in
                it or a change to the features. The store is then unchanged.
        """
        reading = Reading.of(features, None, weight, handle_invalid)
        with self._respecifying(rebuild) as writer:
            return following.follow(writer, spark, os.fspath(table), reading, rebuild=rebuild)

    def verify(
        self,
        table: Any,
        *,
        repair: bool = False,
        spark: SparkSession | None = None,
        version: int | None = None,
        features: str | Sequence[str] | None = None,
        op: str | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
    ) -> Verification:
        """Says whether the store equals a table, and in which rows they differ. It takes one pass.

        Args:
            table: Anything that `apply` takes, or a Delta table's path or name. A table that the
                store follows is read at the version that the store has reached.
            repair: If they differ, commit a version that equals the table. It can be rolled back,
                and it keeps the batch ids and the cluster numbers.
            spark: The session that reads a Delta table. With none, `deltalake` reads a folder,
                and the active session reads anything else.
            version: The store's version to compare, by default the newest.
            features: The columns to read. By default they are the store's, or else its spec's.
            op: A column that says insert or delete, by default the store's. Without one, every row
                is an insert.
            weight: A column that says how much each row counts, by default the store's.
            handle_invalid: "error", or "skip" to leave out rows with a missing value.

        Returns:
            What was found, before any repair.

        Raises:
            CoresetError: If the table cannot be read. With `repair`, also if another writer has
                committed meanwhile, or the store has a window. The store is then unchanged.
        """
        reading = Reading.of(features, op, weight, handle_invalid)
        # Before the pass, so that a commit during it is noticed.
        base, stored = self._read(version, lambda found: (found, self._writer.load(found.contents)))
        is_delta, table_version = isinstance(table, str | os.PathLike), None
        if repair:
            verifying.require_repairable(base.contents, is_at_its_version=is_delta)
        if is_delta:
            name = os.fspath(table)
            delta = following.open_table(spark or following.session_if_needed(name), name)
            table, table_version = following.read_as_stored(self._writer, base, delta, reading)
        elif not isinstance(table, Batch):
            table = self._writer.sketch(table, reading, base)
        return verifying.verify(self._writer, base, stored, table, table_version, repair=repair)

    def sink(
        self,
        checkpoint: str | os.PathLike[str],
        *,
        features: str | Sequence[str] | None = None,
        op: str | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
        name: str = "stream",
    ) -> Callable[[DataFrame, int], None]:
        """Makes the function for `foreachBatch`, which applies each micro-batch exactly once.

        Args:
            checkpoint: The query's `checkpointLocation`.
            features: The columns to read. By default they are the store's, or else its spec's.
            op: A column that says insert or delete, by default the store's. Without one, every row
                is an insert.
            weight: A column that says how much each row counts, by default the store's.
            handle_invalid: "error", or "skip" to leave out rows with a missing value.
            name: Streams that feed one store each need their own.

        Returns:
            The function. It stops the query at a new checkpoint, or at a gap in the batches.

        Raises:
            CoresetError: If there is neither a store nor a spec to start one with.
        """
        self._writer.spec_of(self._writer.head())  # fail here, and not inside the query
        reading = Reading.of(features, op, weight, handle_invalid)
        return StreamSink(self._writer, reading, os.fspath(checkpoint), checked_id("name", name))

    def rollback(self, version: int) -> Update:
        """Commits a copy of a retained version. Later batches can then be applied again.

        Args:
            version: A number from `history`.

        Returns:
            The new version, which can itself be rolled back.

        Raises:
            CoresetError: If there is no such version, or it is damaged.
        """

        def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings]:
            target = self._version(head, version)
            for blob in target.contents.blobs():
                self._log.load(blob)  # a damaged version must not become the newest
            earlier = centers.carry_centers(self._log, target, draft)
            event = Event("rollback", f"to {target.number}")
            return event, replace(target.contents, earlier_centers=earlier)

        return self._writer.commit(change)

    @property
    def _reading(self) -> Reading:
        return self._read(None, lambda head: head.contents.reading)

    def _require_whole(self, table: Table, version: int | None = None) -> None:
        """After a pass over what should be all of the store's table."""
        size, held = table.tally.added - table.tally.removed, self._read(version, Version.of).rows
        if not math.isclose(size, held, rel_tol=_MOST_CHANGE):
            raise CoresetError(
                f"The table has {size:,.15g} rows, counted by weight, and the store {held:,.15g}. "
                "Give the whole table, with any weight column, and not a batch of its changes."
            )

    @contextmanager
    def _respecifying(self, is_allowed: bool) -> Iterator[Writer]:
        """A writer that may change the store's spec. If it does, the clusters keep their names."""
        writer = replace(self._writer, may_respecify=is_allowed)
        clusters: Sequence[str] = ()
        if is_allowed and writer.respecifies(writer.head()):  # now, as the commit may prune them
            clusters = self._read(None, lambda head: Naming(writer, head).last_clusters())
        yield writer
        if clusters and (after := writer.head()):
            Naming(writer, after).record_respecified(clusters)

    def _read(self, version: int | None, reader: Callable[[Manifest], T]) -> T:
        return self._log.read(lambda head: reader(self._version(head, version)))

    def _version(self, head: Manifest | None, number: int | None) -> Manifest:
        where = self._log.folder.location
        if head is None:
            raise CoresetError(f"There is no store at {where}. Check the path, or apply a batch.")
        if number is None:
            return head
        if not is_whole(number) or not head.oldest <= number <= head.number:
            raise CoresetError(
                f"The store at {where} has no version {number!r}. It retains versions "
                f"{head.oldest} to {head.number}; set `keep` to retain more from now on."
            )
        return self._log.annexed(next(v for v in self._log.lineage(head) if v.number == number))


def checked_id(what: str, value: str | int) -> str:
    text = str(value) if is_whole(value) else value
    # An empty id is what a scheduler passes when its variable is not set.
    if not isinstance(text, str) or not text.strip() or len(text) > MAX_ID_LENGTH:
        raise CoresetError(
            f"The {what} is {value!r:.60}. Give a whole number, or text of 1 to "
            f"{MAX_ID_LENGTH:,} characters."
        )
    return text


def _count(name: str, value: int | None, most: int | None = None) -> int | None:
    return None if value is None else as_count(value, name, most)
