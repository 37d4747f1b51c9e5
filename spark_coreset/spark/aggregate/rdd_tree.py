"""Sums partial sketches with `treeAggregate`, on classic Spark."""

from __future__ import annotations

import io
import math
from collections.abc import Callable
from typing import Any

import pyarrow as pa
from pyspark import RDD, SparkContext
from pyspark.sql import DataFrame

from spark_coreset.sketches.builder import SketchBuilder
from spark_coreset.spark.aggregate.partials import add_partial, write_partial
from spark_coreset.tables.roles import Batches

#: The tree's last level reaches the driver at once. This much fits its default heap of 1 GB.
_DRIVER_BYTES = 384 * 2**20
_NARROWEST_LAST_LEVEL = 4  # what `treeAggregate` leaves at any depth
LARGEST_SKETCH_BYTES = _DRIVER_BYTES // _NARROWEST_LAST_LEVEL


class _Sum:
    """Adds in place, and turns back into bytes when Spark pickles it for the next level."""

    def __init__(self, builder: SketchBuilder) -> None:
        self.builder = builder

    def to_bytes(self) -> bytes:
        return b"".join(write_partial(self.builder))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unchanged, (self.to_bytes(),)


Partial = bytes | _Sum | None


def sum_by_tree_aggregate(
    df: DataFrame,
    sketch_partition: Callable[[Batches], SketchBuilder],
    new_builder: Callable[[], SketchBuilder],
    estimated_bytes: int,
) -> SketchBuilder:
    def leaves(batches: Batches) -> Batches:
        partial = _Sum(sketch_partition(batches)).to_bytes()
        yield pa.record_batch([pa.array([partial], pa.binary())], names=["partial"])

    return _sum(df.mapInArrow(leaves, "partial binary").rdd, new_builder, estimated_bytes)


def sum_tasks(
    context: SparkContext,
    tasks: int,
    sketch_task: Callable[[int], SketchBuilder],
    new_builder: Callable[[], SketchBuilder],
    estimated_bytes: int,
) -> SketchBuilder:
    """For tasks that read their own rows. Their partials need not be turned into Spark's rows."""
    numbers = context.parallelize(range(tasks), tasks)
    partials = numbers.map(lambda task: (_Sum(sketch_task(task)).to_bytes(),))
    return _sum(partials, new_builder, estimated_bytes)


def _sum(
    partials: RDD[Any], new_builder: Callable[[], SketchBuilder], estimated_bytes: int
) -> SketchBuilder:
    def opened(partial: Partial) -> _Sum:
        if isinstance(partial, _Sum):
            return partial
        total = _Sum(new_builder())
        if partial is not None:
            add_partial(total.builder, io.BytesIO(partial))
        return total

    def add(left: Partial, right: Partial) -> Partial:
        if left is None or right is None:
            return right if left is None else left
        total = opened(left)
        if isinstance(right, _Sum):
            total.builder.absorb(right.builder)
        else:
            add_partial(total.builder, io.BytesIO(right))
        return total

    def add_row(total: Partial, row: tuple[bytes]) -> Partial:
        return add(total, row[0])

    # The zero value is pickled into every task, so it is None and not an empty sketch.
    zero: Partial = None
    depth = tree_depth(partials.getNumPartitions(), estimated_bytes)
    return opened(partials.treeAggregate(zero, add_row, add, depth)).builder


def tree_depth(partitions: int, sketch_bytes: int) -> int:
    """The least depth whose last level fits the driver: that has up to two more than the fan-in."""
    fan_in = max(2, _DRIVER_BYTES // sketch_bytes - 2)
    return max(2, math.ceil(math.log(max(partitions, 1), fan_in)))


def _unchanged(data: bytes) -> bytes:
    return data
