"""Carries group keys through Python as Arrow, so that they come back exactly as they were.

Spark decides which keys are equal, as in `groupBy`. Python never interprets them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.types import StructField, StructType

from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import quoted, resolve
from spark_coreset.support.arrays import Flags, Ints
from spark_coreset.tables.buffers import present, raw_values
from spark_coreset.tables.names import unused_name
from spark_coreset.tables.roles import Batches

#: One array a key column, all of the same length.
Keys = list[pa.Array]

_BATCH_ROWS = 2**12
_BATCH_BYTES = 2**22


class KeyColumns:
    """The key columns of a DataFrame. They travel first, under plain names."""

    def __init__(self, df: DataFrame, names: Sequence[str]) -> None:
        schema = df.schema
        self.names = [resolve(df, name) for name in names]
        if len(set(self.names)) < len(self.names):
            raise CoresetError(f"by is {self.names}. Name each column once.")
        self._fields = [schema[name] for name in self.names]
        self._aliases = [f"key{index}" for index in range(len(self.names))]

    def selected(self) -> list[Column]:
        return [quoted(name).alias(to) for name, to in zip(self.names, self._aliases, strict=True)]

    def sorted_within_partitions(self, df: DataFrame) -> DataFrame:
        self._require_comparable()
        return df.sortWithinPartitions(*self._aliases)

    def grouped(self, df: DataFrame, *order: str) -> DataFrame:
        """Brings each group's rows together, and adds a column `first` that marks its first."""
        self._require_comparable()
        window = Window.partitionBy(*self._aliases).orderBy(*order or [F.lit(0)])
        return df.withColumn("first", F.row_number().over(window) == 1)

    def mapped(
        self, df: DataFrame, function: Callable[[Batches], Batches], values: StructType
    ) -> DataFrame:
        """`mapInArrow`, for a function whose batches hold the keys and then `values`."""
        keys = [
            StructField(alias, field.dataType, metadata=field.metadata)
            for alias, field in zip(self._aliases, self._fields, strict=True)
        ]
        schema = StructType([*keys, *values])

        def named(batches: Batches) -> Batches:
            for batch in function(batches):
                yield pa.record_batch(batch.columns, names=schema.names)

        return df.mapInArrow(named, schema)

    def restored(self, df: DataFrame) -> DataFrame:
        """Gives the keys their names again. Any other column of the same name gets a `_`."""
        others = df.columns[len(self.names) :]
        return df.toDF(*self.names, *(unused_name(name, self.names) for name in others))

    def _require_comparable(self) -> None:
        for field in self._fields:
            kind = field.dataType.simpleString()
            if "map<" in kind or kind == "variant":
                raise CoresetError(
                    f"Column {field.name!r} has type {kind}, which Spark cannot sort. Group by "
                    "its parts, or by its to_json."
                )


def unnamed_batch(columns: Sequence[Any]) -> pa.RecordBatch:
    return pa.record_batch(list(columns), names=[str(index) for index in range(len(columns))])


def same_as_previous(column: pa.Array) -> Flags:
    """For each value but the first, whether it is certainly equal to the one before."""
    import pyarrow.compute as pc

    there = present(column)
    if pa.types.is_struct(column.type):
        equal = np.all([there[1:] & there[:-1], *map(same_as_previous, column.flatten())], axis=0)
    else:
        try:
            compared = pc.equal(column[1:], column[:-1])
        except pa.ArrowNotImplementedError:  # such as lists
            compared = pa.nulls(len(column) - 1, pa.bool_())
        equal = raw_values(compared) & present(compared)
    return equal | ~(there[1:] | there[:-1])


def numbered_runs(
    batches: Batches, key_count: int, cut_at: Callable[[pa.RecordBatch], Flags]
) -> Iterator[tuple[int, Keys, pa.RecordBatch, slice]]:
    """Cuts grouped batches into runs: each one's group number, its key, and its place in a batch.

    A run ends with its batch, with its group, and before any row that `cut_at` flags.
    """
    group = 0
    for batch in filter(len, batches):
        first = raw_values(batch.column("first"))
        starts: Ints = np.flatnonzero(np.append(True, (first | cut_at(batch))[1:]))
        # A copy, so that a key that waits for its result does not keep a whole batch alive.
        keys = [column.take(starts) for column in batch.columns[:key_count]]
        stops = [*starts[1:].tolist(), len(batch)]
        for run, (start, stop) in enumerate(zip(starts.tolist(), stops, strict=True)):
            group += bool(first[start])
            yield group, [key.slice(run, 1) for key in keys], batch, slice(start, stop)


def batched(
    results: Iterable[tuple[Keys, Sequence[Any], int]], kinds: Sequence[pa.DataType]
) -> Batches:
    """Gathers results, each a key, its values and their size in bytes, into modest batches."""

    def gathered() -> pa.RecordBatch:
        columns = zip(zip(*rows, strict=True), kinds, strict=True)
        joined_keys = map(pa.concat_arrays, zip(*keys, strict=True))
        return unnamed_batch([*joined_keys, *(pa.array(list(v), kind) for v, kind in columns)])

    keys: list[Keys] = []
    rows: list[Sequence[Any]] = []
    size = 0
    for key, values, value_bytes in results:
        keys.append(key)
        rows.append(values)
        size += value_bytes
        if size >= _BATCH_BYTES or len(rows) >= _BATCH_ROWS:
            yield gathered()
            keys, rows, size = [], [], 0
    if rows:
        yield gathered()
