"""Sketches files on Spark with our own readers, so that no row passes through the JVM."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

from pyspark.sql import SparkSession

from spark_coreset.engines.plan import Plan
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spark.aggregate.dataframe import build_from_tasks
from spark_coreset.spark.transport import has_rdds
from spark_coreset.tables.roles import Batches, ColumnRoles

#: A share of the input: its size in bytes, and what reads it on an executor.
Share = tuple[int, Callable[[], Batches]]

_TASK_BYTES = 2**28  # much more than the sketch that each task ships
_CONNECT_CORES = 8  # a guess, since Spark Connect does not tell


def sketch_on_spark(spark: SparkSession, plan: Plan, spec: SketchSpec) -> Built:
    shares = [(part.size, functools.partial(reader.read, part)) for reader, part in plan.parts()]
    return sketch_shares(spark, shares, spec, plan.choice.roles)


def sketch_shares(
    spark: SparkSession,
    shares: Sequence[Share],
    spec: SketchSpec,
    roles: ColumnRoles,
    *,
    loudly: bool = False,
) -> Built:
    """Deals the shares out, largest first, to whole rounds of one task a core."""
    cores = spark.sparkContext.defaultParallelism if has_rdds(spark.range(0)) else _CONNECT_CORES
    rounds = 1 + sum(size for size, _ in shares) // (cores * _TASK_BYTES)
    tasks = max(min(len(shares), rounds * cores), 1)
    readers = [read for _, read in sorted(shares, key=lambda share: -share[0])]

    def read_task(number: int, tasks: int) -> Batches:
        for read in readers[number::tasks]:
            yield from read()

    return build_from_tasks(spark, tasks, read_task, spec, roles, loudly=loudly)
