"""What a user has said of raw columns, before any is measured: `prepare` and `column_weights`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.preparation import KINDS, Preparation, PreparedColumn
from spark_coreset.support.arguments import short_repr
from spark_coreset.tables.names import Names

AUTO, SKIP = "auto", "skip"
T = TypeVar("T")


@dataclass(frozen=True)
class Wishes:
    kinds: Mapping[str, str]
    weights: Mapping[str, float]

    @staticmethod
    def of(prepare: Any, column_weights: Any) -> Wishes | None:
        """Each is a mapping, or text such as "a=x,b=y". Weights alone imply "auto"."""
        if prepare is None and column_weights is None:
            return None
        kinds = _pairs(prepare, "prepare", '"auto", or kinds by name, such as zip=category')
        for name, kind in kinds.items():
            if kind not in (*KINDS, SKIP, AUTO):
                raise CoresetError(
                    f"The kind of column {name!r} is {short_repr(kind)}. Choose "
                    f"{', '.join(KINDS)}, or {SKIP} to leave it out."
                )
        weights = _pairs(column_weights, "column_weights", "numbers by name, such as spend=2")
        for name, weight in weights.items():
            with suppress(ValueError):
                weight = float(weight) if isinstance(weight, str) else weight
            weights[name] = PreparedColumn(name, "number", weight).weight
        return Wishes(kinds, weights)

    def of_columns(self, names: Sequence[str]) -> list[tuple[str, float | None]]:
        """Each column's kind, and its weight if it was given one."""
        known = Names(names, "The table, among the columns to prepare,")
        kinds, weights = _by_position(self.kinds, known), _by_position(self.weights, known)
        for at in weights:
            if kinds.get(at) == SKIP:
                raise CoresetError(f"Column {names[at]!r} is skipped, so it takes no weight.")
        return [(kinds.get(at, AUTO), weights.get(at)) for at in range(len(names))]

    def unmet_by(self, preparation: Preparation | None) -> str | None:
        """How an earlier preparation differs from what is asked now, if it does."""
        if preparation is None:
            return "its columns are not prepared"
        names = Names(preparation.names)
        for field, asked in (("kind", self.kinds), ("weight", self.weights)):
            for name, wish in asked.items():
                found = [getattr(preparation.columns[at], field) for at in names.matches(name)]
                if wish != AUTO and found != ([] if wish == SKIP else [wish]):
                    return (
                        f"{name!r} has the {field} {found[0]}" if found else f"it has no {name!r}"
                    )
        return None


def _pairs(value: Any, option: str, form: str) -> dict[str, Any]:
    if isinstance(value, str):
        items = [item.rpartition("=") for item in value.split(",") if item.strip() != AUTO]
        if all(name for name, _, _ in items) and (items or option == "prepare"):
            return {name.strip(): wish.strip() for name, _, wish in items}
    elif value is None or isinstance(value, Mapping):
        return {str(name): wish for name, wish in (value or {}).items()}
    raise CoresetError(f"{option} is {short_repr(value)}. Pass {form}.")


def _by_position(wishes: Mapping[str, T], names: Names) -> dict[int, T]:
    return {names.position(name): wish for name, wish in wishes.items()}
