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
from spark_coreset.sketches.builder import SketchBuilder
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spaces.metrics import nearest
from spark_coreset.spark.columns import known_width, quoted, select_roles
from spark_coreset.spark.transport import gather
from spark_coreset.support import limits
from spark_coreset.tables.features import feature_matrix, wrong_width
from spark_coreset.tables.roles import Batches, ColumnRoles
from spark_coreset.tables.tally import Tally

_SLICE_VALUES = 2**20  # a batch of sparse vectors may be huge once it is dense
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
    _check_width(df, roles, solution)
    schema = df.schema
    features = [_plain_feature(name, schema[name].dataType) for name in roles.features]
    columns, arrow_types = zip(*features, strict=True)
    return _batch_udf(functools.partial(_assign, roles, solution), arrow_types)(*columns)


def exact_cost(df: DataFrame, roles: ColumnRoles, solution: Solution) -> tuple[float, Tally]:
    """The sum of each row's signed count times its distance, and what else the pass saw."""
    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Evaluate its batches, by foreachBatch.")
    _check_width(df, roles, solution)
    measure = functools.partial(_partition_cost, roles, solution)
    total, terms = Tally(), []
    for tally, cost in gather(select_roles(df, roles), measure):
        total.absorb(tally)
        terms += cost
    total.raise_if_failed()
    return math.fsum(terms), total


def _check_width(df: DataFrame, roles: ColumnRoles, solution: Solution) -> None:
    width, dim = (
        known_width(select_roles(df, roles), len(roles.features)),
        solution.centers.shape[1],
    )
    if width not in (None, dim):
        raise wrong_width(roles.features, width, dim)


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
    length, dim = len(columns[0]), solution.centers.shape[1]
    clusters, distances = np.zeros(length, np.int32), np.full(length, np.nan)
    step = _SLICE_VALUES // dim
    for start in range(0, length, step):
        rows = feature_matrix([part.slice(start, step) for part in columns], roles.features, dim)
        valid = np.flatnonzero((np.abs(rows) <= limits.MAX_MAGNITUDE).all(axis=1))
        if len(valid) < len(rows):
            if not roles.skip_invalid:
                raise _invalid_row(roles.features)
            rows = rows[valid]
        found = nearest(rows, solution.centers, solution.metric)
        distances[start + valid], clusters[start + valid] = found
    fields = [pa.array(values, mask=np.isnan(distances)) for values in (clusters, distances)]
    return pa.StructArray.from_arrays(fields, _ASSIGNMENT.names)


def _invalid_row(features: Sequence[str]) -> CoresetError:
    return CoresetError(
        f"The features {list(features)!r:.200} are null, NaN, infinite or beyond "
        f"{limits.MAX_MAGNITUDE:g} in a row, so it has no nearest centre. Drop or fill such rows, "
        'or give them a null prediction with model.setHandleInvalid("skip").'
    )


def _partition_cost(
    roles: ColumnRoles, solution: Solution, batches: Batches
) -> tuple[Tally, list[float]]:
    # It only checks rows, so its spec is the smallest of this width.
    checker = SketchBuilder(SketchSpec(solution.centers.shape[1], k=1, epsilon=0.5), roles)
    cost: list[float] = []
    for batch in batches:
        for part in checker.checked(batch):
            distances = nearest(part.rows, solution.centers, solution.metric)[0]
            cost = _double_length_sum(cost + (part.counts * distances).tolist())
    return checker.tally, cost


def _double_length_sum(terms: list[float]) -> list[float]:
    """The sum and its rounding error, so that a far row that is deleted later swamps nothing."""
    total = math.fsum(terms)
    return [total, math.fsum([*terms, -total])]
