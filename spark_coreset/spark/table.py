"""Tables whose passes run on Spark's executors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from pyspark.sql import DataFrame

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import Built, SpecSource
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spark.aggregate.dataframe import build_sketch
from spark_coreset.spark.columns import (
    column_roles,
    names_of,
    pack_features,
    require_width,
    select_roles,
)
from spark_coreset.spark.rereading import reread
from spark_coreset.spark.thinning import thinned_frame
from spark_coreset.spark.transport import gather
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.names import in_order_of
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.roles import Batches, ColumnRoles
from spark_coreset.tables.table import BatchedTable, T


class Tasks(NamedTuple):
    """A frame, and what turns its batches into the table's on an executor."""

    frame: DataFrame
    expand: Callable[[Batches], Iterator[Any]] = iter

    def fold(self, work: Callable[[Batches], T], merge: Callable[[T, T], T], is_small: bool) -> T:
        frame, expand = self
        answers = gather(frame, lambda batches: work(expand(batches)), None if is_small else merge)
        return reduce(merge, answers) if answers else work(iter(()))


class FrameTable(BatchedTable):
    """A DataFrame. With `renamed`, the reading may name other columns than the rules have."""

    def __init__(
        self, df: DataFrame, rules: RowRules, reading: Reading, *, renamed: bool = False
    ) -> None:
        df = reread(df, reading, rules.columns, rules.decoder is not None)
        self.df, self.names = df, names_of(df)
        self.reading = reading.within(self.names)
        known = None if renamed else rules.columns
        roles = column_roles(
            df,
            reading,
            known=known,
            counted=rules.counted,
            is_raw=rules.decoder is not None,
            is_places=rules.is_places and not renamed,
        )
        self.roles = replace(roles, features=in_order_of(rules.columns, roles.features))
        if rules.dim is not None:
            require_width(df, self.roles, rules.dim)

    def sketch(self, spec: SpecSource) -> Built:
        df = self.df
        if isinstance(spec, SketchSpec) and spec.prepare:
            df = reread(df, self.reading, spec.columns, spec.prepare)
        return build_sketch(df, spec, self.roles)

    def thinned(self, bits: int) -> FrameTable | None:
        if (df := thinned_frame(self.df, self.roles.features, bits)) is None:
            return None
        thinned = copy(self)
        thinned.df = df
        return thinned

    def require_static(self) -> None:
        if self.df.isStreaming:
            raise CoresetError("The DataFrame is a stream. Pass its batches, by foreachBatch.")

    def _fold_batches(
        self, work: Callable[[ColumnRoles, Batches], T], merge: Callable[[T, T], T], is_small: bool
    ) -> T:
        self.require_static()
        rows, roles = pack_features(select_roles(self.df, self.roles), self.roles)
        return Tasks(rows).fold(lambda batches: work(roles, batches), merge, is_small)
