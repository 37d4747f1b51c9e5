"""Proposes a spec's `bounds` and `resolution` from a table. Only a Spark table needs pyspark."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.survey import GridSurvey
from spark_coreset.tables.checker import Checked, RowChecker, RowRules
from spark_coreset.tables.read import Reading
from spark_coreset.tables.roles import Batches
from spark_coreset.tables.sources import is_spark_frame

_ANY_ROWS = RowRules(counted=False)


def propose_grid(df: Any, features: str | Sequence[str] | None = None) -> dict[str, Any]:
    """`bounds` and `resolution` for a `SketchSpec` or a `KMedian`, from one pass over a table.

    The bounds leave a quarter of each column's range free on either side. With the default method,
    a later row outside them still counts, and still cancels when deleted; if many lie far outside,
    the query warns. The "signed" and "positive" methods refuse such a row.

    Sketches add only if their specs are equal, so propose once and keep the result.

    Args:
        df: A Spark DataFrame, or any table that `Sketch.update` takes.
        features: The columns to use. By default, all.
    """
    if not is_spark_frame(df):
        reading = Reading(df, _ANY_ROWS, features=features, handle_invalid="skip")
        return _surveyed(reading).proposal()

    from spark_coreset.spark.columns import column_roles, select_roles
    from spark_coreset.spark.transport import gather

    roles = column_roles(df, features, None, None, "skip", counted=False)
    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Propose a grid from a table of its rows.")

    def measure(batches: Batches) -> GridSurvey:
        return _surveyed(RowChecker(roles, _ANY_ROWS).blocks(batches))

    surveys = gather(select_roles(df, roles), measure, GridSurvey.absorb)
    return (surveys[0] if surveys else GridSurvey()).proposal()


def _surveyed(blocks: Iterable[Checked]) -> GridSurvey:
    survey = GridSurvey()
    for block in blocks:
        survey.add(block.rows)
    return survey
