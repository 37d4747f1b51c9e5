"""What a version remembers besides its manifest, to which older releases allow no new field.

It is a file of its own, written before the manifest and named after it. An older release passes
over it, and can still carry on the store.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from spark_coreset.errors import warn
from spark_coreset.store.folders import Folder
from spark_coreset.store.records import DamageError, unseal
from spark_coreset.support.limits import MAX_SPEC_BYTES
from spark_coreset.tables.reading import Reading

#: In a followed table's fingerprint, this comes before the name of its weight column.
WEIGHTED_BY = ", weighted by "


@dataclass(frozen=True)
class Skipped:
    """The invalid inserts that were left out, less the deletes of such rows."""

    rows: int = 0
    #: As `SkippedRows` has them.
    listed: dict[str, int] = field(default_factory=dict)
    has_unlisted: bool = False
    #: False if an older release's versions are gone, and with them some of the count.
    is_counted: bool = True


@dataclass(frozen=True)
class Annex:
    """The first three fields are `Reading`'s. None is what an older release did not record."""

    op: str | None = None
    weight: str | None = None
    missing: tuple[float, ...] | None = None
    skipped: Skipped | None = None
    #: Whether the table itself has weights. A later batch's column may only count its changes.
    is_weighted: bool = False
    #: In a window, how many of the latest batches had no weight column.
    unweighted: int = field(default=0, metadata={"optional": True})

    @property
    def reading(self) -> Reading:
        return Reading(op=self.op, weight=self.weight, missing=self.missing)

    def after(self, reading: Reading | None, skipped: Skipped, *, is_weighted: bool) -> Annex:
        """Once a batch has been read this way. One that came as a sketch has no reading.

        `is_weighted` counts only for the first batch whose reading is known.
        """
        new = reading.remembered(self.reading) if reading else self.reading
        if self.weight is not None:
            is_weighted = self.is_weighted
        return replace(
            self,
            op=new.op,
            weight=new.weight,
            missing=new.missing,
            skipped=skipped,
            is_weighted=is_weighted,
        )


def annex_name(number: int, token: str) -> str:
    return f"{number:010d}-{token}.annex"


def read_annex(folder: Folder, number: int, lineage: tuple[str, ...]) -> Annex | None:
    """A version's own, or with a warning its parent's. Its loss must not stop a batch."""
    names = [f"data/{annex_name(number - back, token)}" for back, token in enumerate(lineage[:2])]
    fault = None
    for name in names:
        try:
            annex: Annex = unseal(folder.read(name, MAX_SPEC_BYTES), Annex, name)
        except FileNotFoundError:
            continue
        except DamageError as damage:
            fault = fault or str(damage)
            continue
        if name != names[0]:
            fault = fault or f"{names[0]} is missing"
            _warn_of(folder, fault, "rows are read as in the version before")
        return annex
    if fault:
        _warn_of(folder, fault, "its weight column and --missing are forgotten")
    return None


def released_annex(folder: Folder, fingerprint: str) -> Annex:
    """What an older release kept: --missing in one file, and a followed table's weight column."""
    weight = fingerprint.partition(WEIGHTED_BY)[2] if fingerprint else None
    try:
        missing = unseal(folder.read("missing", MAX_SPEC_BYTES), tuple[float, ...], "missing")
    except FileNotFoundError:
        missing = None
    except DamageError as damage:
        _warn_of(folder, f"the file {damage}", "--missing is forgotten")
        missing = None
    return Annex(weight=weight, missing=missing, is_weighted=bool(weight))


def _warn_of(folder: Folder, fault: str, consequence: str) -> None:
    warn(
        f"In the store at {folder.location}, {fault}, so {consequence}. Give the next batch its "
        "weight column and --missing, if it has any."
    )
