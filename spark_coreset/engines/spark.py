"""Follows a plan on Spark. Executors run the plan's own readers, unless Spark's would agree."""

from __future__ import annotations

import re

from pyspark.sql import DataFrame, SparkSession, types

from spark_coreset.engines.plan import Plan
from spark_coreset.readers.columnar import ParquetSource
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spark.aggregate.dataframe import build_sketch
from spark_coreset.spark.columns import quoted
from spark_coreset.tables.roles import Batches

_TASK_BYTES, _FEWEST_TASKS = 2**26, 8
_SPARK_TYPES = {
    "int32": types.IntegerType(),
    "int64": types.LongType(),
    "float": types.FloatType(),
    "double": types.DoubleType(),
    "string": types.StringType(),
    "large_string": types.StringType(),
}
#: Spark takes other paths for patterns, or hides them.
_PLAIN_PATH = re.compile(r"(/[A-Za-z0-9][\w.=-]*)+", re.ASCII)


def sketch_on_spark(spark: SparkSession, plan: Plan, spec: SketchSpec) -> Built:
    roles = plan.choice.roles
    if (frame := _as_spark_parquet(spark, plan)) is not None:
        return build_sketch(frame, spec, roles, expand=lambda batches: batches)
    parts = list(plan.parts())
    tasks = max(min(len(parts), max(plan.size // _TASK_BYTES, _FEWEST_TASKS)), 1)

    def read_parts(numbers: Batches) -> Batches:
        for batch in numbers:
            for task in batch.column(0).to_pylist():
                for reader, part in parts[task::tasks]:
                    yield from reader.read(part)

    return build_sketch(spark.range(0, tasks, 1, tasks), spec, roles, expand=read_parts)


def _as_spark_parquet(spark: SparkSession, plan: Plan) -> DataFrame | None:
    """Spark's own scan, if all files are Parquet with the same plain columns."""
    layouts = set()
    for reader in plan.readers:
        source = reader.source
        if not isinstance(source, ParquetSource) or reader.constants:
            return None
        if not _PLAIN_PATH.fullmatch(str(source.file.path)):
            return None
        if len({name.lower() for name in source.names}) < len(source.names):
            return None
        columns = [(source.names[f.position], str(source.types[f.position])) for f in source.fields]
        for (name, kind), field in zip(columns, source.fields, strict=True):
            if "." in name or kind not in _SPARK_TYPES or kind.endswith("string") != field.is_op:
                return None
        layouts.add(tuple(columns))
    if len(layouts) != 1:
        return None
    [layout] = layouts
    schema = types.StructType(
        [types.StructField(name, _SPARK_TYPES[kind]) for name, kind in layout]
    )
    paths = [f"file://{reader.source.file.path}" for reader in plan.readers]
    # Recursive lookup keeps Spark from reading partition columns out of the paths.
    frame = spark.read.schema(schema).option("recursiveFileLookup", True).parquet(*paths)
    return frame.select([quoted(name).alias(f"c{at}") for at, (name, _) in enumerate(layout)])
