"""What a store tells its caller."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spark_coreset.clustering.change.events import ClusterEvent
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.solution import Solution
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import weight_of
from spark_coreset.store.manifest import Manifest
from spark_coreset.support.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Version:
    """One line of a store's history.

    Attributes:
        number: Versions count from 1.
        time: When it was committed, as ISO 8601 in UTC.
        action: "batch", "stream", "snapshot", "changes", "repair", "rollback", "purge" or
            "upgrade".
        batch_id: The batch, micro-batch or table versions that it applied.
        rows: The net rows that it holds, counted by weight.
        added: The rows that it inserted, counted by weight.
        removed: The rows that it deleted, counted by weight.
        skipped: The invalid rows that it left out.
    """

    number: int
    time: str
    action: str
    batch_id: str | None
    rows: float
    added: float
    removed: float
    skipped: int

    @staticmethod
    def of(manifest: Manifest) -> Version:
        event = manifest.event
        return Version(
            manifest.number, manifest.time, event.action, event.batch_id, *_counts(manifest)
        )


@dataclass(frozen=True)
class Update:
    """What a call did.

    Attributes:
        applied: False if the store already had the batch, so that nothing moved.
        version: The store's version after the call.
        rows: The net rows that it then holds, counted by weight.
        added: The rows that the call inserted, counted by weight.
        removed: The rows that it deleted, counted by weight.
        skipped: The invalid rows that it left out.
    """

    applied: bool
    version: int
    rows: float
    added: float = 0
    removed: float = 0
    skipped: int = 0

    @staticmethod
    def of(manifest: Manifest, *, applied: bool) -> Update:
        rows, *changes = _counts(manifest)
        return Update(applied, manifest.number, rows, *(changes if applied else ()))


def _counts(manifest: Manifest) -> tuple[Any, ...]:
    """The rows held, added, removed and skipped. A manifest has the first three in weight units."""
    contents, event = manifest.contents, manifest.event
    units = (contents.rows, event.added, event.removed)
    return (*(weight_of(contents.spec, count) for count in units), event.skipped)


@dataclass(frozen=True, eq=False)
class Clustering:
    """One version's centres.

    Attributes:
        version: The version that was solved.
        sketch: Its sketch.
        coreset: That sketch's coreset.
        solution: The centres, with the numbers that their clusters had before.
        moved: How far each centre went, in the distance of the spec's space, or NaN if it is new.
        relabelled: The share of the weight whose number differs from the one that the last centres
            give it. It is estimated on the coreset, and is 0 at the first solve.
        events: The clusters that appeared, vanished, split or merged.
    """

    version: int
    sketch: Sketch
    coreset: Coreset
    solution: Solution
    moved: Floats
    relabelled: float = 0.0
    events: Sequence[ClusterEvent] = ()

    def __str__(self) -> str:
        found = (
            f"Version {self.version} has {len(self.solution.centers)} cluster(s), and "
            f"{self.relabelled:.1%} of the table was relabelled"
        )
        return "; ".join([found, *map(str, self.events)]) + "."


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """How a store compared with its table. It is true if they were equal.

    Attributes:
        equal: Whether the store held exactly the table's rows, before any repair.
        version: The store's version that was compared.
        rows: The table's rows, counted by weight.
        missing: Rows that the table has and the store lacks: their features, then `count`.
        extra: Rows that the store has and the table lacks, in the same form.
        missing_rows: How many are missing in all, counted by weight.
        extra_rows: How many are extra in all.
        complete: Whether the frames list every such row. If not, they hold examples, and the two
            totals are estimates, of which only the difference is exact.
        skipped: The table's invalid rows, which were left out.
        table_version: The version that was read, if the table is a Delta table.
        repaired: The version that holds the correction, if one was committed.
    """

    equal: bool
    version: int
    rows: float
    missing: pd.DataFrame
    extra: pd.DataFrame
    missing_rows: float
    extra_rows: float
    complete: bool
    skipped: int
    table_version: int | None
    repaired: int | None

    def __bool__(self) -> bool:
        return self.equal

    def __str__(self) -> str:
        table = "the table"
        if self.table_version is not None:
            table += f" at its version {self.table_version}"
        if self.equal:
            return f"Version {self.version} of the store equals {table}: {self.rows:,} rows."
        about = "" if self.complete else "about "
        found = (
            f"Version {self.version} of the store differs from {table}: {about}"
            f"{self.missing_rows:,} row(s) are missing, and {about}{self.extra_rows:,} are extra."
        )
        return found if self.repaired is None else f"{found} Version {self.repaired} repairs it."

    def __repr__(self) -> str:
        return f"<Verification: {self}>"
