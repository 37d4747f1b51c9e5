"""Compares a store with its table, and commits the correction."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from spark_coreset.errors import CoresetError, warn
from spark_coreset.sketches.difference import Difference, Surplus, difference
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import space_of, weight_of
from spark_coreset.store.batch import Batch
from spark_coreset.store.log import Draft, StoreUnavailableError
from spark_coreset.store.manifest import Event, Holdings, Manifest
from spark_coreset.store.results import Verification
from spark_coreset.store.writer import Writer

if TYPE_CHECKING:
    import pandas as pd


def verify(
    writer: Writer,
    base: Manifest,
    stored: Sketch,
    table: Batch,
    table_version: int | None,
    *,
    repair: bool,
) -> Verification:
    """`stored` is the sketch of `base`, and `table` that of the table."""
    table, spec = writer.fitted(base, table), stored.spec
    if problem := table.contradiction(base.contents):
        if (
            repair
            and base.contents.annex.is_weighted
            and table.reading
            and table.reading.weight is None
        ):
            raise CoresetError(f"{problem} Nothing was repaired.")
        warn(problem)
    missing, extra, is_whole = found = difference(table.built.sketch, stored)
    is_equal = not (missing.total or extra.total)
    return Verification(
        equal=is_equal,
        version=base.number,
        rows=table.built.sketch.count,
        missing=_frame(missing, base.contents),
        extra=_frame(extra, base.contents),
        missing_rows=weight_of(spec, missing.total),
        extra_rows=weight_of(spec, extra.total),
        complete=is_whole,
        skipped=table.built.skipped,
        table_version=table_version,
        repaired=_repair(writer, base, table, found) if repair and not is_equal else None,
    )


def require_repairable(contents: Holdings, *, is_at_its_version: bool) -> None:
    if contents.window:
        raise CoresetError(
            "A store with a window cannot be repaired, because the correction belongs to no one "
            "batch and would never expire. Roll back to before the faulty batch, and apply the "
            "batches again."
        )
    if contents.table and not is_at_its_version:
        raise CoresetError(
            "This store follows a Delta table, so it can be repaired only from the version that it "
            "has reached. Give that table's path or name, and not its rows."
        )


def _repair(writer: Writer, base: Manifest, table: Batch, found: Difference) -> int:
    """The store plus the difference is the table's own sketch, so that is what is committed."""
    event = Event(
        "repair", None, found.first_only.total, found.second_only.total, table.built.skipped
    )

    def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings]:
        if head is None or head.lineage[0] != base.lineage[0]:
            raise StoreUnavailableError(
                f"The store at {writer.log.folder.location} has moved on from version "
                f"{base.number}, which was compared, so nothing was repaired. Verify again when "
                "no other writer is running."
            )
        new = writer.start(head, draft, table)
        kept = {name: getattr(new, name) for name in ("rows", "sketch", "earlier_centers", "annex")}
        return event, replace(head.contents, **kept)

    return writer.commit(change).version


def _frame(surplus: Surplus, contents: Holdings) -> pd.DataFrame:
    spec, counts = contents.spec, surplus.counts
    weights = counts if spec.weight_unit == 1 else [weight_of(spec, n) for n in counts.tolist()]
    return space_of(spec).frame(surplus.rows, contents.labels(), count=weights)
