"""Labels a DataFrame's rows. A small model stays inside the JVM, and any other is a UDF."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F

from spark_coreset.clustering.solution import Solution, rules_for
from spark_coreset.engines.labels import labelled_batch
from spark_coreset.spaces.preparation import PreparedColumn, unreadable
from spark_coreset.spark.columns import is_scalar, quoted
from spark_coreset.spark.jvm_labels import Label, is_faster, labelled_in_jvm
from spark_coreset.tables.checker import RowChecker
from spark_coreset.tables.roles import ColumnRoles

_MEASURED = types.StructType().add("label", types.IntegerType()).add("distance", types.DoubleType())
_NUMBERS = pa.list_(pa.float64())
_VECTOR = pa.struct(
    {"type": pa.int8(), "size": pa.int32(), "indices": pa.list_(pa.int32()), "values": _NUMBERS}
)


def with_labels(
    df: DataFrame,
    roles: ColumnRoles,
    solution: Solution,
    prediction: str | None = "prediction",
    distance: str | None = None,
    name: str | None = None,
) -> DataFrame:
    """`df` with whichever of the three columns is asked for. A skipped row gets nulls."""
    label = functools.partial(_label, roles, solution, bool(distance))
    labelled = labelled_in_jvm if is_faster(df, roles, solution) else _labelled_by_udf
    wider, number, length = labelled(df, roles, solution, label, bool(distance))

    outputs = []
    if prediction:
        # Tells later stages, such as an encoder, how many clusters there are. −1 is not one.
        nominal = {"ml_attr": {"type": "nominal", "num_vals": len(solution.centers)}}
        metadata = nominal if solution.outlier_radius is None else {}
        outputs.append(number.alias(prediction, metadata=metadata))
    if distance:
        outputs.append(length.alias(distance))
    if name:
        outputs.append(
            F.when(number >= 0, F.array(*map(F.lit, solution.names))[number]).alias(name)
        )
    return wider.select("*", *outputs).drop(*wider.columns[len(df.columns) :])


def _labelled_by_udf(
    df: DataFrame, roles: ColumnRoles, solution: Solution, label: Label, with_distance: bool
) -> tuple[DataFrame, Column, Column]:
    """Only the features leave the JVM, and only labels come back."""
    schema = df.schema
    if solution.prepare:
        pairs = zip(roles.features, solution.prepare.columns, strict=True)
        features = [_raw_feature(name, schema[name].dataType, column) for name, column in pairs]
    else:
        features = [_plain_feature(name, schema[name].dataType) for name in roles.features]
    columns, kinds = zip(*features, strict=True)
    found = _batch_udf(label, kinds, _MEASURED if with_distance else types.IntegerType())(*columns)
    return (df, found["label"], found["distance"]) if with_distance else (df, found, F.lit(None))


def _label(
    roles: ColumnRoles, solution: Solution, with_distances: bool, columns: Sequence[pa.Array]
) -> pa.Array:
    checker = RowChecker(roles, rules_for(solution))
    labels, distances, signs = labelled_batch(
        solution, checker, columns, with_distances=with_distances
    )
    mask = None if signs.all() else signs == 0
    if not with_distances:
        return pa.array(labels, mask=mask)
    fields = [pa.array(values, mask=mask) for values in (labels, distances)]
    return pa.StructArray.from_arrays(fields, _MEASURED.names)


def _plain_feature(name: str, kind: types.DataType) -> tuple[Column, pa.DataType]:
    """A feature in a form that pandas holds without a Python object for each value."""
    if is_scalar(kind):
        return quoted(name).cast("double"), pa.float64()
    if kind.simpleString() == "array<float>":
        return quoted(name), pa.list_(pa.float32())
    if isinstance(kind, types.ArrayType):
        return quoted(name).cast("array<double>"), _NUMBERS
    return F.unwrap_udt(quoted(name)), _VECTOR


def _raw_feature(
    name: str, kind: types.DataType, column: PreparedColumn
) -> tuple[Column, pa.DataType]:
    """As text or numbers: pandas would shift a time to the session's zone, and round a code."""
    if not is_scalar(kind):
        raise unreadable(name, kind.simpleString())
    if isinstance(kind, types.TimestampType):
        return F.date_format(quoted(name), "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXXXX"), pa.string()
    if isinstance(kind, types.DayTimeIntervalType):
        return quoted(name).cast("interval second").cast("decimal(20,6)").cast(
            "double"
        ), pa.float64()
    if isinstance(kind, types.NumericType) and not column.is_category:
        return _plain_feature(name, kind)
    return quoted(name).cast("string"), pa.string()


def _batch_udf(
    compute: Callable[..., pa.Array], kinds: Sequence[pa.DataType], result: types.DataType
) -> Any:
    """Spark has Arrow UDFs from 4.1. Before that, the batches go by way of pandas."""

    def on_arrow(*columns: pa.Array) -> pa.Array:
        return compute(columns)

    def on_pandas(*columns: Any) -> Any:
        found = compute(list(map(_from_pandas, columns, kinds)))
        is_struct = isinstance(found, pa.StructArray)
        return (pa.RecordBatch.from_struct_array(found) if is_struct else found).to_pandas()

    on_arrow.__annotations__ = on_pandas.__annotations__ = {}  # or Spark would interpret them
    functions: Any = F  # pyspark's stubs know no struct result without a deprecated argument
    if hasattr(functions, "arrow_udf"):
        return functions.arrow_udf(on_arrow, result)
    return functions.pandas_udf(on_pandas, result)


def _from_pandas(column: Any, kind: pa.DataType) -> pa.Array:
    if kind != _VECTOR:
        return pa.Array.from_pandas(column, type=kind)
    parts = [pa.Array.from_pandas(column[field.name], type=field.type) for field in kind]
    return pa.StructArray.from_arrays(parts, fields=list(kind), mask=parts[0].is_null())
