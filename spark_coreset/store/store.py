"""A sketch that is kept from run to run, in which every batch counts exactly once."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from spark_coreset.clustering.change.following import note_if_restless
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.matching import renumbered
from spark_coreset.clustering.request import COMMON_OPTIONS, Request
from spark_coreset.clustering.solution import Solution, is_constrained, refined_on
from spark_coreset.errors import CoresetError, warn
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.store import centers, following, ledger, verifying
from spark_coreset.store.batch import Batch, opened
from spark_coreset.store.centers import Solved
from spark_coreset.store.folders import open_folder
from spark_coreset.store.log import Draft, VersionLog
from spark_coreset.store.manifest import Event, Holdings, Manifest
from spark_coreset.store.naming import Naming
from spark_coreset.store.results import Clustering, Update, Verification, Version
from spark_coreset.store.streaming import StreamSink
from spark_coreset.store.writer import Writer
from spark_coreset.support.arguments import as_count, is_whole
from spark_coreset.support.keywords import with_keywords
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession

    from spark_coreset.clustering.change.comparison import Comparison

T = TypeVar("T")

MAX_ID_LENGTH = 1_000
MAX_WINDOW = 10_000
#: A live table moves on while its store is solved, by at most this share.
_MOST_CHANGE = 0.05
_CONSTRAINED_FORMAT = 3
_UPGRADE = "upgrade"


class SketchStore:
    """A folder of immutable versions of one sketch. The first batch creates it.

    It remembers how its rows are read: their features, their op and weight columns, and any values
    that a command was told mark a missing one. Later calls use these unless they name others, and
    warn if that makes rows count differently. "" names no column.

    Args:
        path: A folder, or a URL that fsspec can open.
        spec: Needed to start a store from rows. If the store exists, it must agree.
        keep: How many versions to retain. The store remembers it; at first it is 10.
        window: Hold only the last so many batches. Fixed when the store is made.
        strict: Refuse a batch that is seen to delete rows that were never inserted.
        storage_options: Passed to fsspec, and never stored.

    Raises:
        CoresetError: If an argument is not of its kind, or a URL's package is missing.
    """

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

    @with_keywords(COMMON_OPTIONS)
    def recluster(
        self,
        k: int | str | None = None,
        metric: str | float | None = None,
        *,
        max_k: int | None = None,
        **options: Any,
    ) -> Clustering:
        """Solves the newest version, starting from the last centres and keeping their numbers.

        The solution is saved with what was asked: for `solution` to return, for `purge` to repeat,
        and for the next version to start from. `fixed` centres stay in later runs too, until others
        are given, or `fixed=[]` frees them. The first solve with those or with limits commits a
        version in format 3, so that an older release refuses the store, and cannot ignore them.

        Args:
            k: The number of clusters, or "auto" to choose it. By default it is the spec's.
            metric: As for `Coreset.solve`. By default it is the distance of the spec's space.
            max_k: The most clusters that "auto" tries. By default it is the spec's k.

        Returns:
            The solution with its names, what changed, and what it was solved from.

        Raises:
            CoresetError: If the store is empty or damaged, or `Coreset.solve` refuses.

        Warns:
            CoresetWarning: If a number passes to an unrelated cluster.
        """
        head, sketch, inherited, last = self._read(
            None,
            lambda head: (
                head,
                self._writer.load(head.contents),
                centers.inherited(self._log, head),
                centers.saved(self._log, head, quietly=True),
            ),
        )
        earlier = inherited.centers if inherited else None
        request = Request(k, metric, max_k, **centers.with_fixed(options, last or inherited))
        coreset = sketch.coreset(strict=self._writer.strict)
        solution = coreset._solved(replace(request, initial_centers=earlier))
        if is_constrained(solution) and head.least_format < _CONSTRAINED_FORMAT:
            solved, head = head, self._upgraded()
            if head.contents != solved.contents:  # another writer has been quicker
                return self.recluster(k, metric, max_k=max_k, **options)
        solution, moved = renumbered(centers.named(solution, head.contents), earlier)
        named = Naming(self._writer, head).record(solution, coreset, inherited, last)
        solution = named.solution
        centers.save_solution(self._log, head, solution)
        named.warn_of_numbers()
        if earlier is not None:
            note_if_restless(coreset, earlier, solution, request, named.relabelled)
        changes = named.relabelled, list(named.events)
        return Clustering(head.number, sketch, coreset, solution, moved, *changes)

    def refine(self, table: Any, steps: int = 1, *, handle_invalid: str = "error") -> Solution:
        """Moves the last centres by exact passes over the whole table, and saves them.

        Args:
            table: The table that the store holds: a Spark DataFrame, or as for `Solution.refine`.
            steps: How many times to move the centres. With 0 they are only measured.
            handle_invalid: "error", or "skip" to leave out rows with a missing value.

        Returns:
            What `solution` gives from now on: the same clusters, with exact sizes and cost.

        Raises:
            CoresetError: As `Solution.refine` does, or if the table's size is not nearly the
                store's. The store is then unchanged.
        """
        head = self._read(None, lambda head: head)
        reading, contents = Reading.of(handle_invalid=handle_invalid), head.contents
        rows = opened(table, reading, contents.spec, contents.reading)
        old = self.solution(head.number)
        solution = refined_on(old, rows, steps)
        rows.tally.report()
        self._require_whole(rows, head.number)
        solved = self._read(head.number, lambda found: centers.latest(self._log, found))
        Naming(self._writer, head).record_refined(solved or Solved(old.centers, old), solution)
        centers.save_solution(self._log, head, solution)
        has_moved = solution.centers.tobytes() != old.centers.tobytes()
        if has_moved and old._request and old._request.slack:
            warn(
                "Refining has moved the centres that slack held, so more rows are relabelled than "
                "the solve said. For exact sizes with steady clusters, refine by 0 steps."
            )
        return solution

    def solution(self, version: int | None = None) -> Solution:
        """The solution that `recluster` last gave, with its clusters' present names.

        It writes nothing. If the store was never solved, it solves with the defaults.

        Args:
            version: Give the solution as it stood at this version. By default it is the newest.

        Returns:
            The solution, which labels rows as the last run did, even if batches have come since.

        Raises:
            CoresetError: If there is no such version, or it is damaged, or empty and unsolved.
        """
        found, solved = self._read(version, lambda found: (found, centers.latest(self._log, found)))
        solution = solved.solution if solved else None
        if solution is None:
            coreset = self.sketch(version).coreset(strict=self._writer.strict)
            solution = centers.measured(solved.centers, coreset) if solved else coreset.solve()
        if solved:
            solution = replace(solution, names=Naming(self._writer, found).names(solved))
        elif version is not None:  # a later version may have been solved
            solution = self._lend_names(solution, coreset)
        return centers.named(solution, found.contents)

    def rename(self, names: Mapping[str, str]) -> None:
        """Gives clusters new names, in every version, past and to come.

        Args:
            names: The new name for each present one, such as `{"c2": "Families"}`. A cluster also
                answers to its first name for good, so a call can be repeated.

        Raises:
            CoresetError: If the store was never solved, no cluster has an old name, or another has
                or had a new one. No name then changes.
        """
        head, solved = self._read(None, lambda head: (head, centers.latest(self._log, head)))
        Naming(self._writer, head).rename(names, solved)

    def trend(self) -> pd.DataFrame:
        """The clusters' sizes at every solve, however long ago and whether or not rolled back.

        Returns:
            One row for each cluster of each solve, oldest first: the solve's `time` in UTC, the
            `version` that it solved, and the cluster's present `name` and its `size` then.
        """
        return self._trend().reset_index(drop=True)

    def compare(self, since: int | None = None) -> Comparison:
        """Says how the table has changed since a retained version. It reads no table.

        Args:
            since: A number from `history`. By default it is the version before the newest, not
                counting one that only upgraded the format.

        Returns:
            What `Sketch.compare` finds for the solution as it stood at that version, and the
            events since.

        Raises:
            CoresetError: If there is no such version, or as `Sketch.compare` does.
        """
        head = self._read(None, lambda head: head)
        if since is None and head.oldest == head.number:
            raise CoresetError(
                f"The store at {self._log.folder.location} retains only version {head.number}, so "
                "there is nothing to compare it with. Apply a batch, with `keep` of at least 2."
            )
        if since is None:
            since = max(head.number - (2 if head.event.action == _UPGRADE else 1), head.oldest)
        before, after = self.sketch(since), self.sketch(head.number)
        found = after.compare(before, self.solution(since if before.count else head.number))
        events = Naming(self._writer, head).events_after(since)
        return replace(found, versions=(int(since), head.number), events=events)

    def renumber(self, solution: Solution, version: int | None = None) -> Solution:
        """Numbers any solution's clusters as `recluster` numbered them. It writes nothing.

        Args:
            solution: A solution of this store's coreset.
            version: The version whose numbers to take, by default the newest.

        Returns:
            The same centres, in the store's order. Clusters that the store knows have its names.

        Raises:
            CoresetError: If the centres have another width, or there is no such version.
        """
        solved = self._read(version, lambda manifest: centers.latest(self._log, manifest))
        known = solved.centers if solved else None
        if known is not None and known.shape[1] != solution.centers.shape[1]:
            raise CoresetError(
                f"These centres have {solution.centers.shape[1]} columns and the store has "
                f"{known.shape[1]}. Give a solution of this store's coreset."
            )
        solution = renumbered(solution, known)[0]
        if solved is None or not (sketch := self.sketch(version)).count:
            return solution
        return self._lend_names(solution, sketch.coreset(), version)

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

    def purge(self) -> Update:
        """Deletes every older version, and with them the rows that have since been deleted.

        Centres may lie on such rows, so it repeats the last request to `recluster` from scratch.
        Limits that the table has outgrown are left out, with a warning.
        """

        def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings]:
            head = self._version(head, None)
            sketch = self._writer.load(head.contents)
            solved, fresh = centers.latest(self._log, head), None
            if solved and sketch.count:
                coreset = sketch.coreset()
                solution = centers.solved_afresh(solved, coreset)
                Naming(self._writer, head).record(solution, coreset, solved, None)
                solved = Solved(solution.centers, solution)
                fresh = centers.put_centers(draft, solved, sketch.spec)
            else:
                centers.warn_of_freeing(solved)
            return Event("purge"), replace(head.contents, earlier_centers=fresh)

        manifest, _ = self._log.commit(change, purge=True)
        return Update.of(manifest, applied=True)

    @property
    def _reading(self) -> Reading:
        return self._read(None, lambda head: head.contents.reading)

    def _upgraded(self) -> Manifest:
        """Commits the same contents in a newer format."""

        def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings] | None:
            head, draft.least_format = self._version(head, None), _CONSTRAINED_FORMAT
            is_done = head.least_format >= _CONSTRAINED_FORMAT
            return None if is_done else (Event(_UPGRADE), head.contents)

        return self._log.commit(change)[0]

    def _trend(self, most: int | None = None) -> pd.DataFrame:
        return Naming(self._writer, self._read(None, lambda head: head)).trend(most)

    def _lend_names(
        self, solution: Solution, coreset: Coreset, version: int | None = None
    ) -> Solution:
        found, known = self._read(version, lambda found: (found, centers.latest(self._log, found)))
        return Naming(self._writer, found).lend(solution, coreset, known)

    def _require_whole(self, table: Table, version: int | None = None) -> None:
        """After a pass over what should be all of the store's table."""
        size, held = table.tally.added - table.tally.removed, self._read(version, Version.of).rows
        if not math.isclose(size, held, rel_tol=_MOST_CHANGE):
            raise CoresetError(
                f"The table has {size:,.15g} rows, counted by weight, and the store {held:,.15g}. "
                "Give the whole table, with any weight column, and not a batch of its changes."
            )

    def _last_solution(self) -> Solution | None:
        """Unlike `solution`, it never solves."""
        solved = self._read(None, lambda head: centers.latest(self._log, head))
        return solved.solution if solved else None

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
