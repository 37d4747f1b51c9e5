"""One run's changes, sketched in the column order that the store uses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spark_coreset.errors import CoresetError, warn
from spark_coreset.opening import open_table
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.sketch import Sketch, add_table, relabelled, units_of
from spark_coreset.sketches.spec import SketchSpec, differences, rules_of
from spark_coreset.store.manifest import Event, Holdings
from spark_coreset.support.sealed import digest
from spark_coreset.tables.names import Names, in_order_of
from spark_coreset.tables.operations import OP_NAMES
from spark_coreset.tables.read import HeldTable
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.table import Table


@dataclass(frozen=True)
class Batch:
    built: Built
    features: tuple[str, ...] | None  # the columns that it was read from, where they have names
    reading: Reading | None = None  # how it was read, unless it came as a sketch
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

    def contradiction(self, contents: Holdings) -> str | None:
        """How its rows count differently from the store's, if at all."""
        saved = contents.reading if self.built.is_weighted else contents.table_reading
        return self.reading.contradiction(saved) if self.reading else None

    def labelled_as(self, spec: SketchSpec) -> Batch:
        return replace(self, built=self.built._replace(sketch=relabelled(self.built.sketch, spec)))

    @staticmethod
    def of_sketch(sketch: Sketch) -> Batch:
        """A sketch knows only its net count, so that stands for the rows added or removed."""
        net = units_of(sketch)
        return Batch(Built(sketch, max(net, 0), max(-net, 0), 0), None)


class Columns:
    """What a sink that an earlier release pickled holds in place of a `Reading`."""


def opened(changes: Any, reading: Reading, spec: SketchSpec, saved: Reading) -> Table:
    """A table for the store, read as earlier batches were but for what `reading` says."""
    if saved.columns and reading.columns is not None:
        require_same_columns(saved.columns, in_order_of(saved.columns, reading.columns))
    rules = rules_of(spec)._replace(columns=saved.columns or spec.columns)
    return open_table(changes, rules, reading.or_else(saved), "The batch")


def batch_of(table: Any, spec: SketchSpec) -> Batch:
    """Sketches what `opened` gave."""
    if isinstance(table, HeldTable):
        add_table(sketch := Sketch(spec), table)
        built = Built.of(sketch, table.tally)
    else:
        built = table.sketch(spec)
    features = None if table.names is None else table.roles.features
    return Batch(built, features, table.reading, None if built.removed else _unread_op(table))


def _unread_op(table: Table) -> str | None:
    names, roles = table.names, table.roles
    if names is None or roles.op or table.reading.op == "":
        return None
    used = Names(roles.features)
    return next((name for name in OP_NAMES if name in names and name not in used), None)


def require_same_columns(known: Sequence[str], given: Sequence[str]) -> None:
    if Names(given).order_of(known) != list(range(len(known))):
        raise CoresetError(
            f"The store holds the columns {list(known)}, but this batch has {list(given)}. "
            "Rename them, or build a new store."
        )


def spec_differences(stored: SketchSpec, given: SketchSpec) -> list[tuple[str, Any, Any]]:
    """How `given` differs from a store's spec, allowing for another order of its columns."""
    names = list(() if given.prepare else given.columns or ())
    if stored.columns and sorted(stored.columns) == sorted(names):
        order = [names.index(name) for name in stored.columns]

        def ordered(values: Any) -> Any:
            return tuple(np.take(values, order).tolist()) if np.ndim(values) else values

        bounds: Any = given.bounds and tuple(map(ordered, given.bounds))
        given = replace(given, columns=stored.columns, bounds=bounds, scale=ordered(given.scale))
    return differences(stored, given)


def require_same_spec(stored: SketchSpec, given: SketchSpec, location: str) -> None:
    for name, ours, theirs in spec_differences(stored, given):
        raise CoresetError(
            f"The store at {location} has {name} = {ours!r}, but this run has {theirs!r}. A "
            "store keeps the spec that it began with: leave the spec out, use the store's value, "
            "rebuild it from the whole table, or build a new store."
        )
