"""What a batch does to a store's contents. Batch ids, streams and Delta tables share this."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from spark_coreset.errors import CoresetError, warn
from spark_coreset.sketches.sketch import Sketch, units_of
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.store import ledger, skips
from spark_coreset.store.annex import Annex, Skipped
from spark_coreset.store.batch import (
    Batch,
    batch_of,
    opened,
    require_same_columns,
    require_same_spec,
    spec_differences,
)
from spark_coreset.store.centers import carry_centers, latest, put_centers, warn_of_freeing
from spark_coreset.store.log import Change, Draft, VersionLog
from spark_coreset.store.manifest import Blob, Event, Holdings, Manifest
from spark_coreset.store.rebuilding import solved_anew
from spark_coreset.store.records import DamageError
from spark_coreset.store.results import Update
from spark_coreset.tables.reading import Reading


@dataclass(frozen=True)
class Writer:
    log: VersionLog
    spec: SketchSpec | None  # what the caller expects; None accepts what the store has
    window: int | None
    strict: bool
    may_respecify: bool = False  # whether a `spec` that is not the store's is to replace it

    def head(self) -> Manifest | None:
        """The newest version, if any, once it is known to suit the caller."""
        return self._checked(self.log.read(lambda head: head))

    def respecifies(self, head: Manifest | None) -> bool:
        if not (self.may_respecify and head and self.spec):
            return False
        return bool(spec_differences(head.contents.spec, self.spec))

    def reading_of(self, head: Manifest | None) -> Reading:
        """What the store remembers of how to read its table."""
        saved = head.contents.reading if head else Reading()
        has_own_columns = self.respecifies(head) and self.spec_of(head).columns
        return replace(saved, columns=None) if has_own_columns else saved

    def spec_of(self, head: Manifest | None) -> SketchSpec:
        spec = head.contents.spec if head and not self.respecifies(head) else self.spec
        if spec is None:
            raise CoresetError(
                f"There is no store at {self.log.folder.location} yet. To start one, give its "
                "spec: SketchStore(path, SketchSpec(...))."
            )
        return spec

    def sketch(self, changes: Any, reading: Reading, base: Manifest | None = None) -> Batch:
        """The changes, read as `base` remembers. By default that is the newest version."""
        if isinstance(changes, Sketch):
            if reading != Reading():
                raise CoresetError(
                    "features, op, weight and handle_invalid describe a table's columns, but the "
                    "changes are a Sketch. Leave them out."
                )
            return Batch.of_sketch(changes)
        spec = self.spec_of(base := base or self.head())
        return batch_of(opened(changes, reading, spec, self.reading_of(base)), spec)

    def commit(self, change: Change) -> Update:
        manifest, is_new = self.log.commit(lambda head, draft: change(self._checked(head), draft))
        return Update.of(manifest, applied=is_new)

    def apply(self, batch: Batch, batch_id: str, *, anew: bool = False) -> Update:
        """With `anew`, the batch takes the place of all that the store holds."""

        def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings] | None:
            entries, fitted = self.ledger_of(head), self.fitted(head, batch)
            if ledger.is_applied(entries, batch_id, fitted.digest):
                return None
            if anew and head and (head.contents.table or head.contents.window):
                raise CoresetError(
                    "A store that follows a table is rebuilt by following it, and one with a "
                    "window holds batches that no one table can stand for. Follow, or start a "
                    "new store."
                )
            contents = (self.start if anew else self.add)(head, draft, fitted)
            if anew and head:  # a stream must go on from where it was
                contents = replace(contents, streams=head.contents.streams)
            entries += ledger.entry(batch_id, fitted.digest, draft.number)
            contents = replace(contents, ledger=draft.put("ledger", entries))
            return batch.event("snapshot" if anew else "batch", batch_id), contents

        return self.commit(change)

    def add(
        self, head: Manifest | None, draft: Draft, batch: Batch, *, from_table: bool = False
    ) -> Holdings:
        """The contents of `head` with `batch` added, and the batch that expires taken off."""
        if head is None:
            return self.start(head, draft, batch)
        batch = self.fitted(head, batch)
        old = head.contents
        if old.table and not from_table:
            raise CoresetError(
                f"The store at {self.log.folder.location} follows a Delta table, and other rows "
                "would make it differ from that. Keep them in a store of their own."
            )
        skipped = self._skipped_after(head, batch, is_checked=not from_table)
        sketch = self.load(old)
        sketch += batch.built.sketch
        kept = old.window_batches
        if old.window == len(kept):
            sketch -= self.load(old, kept[0])
            kept = kept[1:]
        if old.window:
            unweighted = 0 if batch.reading and batch.reading.weight else old.annex.unweighted + 1
            old = replace(old, annex=replace(old.annex, unweighted=unweighted))
        self._require_rows(sketch, old.window, batch)
        is_mixed = old.window != 1 and (batch.built.added or batch.built.removed)
        if is_mixed and (problem := batch.contradiction(old)):
            warn(problem)
        return replace(
            old,
            features=old.features or batch.features,
            rows=units_of(sketch),
            sketch=draft.put("sketch", sketch.to_bytes()),
            window_batches=(*kept, draft.put("batch", batch.data)) if old.window else (),
            earlier_centers=carry_centers(self.log, head, draft),
            annex=old.annex.after(batch.reading, skipped, is_weighted=batch.built.is_weighted),
        )

    def start(self, head: Manifest | None, draft: Draft, batch: Batch) -> Holdings:
        """Contents that hold `batch` alone. Of `head`, only the cluster numbers remain."""
        batch = self.fitted(head, batch)
        annex = head.contents.annex if head else Annex()
        if batch.reading:  # no row of another weight column remains
            annex = replace(annex, weight=None, is_weighted=False)
        annex = annex.after(
            batch.reading,
            self._skipped_after(None, batch),
            is_weighted=bool(batch.reading and batch.reading.weight),
        )
        sketch = batch.built.sketch
        self._require_rows(sketch, self.window, batch)
        blob = draft.put("sketch", batch.data)
        return Holdings(
            sketch.spec,
            batch.features,
            units_of(sketch),
            blob,
            window=self.window,
            window_batches=(blob,) if self.window else (),
            earlier_centers=self._inherited(head, draft, sketch) if head else None,
            annex=annex,
        )

    def _inherited(self, head: Manifest, draft: Draft, sketch: Sketch) -> Blob | None:
        if not self.respecifies(head):
            return carry_centers(self.log, head, draft)
        last = latest(self.log, head)
        if last and sketch.count and (solved := solved_anew(last, sketch)):
            return put_centers(draft, solved, sketch.spec)
        warn_of_freeing(last)
        return None

    def ledger_of(self, head: Manifest | None) -> bytes:
        return self.log.load(head.contents.ledger) if head and head.contents.ledger else b""

    def load(self, contents: Holdings, blob: Blob | None = None) -> Sketch:
        """A version's sketch, or that of one batch in its window."""
        sketch = Sketch.from_bytes(self.log.load(blob or contents.sketch))
        if sketch.spec != contents.spec or (blob is None and units_of(sketch) != contents.rows):
            raise DamageError(f"data/{(blob or contents.sketch).name} is another store's sketch")
        return sketch

    def _checked(self, head: Manifest | None) -> Manifest | None:
        where = self.log.folder.location
        if head and self.spec and not self.may_respecify:
            require_same_spec(head.contents.spec, self.spec, where)
        if head and self.window not in (None, head.contents.window):
            raise CoresetError(
                f"The store at {where} has window = {head.contents.window}, but this run has "
                f"{self.window}. A window is fixed when its store is made, so build a new store."
            )
        return head

    def fitted(self, head: Manifest | None, batch: Batch) -> Batch:
        """The batch, with the store's labels, once it is known to fit the store."""
        where, spec = self.log.folder.location, batch.built.sketch.spec
        if head or self.spec:
            expected = self.spec_of(head)
            require_same_spec(expected, spec, where)
            if expected.columns and spec.columns and expected != spec:
                raise CoresetError(
                    f"This sketch has its columns in the order {spec.columns}, and the store at "
                    f"{where} has {expected.columns}. A sketch cannot be reordered: build it "
                    "from store.spec, or apply the rows themselves."
                )
            batch = batch if expected == spec else batch.labelled_as(expected)
        recorded = self.reading_of(head).columns
        if recorded and batch.features:
            require_same_columns(recorded, batch.features)
        return batch

    def skipped_in(self, head: Manifest | None) -> Skipped:
        if head is None:
            return Skipped()
        return head.contents.annex.skipped or skips.from_history(self.log.lineage(head))

    def _skipped_after(
        self, head: Manifest | None, batch: Batch, *, is_checked: bool = True
    ) -> Skipped:
        skipped, doubt = skips.settled(self.skipped_in(head), batch.built)
        if doubt and is_checked:
            if self.strict and doubt.is_certain:
                raise CoresetError(doubt.message)
            warn(doubt.message)
        return skipped

    def _require_rows(self, sketch: Sketch, window: int | None, batch: Batch) -> None:
        if sketch.count < 0:
            raise CoresetError(
                f"This batch would leave {sketch.count:,} rows, so it deletes rows that the store "
                "does not hold. Apply the missing inserts first, or check that the feed was not "
                "replayed." + (" In a window, deletes outlive their inserts." if window else "")
            )
        if self.strict:
            sketch.coreset(strict=True)
        if window and batch.built.removed:
            warn(
                "This batch deletes rows from a store with a window. A delete of an earlier "
                "batch's row stays as a negative row once that batch expires. Use a window for "
                "inserts only."
            )
