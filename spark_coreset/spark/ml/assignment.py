"""Measures a DataFrame's rows against fixed centres, on the executors."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F

from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import CoresetError
from spark_coreset.spaces.metrics import nearest
from spark_coreset.spark.columns import quoted, require_width, select_roles
from spark_coreset.spark.transport import gather
from spark_coreset.tables.checker import RowChecker, RowRules
from spark_coreset.tables.roles import Batches, ColumnRoles
from spark_coreset.tables.tally import Tally

_ASSIGNMENT = (
    types.StructType().add("cluster", types.IntegerType()).add("distance", types.DoubleType())
)
_NUMBERS = pa.list_(pa.float64())
_VECTOR = pa.struct(
    {"type": pa.int8(), "size": pa.int32(), "indices": pa.list_(pa.int32()), "values": _NUMBERS}
)


def is_scalar(kind: types.DataType) -> bool:
    """Whether a feature of this type is one number, and not an array or a vector."""
    return isinstance(kind, types.AtomicType)


def assignment(df: DataFrame, roles: ColumnRoles, solution: Solution) -> Column:
    """A struct of each row's `cluster` and `distance`. Only the features leave the JVM."""
    require_width(df, roles, solution.centers.shape[1])
    schema = df.schema
    features = [_plain_feature(name, schema[name].dataType) for name in roles.features]
    columns, arrow_types = zip(*features, strict=True)
    return _batch_udf(functools.partial(_assign, roles, solution), arrow_types)(*columns)


def exact_cost(df: DataFrame, roles: ColumnRoles, solution: Solution) -> tuple[float, Tally]:
    """The sum of each row's signed count times its distance, and what else the pass saw."""
    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Evaluate its batches, by foreachBatch.")
    require_width(df, roles, solution.centers.shape[1])
    measure = functools.partial(_partition_cost, roles, solution)
    total, terms = Tally(), []
    for tally, cost in gather(select_roles(df, roles), measure):
        total.absorb(tally)
        terms += cost
    total.raise_if_failed()
    return math.fsum(terms), total


def _plain_feature(name: str, kind: types.DataType) -> tuple[Column, pa.DataType]:
    """A feature in a form that pandas holds without a Python object for each value."""
    if is_scalar(kind):
        return quoted(name).cast("double"), pa.float64()
    if isinstance(kind, types.ArrayType):
        return quoted(name).cast("array<double>"), _NUMBERS
    return F.unwrap_udt(quoted(name)), _VECTOR


def _batch_udf(assign: Callable[..., pa.Array], kinds: Sequence[pa.DataType]) -> Any:
    """Spark has Arrow UDFs from 4.1. Before that, the batches go by way of pandas."""

    def on_arrow(*columns: pa.Array) -> pa.Array:
        return assign(columns)

    def on_pandas(*columns: Any) -> Any:
        assigned = assign(list(map(_from_pandas, columns, kinds)))
        return pa.RecordBatch.from_struct_array(assigned).to_pandas()

    on_arrow.__annotations__ = on_pandas.__annotations__ = {}  # or Spark would interpret them
    functions: Any = F  # pyspark's stubs know no struct result without a deprecated argument
    if hasattr(functions, "arrow_udf"):
        return functions.arrow_udf(on_arrow, _ASSIGNMENT)
    return functions.pandas_udf(on_pandas, _ASSIGNMENT)


def _from_pandas(column: Any, kind: pa.DataType) -> pa.Array:
    if kind != _VECTOR:
        return pa.Array.from_pandas(column, type=kind)
    parts = [pa.Array.from_pandas(column[field.name], type=field.type) for field in kind]
    return pa.StructArray.from_arrays(parts, fields=list(kind), mask=parts[0].is_null())


def _assign(roles: ColumnRoles, solution: Solution, columns: Sequence[pa.Array]) -> pa.Array:
    checker = RowChecker(roles, RowRules(solution.centers.shape[1], counted=False))
    clusters, distances = np.zeros(len(columns[0]), np.int32), np.full(len(columns[0]), np.nan)
    for block in checker.check(columns):
        kept = checker.tally.seen - len(block.kept) + np.flatnonzero(block.kept)
        distances[kept], clusters[kept] = nearest(block.rows, solution.centers, solution.metric)
    checker.tally.raise_if_failed()
    fields = [pa.array(values, mask=np.isnan(distances)) for values in (clusters, distances)]
    return pa.StructArray.from_arrays(fields, _ASSIGNMENT.names)


def _partition_cost(
    roles: ColumnRoles, solution: Solution, batches: Batches
) -> tuple[Tally, list[float]]:
    checker = RowChecker(roles, RowRules(solution.centers.shape[1]))
    cost: list[float] = []
    for block in checker.blocks(batches):
        distances = nearest(block.rows, solution.centers, solution.metric)[0]
        cost = _double_length_sum(cost + (block.counts * distances).tolist())
    return checker.tally, cost


def _double_length_sum(terms: list[float]) -> list[float]:
    """The sum and its rounding error, so that a far row that is deleted later swamps nothing."""
    total = math.fsum(terms)
    return [total, math.fsum([*terms, -total])]
