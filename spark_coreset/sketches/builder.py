"""Feeds Arrow batches of inserts and deletes into a sketch, on either engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.contents import Contents
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec, rules_of
from spark_coreset.tables.checker import RowChecker
from spark_coreset.tables.counts import check_net_count
from spark_coreset.tables.features import wrong_width
from spark_coreset.tables.roles import ColumnRoles
from spark_coreset.tables.skipped import SkippedRows
from spark_coreset.tables.tally import Tally

#: A spec, or a function that makes one once the rows have shown how wide they are.
SpecSource = SketchSpec | Callable[[int], SketchSpec]


class Built(NamedTuple):
    """`added` and `removed` are in the spec's weight units. `skipped` counts rows as they came."""

    sketch: Sketch
    added: int
    removed: int
    skipped: int
    skipped_deletes: int = 0
    is_weighted: bool = False  # whether a weight column held more than signs
    skipped_rows: SkippedRows = SkippedRows()
    operations: Mapping[str, int] = {}  # rows, by the op column's words

    @staticmethod
    def of(sketch: Sketch, tally: Tally) -> Built:
        counts = tally.added, tally.removed, tally.skipped, tally.invalid_deletes
        return Built(sketch, *counts, tally.weighted > 0, tally.skipped_rows, tally.operations)


class SketchBuilder:
    """Bad rows raise nothing until `finish`, which may be called on another machine."""

    def __init__(self, spec: SpecSource, roles: ColumnRoles) -> None:
        self._source = spec
        self.contents = Contents(spec) if isinstance(spec, SketchSpec) else None
        self.checker = RowChecker(roles, lambda dim: rules_of(self.contents_for(dim).spec))
        self.tally = self.checker.tally

    @property
    def failed(self) -> bool:
        return self.tally.failed

    def add(self, batch: pa.RecordBatch) -> None:
        try:
            for block in () if self.tally.error else self.checker.check(batch.columns):
                # After a failure, the pass goes on only to count the invalid rows.
                if self.contents is not None and not self.failed:
                    self.contents.add_rows(block.rows, block.counts)
        except CoresetError as error:
            self.tally.error = error

    def absorb(self, other: SketchBuilder) -> None:
        self.tally.absorb(other.tally)
        if other.contents is None or self.failed:
            return
        try:
            self.contents_for(other.contents.spec.dim).add(other.contents)
        except CoresetError as error:
            self.tally.error = error

    def contents_for(self, dim: int) -> Contents:
        if self.contents is None:
            assert callable(self._source)
            self.contents = Contents(self._source(dim))
        if self.contents.spec.dim != dim:
            raise wrong_width(self.checker.roles.features, dim, self.contents.spec.dim)
        return self.contents

    def finish(self, *, loudly: bool = False) -> Built:
        """`loudly` warns of any skipped rows, for a caller that has no other way to tell."""
        tally = self.tally
        tally.raise_if_failed()
        if self.contents is None:
            skipped = f" once {tally.skipped:,} invalid rows are skipped" if tally.skipped else ""
            raise CoresetError(f"The table is empty{skipped}. Give it at least one valid row.")
        check_net_count(self.contents.count)
        tally.report(loudly=loudly)
        return Built.of(Sketch._of(self.contents), tally)
