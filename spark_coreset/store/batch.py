"""One run's changes, sketched in the column order that the store uses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.store.manifest import Event
from spark_coreset.support.sealed import digest
from spark_coreset.tables.names import positions_of

_FEED_COLUMNS = ("_change_type", "metadata$action")


@dataclass(frozen=True)
class Batch:
    built: Built
    features: tuple[str, ...] | None  # the columns that it was read from, where they have names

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

    @staticmethod
    def of_sketch(sketch: Sketch) -> Batch:
        """A sketch knows only its net count, so that stands for the rows added or removed."""
        return Batch(Built(sketch, max(sketch.count, 0), max(-sketch.count, 0), 0), None)


@dataclass(frozen=True)
class Reading:
    """How to read a frame: the arguments of `sketch_dataframe`."""

    features: str | Sequence[str] | None = None
    op: str | None = None
    weight: str | None = None
    handle_invalid: str = "error"

    def __post_init__(self) -> None:
        if self.handle_invalid not in ("error", "skip"):
            raise CoresetError(
                f'handle_invalid is {self.handle_invalid!r}. It must be "error" or "skip".'
            )

    def feature_names(
        self, spec: SketchSpec, recorded: tuple[str, ...] | None
    ) -> tuple[str, ...] | None:
        known = recorded or (tuple(spec.columns) if spec.columns else None)
        if self.features is None:
            return known
        given = (self.features,) if isinstance(self.features, str) else tuple(self.features)
        ordered = in_order_of(known, given)
        # A spec's names may label an array column's items, so only an overlap shows a mistake.
        if known and (recorded or set(folded(known)) & set(folded(given))):
            require_same_columns(known, ordered)
        return ordered

    def sketch(self, changes: Any, spec: SketchSpec, recorded: tuple[str, ...] | None) -> Batch:
        features = self.feature_names(spec, recorded)
        if hasattr(type(changes), "sparkSession"):
            return self._sketch_on_spark(changes, spec, features)
        if hasattr(changes, "columns"):
            return self._sketch_frame(changes, spec, features)
        if self != Reading():
            raise CoresetError(
                "features, op, weight and handle_invalid describe a DataFrame's columns, but the "
                f"changes are of type {type(changes).__name__}. Leave them out."
            )
        if isinstance(changes, Sketch):
            return Batch.of_sketch(changes)
        sketch = Sketch(spec)
        sketch.insert(changes)
        return Batch.of_sketch(sketch)

    def _sketch_on_spark(self, df: Any, spec: SketchSpec, features: Any) -> Batch:
        from spark_coreset.spark.aggregate.dataframe import build_sketch
        from spark_coreset.spark.columns import column_roles

        self._require_op_for_feed(df.columns)
        roles = column_roles(df, features, self.op, self.weight, self.handle_invalid)
        return Batch(build_sketch(df, spec, roles), roles.features)

    def _sketch_frame(self, frame: Any, spec: SketchSpec, features: Any) -> Batch:
        import pyarrow as pa

        from spark_coreset.sketches.builder import SketchBuilder
        from spark_coreset.tables.roles import ColumnRoles

        if hasattr(frame, "to_arrow"):  # Polars
            frame = frame.to_arrow()
        is_arrow = isinstance(frame, pa.Table | pa.RecordBatch)
        labels = [str(label) for label in (frame.schema.names if is_arrow else frame.columns)]
        self._require_op_for_feed(labels)
        extras = [name for name in (self.op, self.weight) if name is not None]
        features = features or tuple(
            name for name in labels if name.casefold() not in folded(extras)
        )
        if not features:
            raise CoresetError(f"The batch has no feature column. Its columns are {labels}.")
        names = [*features, *extras]
        positions = positions_of(names, labels, "The batch")
        try:
            columns = [frame[at] if is_arrow else pa.array(frame.iloc[:, at]) for at in positions]
        except (pa.ArrowException, OverflowError) as error:
            raise CoresetError(f"Cannot read the batch: {error}. Give numeric columns.") from None
        roles = ColumnRoles(features, self.op, self.weight, self.handle_invalid == "skip")
        builder = SketchBuilder(spec, roles)
        for rows in pa.table(columns, names=names).to_batches():
            builder.add(rows)
        return Batch(builder.finish(), features)

    def _require_op_for_feed(self, columns: Sequence[str]) -> None:
        markers = [name for name in columns if name.casefold() in _FEED_COLUMNS]
        if markers and self.op is None:
            raise CoresetError(
                f"The batch has a column {markers[0]!r} and no op, so its deletes would count as "
                f"inserts. Pass op={markers[0]!r}, or drop that column."
            )


def folded(names: Sequence[str]) -> list[str]:
    """Spark ignores the letter case of column names, and so do files that people save."""
    return [name.casefold() for name in names]


def in_order_of(known: Sequence[str] | None, given: tuple[str, ...]) -> tuple[str, ...]:
    """`given` in the order of `known`, if they are the same columns. Otherwise as it is."""
    if known is None or sorted(folded(known)) != sorted(folded(given)):
        return given
    if sorted(known) == sorted(given):
        return tuple(known)
    return tuple(sorted(given, key=lambda name: folded(known).index(name.casefold())))


def require_same_columns(known: Sequence[str], given: Sequence[str]) -> None:
    if folded(known) != folded(given):
        raise CoresetError(
            f"The store holds the columns {list(known)}, but this batch has {list(given)}. "
            "Rename them, or build a new store."
        )


def require_same_spec(stored: SketchSpec, given: SketchSpec, location: str) -> None:
    """Checks `given` against a store's spec, allowing for another order of its columns."""
    if stored.columns and given.columns and sorted(stored.columns) == sorted(given.columns):
        order = [given.columns.index(name) for name in stored.columns]
        bounds: Any = given.bounds and tuple(
            tuple(np.take(side, order).tolist()) if np.ndim(side) else side for side in given.bounds
        )
        given = replace(given, columns=stored.columns, bounds=bounds)
    ours, theirs = stored.to_dict(), given.to_dict()
    for name in ours:
        if ours[name] != theirs[name]:
            raise CoresetError(
                f"The store at {location} has {name} = {ours[name]!r}, but this run has "
                f"{theirs[name]!r}. Use the store's value, or build a new store."
            )
