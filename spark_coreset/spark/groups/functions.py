"""One sketch a group: built, summed and solved on the executors."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from spark_coreset.errors import CoresetError, CoresetWarning
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spaces.metrics import Metric
from spark_coreset.spark.columns import quoted, resolve, spec_roles
from spark_coreset.spark.groups.keyed import KeyColumns, Keys, batched, numbered_runs
from spark_coreset.spark.groups.sums import (
    FRAMES,
    group_totals,
    partition_frames,
    with_distinct_sources,
)
from spark_coreset.support.arguments import as_count
from spark_coreset.tables.roles import Batches, ColumnRoles

_SKETCHES = types.StructType().add("sketch", types.BinaryType()).add("skipped", types.LongType())
_DOUBLES = types.ArrayType(types.DoubleType())
_SOLUTIONS = (
    types.StructType()
    .add("rows", types.LongType())
    .add("cost", types.DoubleType())
    .add("centers", types.ArrayType(_DOUBLES))
    .add("sizes", _DOUBLES)
    .add("warning", types.StringType())
)


def sketch_by_group(
    df: DataFrame,
    spec: SketchSpec,
    by: str | Sequence[str],
    features: str | Sequence[str] | None = None,
    op: str | None = None,
    weight: str | None = None,
    *,
    handle_invalid: str = "error",
) -> DataFrame:
    """A lazy DataFrame with a row for each group: its keys, then `sketch`.

    A sketch is the bytes that `Sketch.from_bytes` reads. Groups are those of `df.groupBy(by)`. The
    other arguments are those of `sketch_dataframe`, except that keys are no features by default,
    and that `handle_invalid="skip"` adds a column `skipped` in place of a warning.
    """
    keys = _key_columns(df, by)
    roles = spec_roles(df, spec, features, op, weight, handle_invalid, spare=keys.names)
    values = [quoted(name).alias(f"value{index}") for index, name in enumerate(roles.names)]
    rows = keys.sorted_within_partitions(df.select(*keys.selected(), *values))

    job = spec, roles, len(keys.names)
    frames = keys.mapped(rows, functools.partial(partition_frames, *job), FRAMES)
    frames = keys.grouped(with_distinct_sources(frames), "source", "position")
    sketches = keys.mapped(frames, functools.partial(_sketches, *job), _SKETCHES)
    return keys.restored(sketches if roles.skip_invalid else sketches.drop("skipped"))


def solve_by_group(
    sketches: DataFrame,
    k: int | None = None,
    metric: str | float = "euclidean",
    *,
    by: str | Sequence[str] | None = None,
    sketch_col: str = "sketch",
    strict: bool = False,
) -> DataFrame:
    """A lazy DataFrame of the keys, then `rows`, `cost`, `centers`, `sizes` and `warning`.

    An executor's warnings would reach no one, so `warning` holds each group's, or null. A group
    whose rows were all deleted has no centres.

    Args:
        sketches: What `sketch_by_group` gave, or a table that it was saved to.
        k: At most the sketches' own k, which is the default.
        metric: "euclidean", "manhattan", "sqeuclidean" (k-means) or a number p >= 1.
        by: First adds up the sketches that agree in these columns, such as a city's days. By
            default each row is solved alone, and keeps its other columns.
        sketch_col: The column of sketches.
        strict: Makes deletes of rows that were never inserted an error.
    """
    k = None if k is None else as_count(k, "k")
    Metric.parse(metric)
    column = resolve(sketches, sketch_col)
    if not isinstance(kind := sketches.schema[column].dataType, types.BinaryType):
        raise CoresetError(
            f"Column {column!r} has type {kind.simpleString()}, but sketches are binary. Name "
            "their column with sketch_col."
        )
    if by is None:
        keys = KeyColumns(sketches, [name for name in sketches.columns if name != column])
    else:
        keys = _key_columns(sketches, by)
    rows = sketches.select(*keys.selected(), quoted(column).alias("sketch"))
    rows = rows.withColumn("first", F.lit(True)) if by is None else keys.grouped(rows)
    solve = functools.partial(_solutions, keys.names, k, metric, strict)
    return keys.restored(keys.mapped(rows, solve, _SOLUTIONS))


def _key_columns(df: DataFrame, by: str | Sequence[str]) -> KeyColumns:
    names = [by] if isinstance(by, str) or not isinstance(by, Iterable) else list(by)
    if not names:
        raise CoresetError("by names no column. For one sketch of all rows, use sketch_dataframe.")
    keys = KeyColumns(df, [resolve(df, name) for name in names])
    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Group its batches, by foreachBatch.")
    return keys


def _sketches(spec: SketchSpec, roles: ColumnRoles, key_count: int, batches: Batches) -> Batches:
    def results() -> Iterator[tuple[Keys, Sequence[Any], int]]:
        for key, built in group_totals(spec, roles, key_count, batches):
            data = built.sketch.to_bytes()
            yield key, (data, built.skipped), len(data)

    return batched(results(), [pa.binary(), pa.int64()])


def _solutions(
    names: list[str], k: int | None, metric: str | float, strict: bool, batches: Batches
) -> Batches:
    def results() -> Iterator[tuple[Keys, Sequence[Any], int]]:
        runs = numbered_runs(batches, len(names), lambda batch: np.ones(len(batch), bool))
        for _, group in itertools.groupby(runs, itemgetter(0)):
            total = None
            try:
                for _, key, batch, span in group:  # noqa: B007
                    sketch = Sketch.from_bytes(batch.column("sketch")[span.start].as_py())
                    if total is None:
                        total = sketch
                    else:
                        total += sketch
                assert total is not None
                row = _solution(total, k, metric, strict)
            except CoresetError as error:
                shown = dict(zip(names, (str(part[0]) for part in key), strict=True))
                raise CoresetError(f"In the group {shown!r:.300}: {error}") from None
            yield key, row, 8 * total.spec.dim * len(row[2])

    doubles = pa.list_(pa.float64())
    return batched(results(), [pa.int64(), pa.float64(), pa.list_(doubles), doubles, pa.string()])


def _solution(sketch: Sketch, k: int | None, metric: str | float, strict: bool) -> Sequence[Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoresetWarning)
        coreset = sketch.coreset(strict=strict)
        solution = coreset.solve(k, metric) if sketch.count else None
    notes = [str(each.message) for each in caught if each.category is CoresetWarning]
    if solution is None:
        return 0, 0.0, [], [], " ".join(["The group has no rows, so it has no centres.", *notes])
    centers, sizes = solution.centers.tolist(), solution.sizes.tolist()
    return sketch.count, solution.cost, centers, sizes, " ".join(notes) or None
