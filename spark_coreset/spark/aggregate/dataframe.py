"""Sketches a DataFrame in one pass: a sketch for each partition, summed in a tree."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence

from pyspark.sql import DataFrame, SparkSession

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import Built, SketchBuilder, SpecSource
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spark.aggregate.partials import sum_through_frames
from spark_coreset.spark.aggregate.rdd_tree import (
    LARGEST_SKETCH_BYTES,
    sum_by_tree_aggregate,
    sum_tasks,
)
from spark_coreset.spark.columns import known_width, pack_features, select_roles, spec_roles
from spark_coreset.spark.rereading import reread_for
from spark_coreset.spark.transport import has_rdds
from spark_coreset.tables.roles import Batches, ColumnRoles


def sketch_dataframe(
    df: DataFrame,
    spec: SketchSpec,
    features: str | Sequence[str] | None = None,
    op: str | None = None,
    weight: str | None = None,
    *,
    handle_invalid: str = "error",
) -> Sketch:
    """Sketches a table, or a batch of its inserts and deletes. It reads `df` once.

    Args:
        df: On classic Spark or Spark Connect.
        spec: Sketches add only if their specs are equal.
        features: Numeric columns, or an array or vector column. By default the spec's columns, or
            else every column but `op` and `weight`.
        op: A column that says insert or delete. Without it, every row is an insert.
        weight: A column of weights, whole unless the spec has a `weight_unit`. A negative one
            deletes.
        handle_invalid: "skip" leaves out rows with a null, NaN or infinite value, and warns of
            their number.

    Returns:
        The same sketch for any partitioning and any row order, and the same as without Spark.

    Raises:
        CoresetError: If a column is missing or has the wrong type, a row is invalid, or `df` is a
            stream.
    """
    df = reread_for(spec, df, features, weight)
    roles = spec_roles(df, spec, features, op, weight, handle_invalid)
    return build_sketch(df, spec, roles, loudly=True).sketch


def build_sketch(
    df: DataFrame,
    spec: SpecSource,
    roles: ColumnRoles,
    *,
    expand: Callable[[Batches], Batches] | None = None,
    loudly: bool = False,
) -> Built:
    """`expand`, run on the executors, turns `df`'s batches into those that `roles` describes."""
    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Feed it to a SketchStore by foreachBatch.")
    if expand is None:
        if callable(spec) and (width := known_width(df, roles)):
            spec = spec(width)
        df, roles = pack_features(select_roles(df, roles), roles)
    size = None if callable(spec) else spec.estimated_bytes()
    new_builder = functools.partial(SketchBuilder, spec, roles)

    def sketch_partition(batches: Batches) -> SketchBuilder:
        builder = _sketched(new_builder(), expand(batches) if expand else batches)
        for _ in batches:  # Spark reuses a Python worker only if it has read all its input
            pass
        return builder

    cores = _local_cores(df)
    if cores:
        df = df.coalesce(cores)  # fewer, larger partial sketches are cheaper to sum
    if has_rdds(df) and size is not None and size <= LARGEST_SKETCH_BYTES:
        total = sum_by_tree_aggregate(df, sketch_partition, new_builder, size)
    else:
        total = sum_through_frames(df, sketch_partition, new_builder, size, is_local=bool(cores))
    return total.finish(loudly=loudly)


def build_from_tasks(
    spark: SparkSession,
    tasks: int,
    read: Callable[[int, int], Batches],
    spec: SketchSpec,
    roles: ColumnRoles,
    *,
    loudly: bool = False,
) -> Built:
    """`read(number, tasks)` gives one task's batches. A local master runs one task a core."""
    tasks = min(tasks, _local_cores(spark.range(0)) or tasks)
    numbers, size = spark.range(0, tasks, 1, tasks), spec.estimated_bytes()
    new_builder = functools.partial(SketchBuilder, spec, roles)

    def expand(batches: Batches) -> Batches:
        for batch in batches:
            for task in batch.column(0).to_pylist():
                yield from read(task, tasks)

    def sketch_task(task: int) -> SketchBuilder:
        return _sketched(new_builder(), read(task, tasks))

    if not has_rdds(numbers) or size > LARGEST_SKETCH_BYTES:
        return build_sketch(numbers, spec, roles, expand=expand, loudly=loudly)
    total = sum_tasks(spark.sparkContext, tasks, sketch_task, new_builder, size)
    return total.finish(loudly=loudly)


def _sketched(builder: SketchBuilder, batches: Batches) -> SketchBuilder:
    try:
        for batch in batches:
            builder.add(batch)
    except CoresetError as error:
        builder.tally.error = error
    return builder


def _local_cores(df: DataFrame) -> int | None:
    """Only a local master is sure to keep its cores.

    A cluster that scales with its queue of tasks would be held at the size that it has now.
    """
    if not has_rdds(df):
        return None
    context = df.sparkSession.sparkContext
    is_local = re.fullmatch(r"local(\[.*\])?", str(context.master))
    return context.defaultParallelism if is_local else None
