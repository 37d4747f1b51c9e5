"""One run's changes, sketched in the column order that the store uses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spark_coreset.errors import CoresetError, warn
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.sketch import Sketch, add_reading, relabelled, units_of
from spark_coreset.sketches.spec import SketchSpec, differences, rules_of
from spark_coreset.store.manifest import Event
from spark_coreset.support.sealed import digest
from spark_coreset.tables.names import Names, in_order_of
from spark_coreset.tables.operations import OP_NAMES
from spark_coreset.tables.read import Reading
from spark_coreset.tables.roles import ColumnRoles, Features, skips
from spark_coreset.tables.sources import is_spark_frame


@dataclass(frozen=True)
class Batch:
    built: Built
    features: tuple[str, ...] | None  # the columns that it was read from, where they have names
    unread_op: str | None = None  # an unused column with a name such as `op`

    @cached_property
    def data(self) -> bytes:
        return self.built.sketch.to_bytes()

    @cached_property
    def digest(self) -> str:
        """Equal for equal net rows, however they were ordered, partitioned or typed."""
        return digest(self.data)

    def event(self, action: str, batch_id: str) -> Event:
        built = self.built
        return Event(action, batch_id, int(built.added), int(built.removed), int(built.skipped))

    def as_changes(self) -> Batch:
        """Warns, and does not refuse: a name is no proof that its column marks deletes."""
        if name := self.unread_op:
            warn(
                f"The batch has a column {name!r}, but every row counts as an insert. If it marks "
                f"deletes, pass op={name!r}. If not, drop that column."
            )
        return self

    def labelled_as(self, spec: SketchSpec) -> Batch:
        return replace(self, built=self.built._replace(sketch=relabelled(self.built.sketch, spec)))

    @staticmethod
    def of_sketch(sketch: Sketch) -> Batch:
        """A sketch knows only its net count, so that stands for the rows added or removed."""
        net = units_of(sketch)
        return Batch(Built(sketch, max(net, 0), max(-net, 0), 0), None)


@dataclass(frozen=True)
class Columns:
    """How to read a table: the arguments of `sketch_dataframe`."""

    features: Features = None
    op: str | None = None
    weight: str | None = None
    handle_invalid: str = "error"

    def __post_init__(self) -> None:
        skips(self.handle_invalid)

    def sketch(self, changes: Any, spec: SketchSpec, recorded: tuple[str, ...] | None) -> Batch:
        """`recorded` are the columns that earlier batches were read from."""
        if isinstance(changes, Sketch):
            if self != Columns():
                raise CoresetError(
                    "features, op, weight and handle_invalid describe a table's columns, but the "
                    "changes are a Sketch. Leave them out."
                )
            return Batch.of_sketch(changes)
        known, given = recorded or spec.columns, vars(self)
        if recorded and self.features is not None:
            named = [self.features] if isinstance(self.features, str) else self.features
            require_same_columns(recorded, in_order_of(recorded, named))
        if is_spark_frame(changes):
            from spark_coreset.spark.aggregate.dataframe import build_sketch
            from spark_coreset.spark.columns import column_roles, names_of

            roles = column_roles(changes, **given, known=known)
            built = build_sketch(changes, spec, roles)
            return Batch(built, roles.features, _unread_op(names_of(changes), roles))
        sketch = Sketch(spec)
        reading = Reading(
            changes, rules_of(spec)._replace(columns=known), **given, what="The batch"
        )
        add_reading(sketch, reading)
        tally = reading.tally
        built = Built(sketch, tally.added, tally.removed, tally.skipped, tally.invalid_deletes)
        if reading.names is None:
            return Batch(built, None)
        return Batch(built, reading.roles.features, _unread_op(reading.names, reading.roles))


def _unread_op(names: Names, roles: ColumnRoles) -> str | None:
    if roles.op or roles.weight:
        return None
    used = Names(roles.features)
    return next((name for name in OP_NAMES if name in names and name not in used), None)


def require_same_columns(known: Sequence[str], given: Sequence[str]) -> None:
    if Names(given).order_of(known) != list(range(len(known))):
        raise CoresetError(
            f"The store holds the columns {list(known)}, but this batch has {list(given)}. "
            "Rename them, or build a new store."
        )


def require_same_spec(stored: SketchSpec, given: SketchSpec, location: str) -> None:
    """Checks `given` against a store's spec, allowing for another order of its columns."""
    if stored.columns and given.columns and sorted(stored.columns) == sorted(given.columns):
        order = [given.columns.index(name) for name in stored.columns]

        def ordered(values: Any) -> Any:
            return tuple(np.take(values, order).tolist()) if np.ndim(values) else values

        bounds: Any = given.bounds and tuple(map(ordered, given.bounds))
        given = replace(given, columns=stored.columns, bounds=bounds, scale=ordered(given.scale))
    for name, ours, theirs in differences(stored, given):
        raise CoresetError(
            f"The store at {location} has {name} = {ours!r}, but this run has {theirs!r}. A "
            "store keeps the spec that it began with: leave the spec out, use the store's value, "
            "or build a new store."
        )
