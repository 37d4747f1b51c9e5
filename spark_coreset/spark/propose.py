"""Proposes a spec's `bounds` and `resolution` from a table. Only a Spark table needs pyspark."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.survey import GridSurvey
from spark_coreset.tables.features import feature_matrix
from spark_coreset.tables.roles import Batches
from spark_coreset.tables.rows import any_rows

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def propose_grid(df: Any, features: str | Sequence[str] | None = None) -> dict[str, Any]:
    """`bounds` and `resolution` for a `SketchSpec` or a `KMedian`, from one pass over a table.

    The bounds leave a quarter of each column's range free on either side. With the default method,
    a later row outside them still counts, and still cancels when deleted; if many lie far outside,
    the query warns. The "signed" and "positive" methods refuse such a row.

    Sketches add only if their specs are equal, so propose once and keep the result.

    Args:
        df: A Spark DataFrame, a pandas frame or an array.
        features: The columns to use. By default, all.
    """
    names = None if features is None else [features] if isinstance(features, str) else [*features]
    if hasattr(type(df), "sparkSession"):
        return _on_executors(df, names)
    survey = GridSurvey()
    survey.add(any_rows(df, names))
    return survey.proposal()


def _on_executors(df: DataFrame, features: list[str] | None) -> dict[str, Any]:
    from spark_coreset.spark.columns import column_roles, select_roles
    from spark_coreset.spark.transport import gather

    roles = column_roles(df, features, None, None)
    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Propose a grid from a table of its rows.")

    def measure(batches: Batches) -> GridSurvey:
        survey = GridSurvey()
        for batch in batches:
            survey.add(feature_matrix(batch.columns, roles.features, None))
        return survey

    surveys = gather(select_roles(df, roles), measure, _merged)
    return (surveys[0] if surveys else GridSurvey()).proposal()


def _merged(total: GridSurvey, other: GridSurvey) -> GridSurvey:
    if other.corners is not None and other.sample is not None:
        total.absorb(other.corners, other.sample)
    return total
