"""Proposes a spec's `bounds` and `resolution` from a table. Only a Spark table needs pyspark."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.survey import GridSurvey
from spark_coreset.tables.features import feature_matrix
from spark_coreset.tables.roles import Batches
from spark_coreset.tables.rows import any_rows

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_PARTS = "width int, corners binary, sample binary, error string"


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

    roles = column_roles(df, features, None, None)
    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Propose a grid from a table of its rows.")

    def measure(batches: Batches) -> Batches:
        survey, error = GridSurvey(), ""
        for batch in batches:
            try:
                survey.add(feature_matrix(batch.columns, roles.features, None))
            except CoresetError as refusal:
                error = str(refusal)
        corners = np.empty((2, 0)) if survey.corners is None else survey.corners
        sample = b"" if survey.sample is None else survey.sample.tobytes()
        fields = [np.array(corners.shape[1:], np.int32), [corners.tobytes()], [sample], [error]]
        yield pa.record_batch(fields, names=["width", "corners", "sample", "error"])

    parts = select_roles(df, roles).mapInArrow(measure, _PARTS).repartition(1)
    answers = parts.mapInArrow(_combine, "answer string").collect()
    answer = json.loads(answers[0].answer) if answers else GridSurvey().proposal()
    if isinstance(answer, str):
        raise CoresetError(answer)
    return {**answer, "bounds": tuple(map(tuple, answer["bounds"]))}


def _combine(batches: Batches) -> Batches:
    """Answers with the proposal, or with the reason why there is none."""
    survey = GridSurvey()
    answer: dict[str, Any] | str
    try:
        for part in (part for batch in batches for part in batch.to_pylist()):
            if part["error"]:
                raise CoresetError(part["error"])
            if width := part["width"]:
                arrays = (np.frombuffer(part[name]) for name in ("corners", "sample"))
                survey.absorb(*(array.reshape(-1, width) for array in arrays))
        answer = survey.proposal()
    except CoresetError as error:
        answer = str(error)
    yield pa.record_batch([[json.dumps(answer)]], names=["answer"])
