"""Leaves all but a frame's first ranks in the JVM, as `Table.thinned` asks."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from spark_coreset.spark.columns import PACKABLE, as_doubles, is_vector


def thinned_frame(df: DataFrame, features: Sequence[str], bits: int) -> DataFrame | None:
    """None if Python might read a feature as other doubles than the JVM casts it to."""
    kinds = {field.name: field.dataType for field in df.schema}
    if not all(_casts_alike(kinds[name]) for name in features):
        return None
    values = [as_doubles(name, kinds[name]) for name in features]
    return df.where(F.shiftrightunsigned(F.xxhash64(*values), 64 - bits) == 0)


def _casts_alike(kind: types.DataType) -> bool:
    item = kind.elementType if isinstance(kind, types.ArrayType) else kind
    return is_vector(kind) or isinstance(item, PACKABLE)
