"""How a table's rows are read. A store, a model and an output folder each keep one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from spark_coreset.errors import CoresetError, warn
from spark_coreset.tables.names import Names, fold

Features = str | Sequence[str] | None
Self = TypeVar("Self", bound="Reading")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """None means that nothing was said, so that what was saved decides. "" names no column."""

    columns: tuple[str, ...] | None = None
    op: str | None = None
    weight: str | None = None
    #: Numbers that stand for a missing feature, such as -9999. With any, invalid rows are skipped.
    missing: tuple[float, ...] | None = None
    #: This alone is never saved: a call that forgets it is refused, and so cannot be wrong.
    skip_invalid: bool = False
    #: Those of `op` and `weight` that were only remembered, and that a table may therefore lack.
    optional: tuple[str, ...] = ()

    @staticmethod
    def of(
        features: Features = None,
        op: str | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
    ) -> Reading:
        """From the arguments that every public call has."""
        named = [features] if isinstance(features, str) else features
        columns = None if named is None else tuple(named)
        return Reading(columns=columns, op=op, weight=weight, skip_invalid=skips(handle_invalid))

    @property
    def skips_rows(self) -> bool:
        return self.skip_invalid or bool(self.missing)

    def or_else(self: Self, saved: Reading | None) -> Self:
        """This reading, with what it leaves unsaid taken from `saved`."""
        saved = saved or Reading()
        usual = {"op": saved.op, "weight": saved.weight}
        taken = {role: name for role, name in usual.items() if name and getattr(self, role) is None}
        return replace(
            self,
            op=taken.get("op", self.op),
            weight=taken.get("weight", self.weight),
            missing=saved.missing if self.missing is None else self.missing,
            optional=tuple(taken),
        )

    def within(self: Self, names: Names | None) -> Self:
        """Less the remembered columns that a table of these `names` lacks."""
        absent = [role for role in self.optional if not names or getattr(self, role) not in names]
        op, weight = (None if role in absent else getattr(self, role) for role in ("op", "weight"))
        return replace(
            self, op=op, weight=weight, optional=tuple(r for r in self.optional if r not in absent)
        )

    def remembered(self, saved: Reading | None = None) -> Reading:
        """What to save, once a table has been read this way. A weight of "" records none."""
        saved = saved or Reading()
        return Reading(
            columns=saved.columns or self.columns,
            op=self.op or saved.op,
            weight=self.weight or saved.weight or "",
            missing=(saved.missing or ()) if self.missing is None else self.missing,
        )

    def contradiction(self, saved: Reading | None) -> str | None:
        """How a table that was read this way counts differently from those before it, if at all."""
        saved = saved or Reading()
        if saved.weight and self.weight is None:
            return (
                f"Earlier rows were weighted by {saved.weight!r}, but this table has no such "
                'column, so each row counts as 1. Add the column, or pass "" as the weight column '
                "to confirm that."
            )
        if self.weight and saved.weight is not None and fold(self.weight) != fold(saved.weight):
            earlier = f"by {saved.weight!r}" if saved.weight else "by no column"
            return (
                f"This table is weighted by {self.weight!r}, and earlier rows were weighted "
                f"{earlier}. A delete cancels only an insert of the same weight, so check that."
            )
        if None not in (self.missing, saved.missing) and {*self.marks} != {*saved.marks}:
            return (
                f"This table is read with {self.missing_flags}, and earlier rows were read with "
                f"{saved.missing_flags}. A row that only one of those skips will not cancel."
            )
        return None

    def warn_if_unlike(self, saved: Reading | None) -> None:
        if message := self.contradiction(saved):
            warn(message)

    @property
    def marks(self) -> tuple[float, ...]:
        return self.missing or ()

    @property
    def missing_flags(self) -> str:
        values = [repr(value).removesuffix(".0") for value in self.marks] or ["none"]
        return " ".join(f"--missing {value}" for value in values)


def skips(handle_invalid: str, name: str = "handle_invalid") -> bool:
    if handle_invalid not in ("error", "skip"):
        raise CoresetError(f'{name} is {handle_invalid!r}. Pass "error" or "skip".')
    return handle_invalid == "skip"
