"""What a store tells its caller."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.solution import Solution
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.store.manifest import Manifest
from spark_coreset.support.arrays import Floats


@dataclass(frozen=True)
class Version:
    """One line of a store's history."""

    number: int
    time: str  # ISO 8601, in UTC
    action: str  # "batch", "stream", "snapshot", "changes", "rollback" or "purge"
    batch_id: str | None
    rows: int
    added: int
    removed: int
    skipped: int

    @staticmethod
    def of(manifest: Manifest) -> Version:
        rows = manifest.contents.rows
        return Version(manifest.number, manifest.time, rows=rows, **asdict(manifest.event))


@dataclass(frozen=True)
class Update:
    """What a call did. If the store already had the batch, `applied` is False and nothing moved."""

    applied: bool
    version: int
    rows: int
    added: int = 0
    removed: int = 0
    skipped: int = 0

    @staticmethod
    def of(manifest: Manifest, *, applied: bool) -> Update:
        event = manifest.event
        counts = (event.added, event.removed, event.skipped) if applied else ()
        return Update(applied, manifest.number, manifest.contents.rows, *counts)


@dataclass(frozen=True, eq=False)
class Clustering:
    """One version's centres. `moved[i]` is how far centre i went, or NaN if it is new."""

    version: int
    sketch: Sketch
    coreset: Coreset
    solution: Solution
    moved: Floats
