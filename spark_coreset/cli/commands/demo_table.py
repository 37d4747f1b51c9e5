"""The demo's table, and its sketch on either engine."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.support.arrays import Flags, Floats
from spark_coreset.tables.frames import pandas_frame, spark_frame

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SPEC = SketchSpec(dim=2, k=5, seed=7, columns=("x", "y"), bounds=(0, 100), resolution=0.1)
PARTITIONS = 4

#: Each cluster's x, y, spread and rows. The last two share a centre until the first frees one.
_CLUSTERS = (
    (80, 72, 5.0, 50_000),
    (20, 74, 5.5, 40_000),
    (49, 50, 4.0, 25_000),
    (17, 24, 4.5, 35_000),
    (63, 18, 3.5, 25_000),
    (84, 28, 3.5, 25_000),
)


def generate() -> tuple[Floats, Flags]:
    """Shuffled rows, and which of them belong to the cluster that will be deleted."""
    rng, clusters = np.random.default_rng(0), np.array(_CLUSTERS)
    owners = rng.permutation(np.repeat(np.arange(len(clusters)), clusters[:, 3].astype(int)))
    return rng.normal(clusters[owners, :2], clusters[owners, 2:3]), owners == 0


def sketch_changes(spark: SparkSession | None, rows: Floats, op: str) -> Sketch:
    """Sketches the inserts or deletes of `rows` in partitions, on Spark if there is a session."""
    if spark is None:
        parts = [Sketch(SPEC) for _ in range(PARTITIONS)]
        for part, partition in zip(parts, np.array_split(rows, PARTITIONS), strict=True):
            part.update(partition, 1 if op == "insert" else -1)
        return sum(parts, Sketch(SPEC))

    from pyspark.sql.functions import lit

    from spark_coreset.spark.aggregate.dataframe import sketch_dataframe

    table = spark_frame(spark, pandas_frame(rows, SPEC.columns)).repartition(PARTITIONS)
    return sketch_dataframe(table.withColumn("op", lit(op)), SPEC, op="op")
