"""Each cluster's nearest rows of a DataFrame, as a lazy DataFrame."""

from __future__ import annotations

import itertools

import pyarrow as pa
from pyspark.sql import DataFrame, types

from spark_coreset.clustering.passes.exemplars import merged_exemplars
from spark_coreset.clustering.solution import (
    Solution,
)
from spark_coreset.engines.labels import nearest_rows
from spark_coreset.spark.table import FrameTable
from spark_coreset.support.arguments import as_count
from spark_coreset.tables.names import unused_name
from spark_coreset.tables.roles import Batches


def exemplars_on_spark(table: FrameTable, solution: Solution, n: int) -> DataFrame:
    """A lazy frame of each cluster's n nearest rows, whole, with `prediction` and `distance`."""
    n = as_count(n, "n")
    table.require_static()
    df, roles, names = table.df, table.roles, table.df.columns
    positions = [names.index(name) for name in roles.names]
    rows = df.toDF(*(f"c{index}" for index in range(len(names))))  # `mapInArrow` trips over dots
    schema = types.StructType([*rows.schema]).add("prediction", "integer").add("distance", "double")

    def nearest(batches: Batches) -> Batches:
        chosen = (([batch[at] for at in positions], batch) for batch in filter(len, batches))
        pairs = (
            (pa.record_batch(columns, names=list(roles.names)), whole) for columns, whole in chosen
        )
        return nearest_rows(solution, roles, n, pairs)

    def merged(batches: Batches) -> Batches:
        parts = (pa.Table.from_batches([batch]) for batch in batches)
        for first in parts:
            yield from merged_exemplars(itertools.chain([first], parts), n).to_batches()

    best = rows.mapInArrow(nearest, schema).repartition(1).mapInArrow(merged, schema)
    return best.toDF(*names, *(unused_name(name, names) for name in schema.names[-2:]))
