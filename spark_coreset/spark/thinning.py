"""Leaves all but a frame's first ranks in the JVM, as `Table.thinned` asks."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F

from spark_coreset.spark.columns import PACKABLE, is_vector, quoted


def thinned_frame(df: DataFrame, features: Sequence[str], bits: int) -> DataFrame | None:
    """None if Python might read a feature as other doubles than the JVM casts it to."""
    kinds, values = {field.name: field.dataType for field in df.schema}, []
    for name in features:
        if (value := _as_doubles(quoted(name), kinds[name])) is None:
            return None
        values.append(value)
    return df.where(F.shiftrightunsigned(F.xxhash64(*values), 64 - bits) == 0)


def _as_doubles(column: Column, kind: types.DataType) -> Column | None:
    if is_vector(kind):
        from pyspark.ml.functions import vector_to_array  # slow to import

        return F.when(column.isNotNull(), vector_to_array(column))  # it refuses a null
    if isinstance(kind, types.ArrayType):
        return column.cast("array<double>") if isinstance(kind.elementType, PACKABLE) else None
    return column.cast("double") if isinstance(kind, PACKABLE) else None
