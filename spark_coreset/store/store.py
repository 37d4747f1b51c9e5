"""A sketch that is kept from run to run, in which every batch counts exactly once."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from spark_coreset.clustering.matching import renumbered
from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.store import centers, ledger
from spark_coreset.store.batch import Batch, Columns
from spark_coreset.store.folders import open_folder
from spark_coreset.store.log import Draft, VersionLog
from spark_coreset.store.manifest import Event, Holdings, Manifest
from spark_coreset.store.results import Clustering, Update, Version
from spark_coreset.store.streaming import StreamSink
from spark_coreset.store.writer import Writer
from spark_coreset.support.arguments import as_count, is_whole

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

T = TypeVar("T")

MAX_ID_LENGTH = 1_000
MAX_WINDOW = 10_000


class SketchStore:
    """A folder of immutable versions of one sketch. The first batch creates it.

    Args:
        path: A folder, or a URL that fsspec can open.
        spec: Needed to start a store from rows. If the store exists, it must agree.
        keep: How many versions to retain. The store remembers it; at first it is 10.
        window: Hold only the last so many batches. Fixed when the store is made.
        strict: Refuse a batch that is seen to delete rows that were never inserted.
        storage_options: Passed to fsspec, and never stored.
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
        head = self._writer.head()
        return self._writer.spec_of(head if self._writer.spec else self._version(head, None))

    @property
    def features(self) -> tuple[str, ...] | None:
        """The columns that batches are read from, in order, once a batch has named them."""
        return self._read(None, lambda head: head.contents.features)

    def has_batch(self, batch_id: str | int) -> bool:
        """Whether a batch with this id has been applied, however long ago."""
        text = checked_id("batch id", batch_id)
        return self._log.read(lambda head: ledger.has_id(self._writer.ledger_of(head), text))

    def history(self) -> list[Version]:
        """The retained versions, oldest first."""
        return self._read(None, lambda head: [*map(Version.of, self._log.lineage(head))][::-1])

    def sketch(self, version: int | None = None) -> Sketch:
        """The sketch of a retained version, by default the newest."""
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
        """Adds a batch, unless the store has it already. Other rows under its id are an error.

        `changes` is a Spark DataFrame, any table that `Sketch.update` takes, or a `Sketch`.
        Frames are read as by `sketch_dataframe`, and matched to the store by name.
        """
        batch_id = checked_id("batch id", batch_id)
        if not isinstance(changes, Batch):
            changes = self._writer.sketch(changes, Columns(features, op, weight, handle_invalid))
        return self._writer.apply(changes, batch_id)

    def follow(
        self,
        spark: SparkSession,
        table: str | os.PathLike[str],
        *,
        features: str | Sequence[str] | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
        rebuild: bool = False,
    ) -> Update:
        """Catches up with a Delta table, given by its path or its name in the catalogue.

        The first call sketches a snapshot, and later ones read the change feed. `rebuild`
        replaces what the store holds with a new snapshot, and keeps the cluster numbers.
        """
        from spark_coreset.store.following import follow

        columns = Columns(features, None, weight, handle_invalid)
        return follow(self._writer, spark, os.fspath(table), columns, rebuild=rebuild)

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
        """A function for `foreachBatch`. `checkpoint` is the query's `checkpointLocation`.

        Streams that feed one store each need their own `name`.
        """
        self._writer.spec_of(self._writer.head())  # fail here, and not inside the query
        columns = Columns(features, op, weight, handle_invalid)
        return StreamSink(self._writer, columns, os.fspath(checkpoint), checked_id("name", name))

    def recluster(self, k: int | None = None, metric: str | float = "euclidean") -> Clustering:
        """Solves the newest version, starting from the last centres and keeping their numbers.

        The new centres are saved for the next version to start from.
        """
        head, sketch, earlier = self._read(
            None,
            lambda head: (
                head,
                self._writer.load(head.contents),
                centers.inherited_centers(self._log, head),
            ),
        )
        coreset = sketch.coreset(strict=self._writer.strict)
        solution = coreset.solve(k, metric, initial_centers=earlier)
        solution, moved = renumbered(solution, earlier)
        centers.save_centers(self._log, head, solution.centers)
        return Clustering(head.number, sketch, coreset, solution, moved)

    def renumber(self, solution: Solution, version: int | None = None) -> Solution:
        """`solution` with its clusters numbered as `recluster` numbered them. Writes nothing."""
        known = self._read(version, lambda manifest: centers.latest_centers(self._log, manifest))
        if known is not None and known.shape[1] != solution.centers.shape[1]:
            raise CoresetError(
                f"These centres have {solution.centers.shape[1]} columns and the store has "
                f"{known.shape[1]}. Give a solution of this store's coreset."
            )
        return renumbered(solution, known)[0]

    def rollback(self, version: int) -> Update:
        """Commits a copy of a retained version. Later batches can then be applied again."""

        def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings]:
            target = self._version(head, version)
            for blob in target.contents.blobs():
                self._log.load(blob)  # a damaged version must not become the newest
            earlier = centers.carry_centers(self._log, target, draft)
            event = Event("rollback", f"to {target.number}")
            return event, replace(target.contents, earlier_centers=earlier)

        return self._writer.commit(change)

    def purge(self) -> Update:
        """Deletes every older version, and with them the rows that have since been deleted."""

        def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings]:
            head = self._version(head, None)
            sketch = self._writer.load(head.contents)
            earlier, fresh = centers.latest_centers(self._log, head), None
            # An old centre may lie exactly on a deleted row, so solve for new ones.
            if earlier is not None and sketch.count:
                solution, _ = renumbered(sketch.coreset().solve(len(earlier)), earlier)
                fresh = centers.put_centers(draft, solution.centers)
            return Event("purge"), replace(head.contents, earlier_centers=fresh)

        manifest, _ = self._log.commit(change, purge=True)
        return Update.of(manifest, applied=True)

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
        return next(found for found in self._log.lineage(head) if found.number == number)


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
