"""Feeds Arrow batches of inserts and deletes into a sketch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.methods import METHODS
from spark_coreset.sketches.contents import Contents
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec, layout_of
from spark_coreset.support.arrays import Flags, Ints, Rows
from spark_coreset.tables.buffers import present, raw_values
from spark_coreset.tables.features import feature_matrix, feature_widths, numbers, wrong_width
from spark_coreset.tables.operations import operation_signs
from spark_coreset.tables.roles import ColumnRoles
from spark_coreset.tables.rows import (
    check_net_count,
    exact_sum,
    too_large,
    too_large_message,
    whole_counts,
    within_limit,
)
from spark_coreset.tables.tally import Tally

#: A spec, or a function that makes one once the rows have shown how wide they are.
SpecSource = SketchSpec | Callable[[int], SketchSpec]

_SLICE_VALUES = 2**20  # a batch of sparse vectors may be huge once it is dense


class Built(NamedTuple):
    """`added` and `removed` count rows by their weights. `skipped` counts them as they came."""

    sketch: Sketch
    added: int
    removed: int
    skipped: int


class Checked(NamedTuple):
    """A slice of a batch. The flags cover all its rows; `rows` and `counts` only those kept."""

    rows: Rows
    counts: Ints
    kept: Flags
    skipped: Flags


class SketchBuilder:
    """Bad rows raise nothing until `finish`, which may be called on another machine."""

    def __init__(self, spec: SpecSource, roles: ColumnRoles) -> None:
        self._source, self._roles = spec, roles
        self.tally = Tally()
        self.contents = Contents(spec) if isinstance(spec, SketchSpec) else None

    @property
    def failed(self) -> bool:
        return self.tally.failed

    def add(self, batch: pa.RecordBatch) -> None:
        if self.tally.error:
            return
        try:
            for part in self.checked(batch):
                # After a failure, the pass goes on only to count the invalid rows.
                if self.contents is not None and not self.failed:
                    self.contents.add_rows(part.rows, part.counts)
        except CoresetError as error:
            self.tally.error = str(error)

    def checked(self, batch: pa.RecordBatch) -> Iterator[Checked]:
        """Checks and tallies a batch, slice by slice, without sketching it. This one does raise."""
        widths = feature_widths(self._features(batch), self._roles.feature_columns)
        step = _SLICE_VALUES // sum(width or 1 for width in widths)
        for start in range(0, batch.num_rows, step):
            yield self._check(batch.slice(start, step))

    def absorb(self, other: SketchBuilder) -> None:
        self.tally.absorb(other.tally)
        if other.contents is None or self.failed:
            return
        try:
            self.contents_for(other.contents.spec.dim).add(other.contents)
        except CoresetError as error:
            self.tally.error = str(error)

    def contents_for(self, dim: int) -> Contents:
        if self.contents is None:
            assert callable(self._source)
            self.contents = Contents(self._source(dim))
        if self.contents.spec.dim != dim:
            raise wrong_width(self._roles.features, dim, self.contents.spec.dim)
        return self.contents

    def finish(self) -> Built:
        tally = self.tally
        tally.raise_if_failed()
        if self.contents is None:
            skipped = f" once {tally.skipped:,} invalid rows are skipped" if tally.skipped else ""
            raise CoresetError(f"The table is empty{skipped}. Give it at least one valid row.")
        check_net_count(self.contents.count)
        return Built(Sketch._of(self.contents), tally.added, tally.removed, tally.skipped)

    def _check(self, batch: pa.RecordBatch) -> Checked:
        counts, weighed = self._counts(batch)
        columns, names = self._features(batch), self._roles.feature_columns
        widths = feature_widths(columns, names)
        if None in widths:  # a column of nothing but nulls
            unknown = [name for name, width in zip(names, widths, strict=True) if width is None]
            self._note_invalid(dict.fromkeys(unknown, counts != 0))
            return Checked(np.empty((0, 1)), counts[:0], np.zeros(len(counts), bool), counts != 0)
        spec = self.contents_for(sum(filter(None, widths))).spec
        all_single = all(_is_single_precision(column.type) for column in columns)
        rows = feature_matrix(columns, names, spec.dim, "float32" if all_single else "float64")

        kept = weighed & (counts != 0)
        if not (weighed.all() and within_limit(rows, spec.dtype)):
            values_each = 1 if self._roles.packed else list(filter(None, widths))
            owners = np.repeat(np.arange(len(self._roles.features)), values_each)
            kept &= self._valid_rows(rows, owners, counts != 0, weighed, spec.dtype)
        skipped = (counts != 0) & ~kept
        if not kept.all():
            rows, counts = rows[kept], counts[kept]
        METHODS[spec.method].check_rows(layout_of(spec), rows)
        self.tally.added += exact_sum(np.maximum(counts, 0))
        self.tally.removed -= exact_sum(np.minimum(counts, 0))
        return Checked(rows, counts, kept, skipped)

    def _features(self, batch: pa.RecordBatch) -> list[pa.Array]:
        return batch.columns[: len(self._roles.feature_columns)]

    def _counts(self, batch: pa.RecordBatch) -> tuple[Ints, Flags]:
        """Each row's signed count, and whether it has a weight. One without gets a count of ±1."""
        roles, counts = self._roles, np.ones(batch.num_rows, np.int64)
        if roles.op is not None:
            counts = operation_signs(batch.column(len(roles.feature_columns)), roles.op)
        if roles.weight is None:
            return counts, np.ones(batch.num_rows, bool)
        column = batch.column(batch.num_columns - 1)
        # Integers stay integers, or one just above the limit would round down to it.
        is_integer = pa.types.is_integer(column.type)
        weights = raw_values(column) if is_integer else numbers(column, roles.weight)
        weighed = present(column) & np.isfinite(weights)
        name = f"The weight column {roles.weight!r}"
        return counts * whole_counts(np.where(weighed, weights, 1), name), weighed

    def _valid_rows(
        self, rows: Rows, owners: Ints, counted: Flags, weighed: Flags, dtype: str
    ) -> Flags:
        """Notes the rows with an invalid value. `owners` maps the matrix's columns to features."""
        names, invalid = self._roles.features, ~np.isfinite(rows)
        valid: Flags = np.logical_not(invalid.any(axis=1))
        if (huge := too_large(rows, dtype) & (counted & weighed & valid)[:, None]).any():
            row, column = np.argwhere(huge)[0]
            where = f"Column {names[owners[column]]!r}"
            raise CoresetError(too_large_message(where, rows[row, column], dtype))
        by_column = {
            names[owner]: invalid[:, owners == owner].any(axis=1) & counted
            for owner in np.unique(owners[invalid.any(axis=0)])
        }
        self._note_invalid({str(self._roles.weight): ~weighed, **by_column})
        return valid

    def _note_invalid(self, by_column: dict[str, Flags]) -> None:
        if self._roles.skip_invalid:
            self.tally.skipped += int(np.any(list(by_column.values()), axis=0).sum())
        else:
            self.tally.absorb(Tally(invalid={name: int(r.sum()) for name, r in by_column.items()}))


def _is_single_precision(kind: pa.DataType) -> bool:
    return bool(getattr(kind, "value_type", kind) == pa.float32())
