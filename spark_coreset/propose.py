"""Proposes a spec, or some of its fields, from a table. Only a Spark table needs pyspark."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.opening import open_table
from spark_coreset.sketches.proposal import SPEC_FIELDS, Proposal
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.sketches.suiting import suited
from spark_coreset.spaces.arguments import checked_scale
from spark_coreset.spaces.scale import ScaleSurvey
from spark_coreset.spaces.survey import GridSurvey
from spark_coreset.tables.checker import Decoder, RowRules
from spark_coreset.tables.names import value_labels
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.table import Blocks, Table, surveyed
from spark_coreset.tables.weights import with_weight_unit

_ANY_ROWS = RowRules(counted=False)
_ONLY_WEIGHTS = RowRules(decoder=Decoder(lambda columns, _: (np.zeros((len(columns[0]), 1)), {})))
_WEIGHED_ROWS = RowRules(weight_unit=None)


def propose_spec(
    table: Any,
    k: int | str,
    *,
    columns: str | Sequence[str] | None = None,
    metric: str | float | None = None,
    scale: Any = None,
    op: str | None = None,
    weight: str | None = None,
    handle_invalid: str = "error",
    medoids: bool = False,
    prepare: Any = None,
    column_weights: Any = None,
    compact: bool = False,
    **fields: Any,
) -> SketchSpec:
    """Makes the spec that the estimators and the commands would make for a table.

    It then tries a small sketch of the table. Where the usual code or grid would miss `epsilon`,
    and those would only warn, it takes a finer `dtype` or measures `bounds` and `resolution`.

    That is two passes, and one more for a scale, a grid or the weights of raw columns. `compact`
    takes the place of the trial, unless rows are coded. The result does not depend on the order of
    the rows or on their partitioning. Sketches add only if their specs are equal, so keep it.

    Args:
        table: A Spark DataFrame, or any table that `Sketch.update` takes and can read again.
        k: The most clusters that will be asked for, or "auto" to leave room for 20.
        columns: The features. By default, all columns but `op` and `weight`.
        metric: The distance that will be asked for, which decides the space.
        scale: "standard" or "robust", as for `propose_scale`, or one number a column.
        op: A column that says insert or delete.
        weight: A column of weights. If they have fractions, a `weight_unit` is chosen for them.
        handle_invalid: "skip" leaves out rows with a null, NaN or infinite value.
        medoids: Keeps rows exactly, as medoids need. Otherwise wide cosine rows are kept as codes.
        prepare: "auto" takes raw columns. It gives each a kind, leaves out ids and free text, and
            logs what it chose. A mapping gives some columns their kinds: "number", "log", "time",
            "category", or "skip" to leave one out.
        column_weights: By name, what to multiply a prepared column's differences by. A column of
            weight 0 only describes the clusters. It implies `prepare="auto"`.
        compact: Measures a coarse grid and `min_rows` on a sample, for a smaller and faster sketch.
            Any of `bounds`, `resolution` and `min_rows` that you give is kept.
        fields: Any of the spec's `seed`, `epsilon`, `method`, `bounds`, `resolution`, `dtype`,
            `weight_unit` and `min_rows`.

    Returns:
        A spec, which names its columns if the table does.

    Raises:
        CoresetError: If a column is missing, a row is invalid, no row is valid, or the settings
            contradict each other.

    Example:
        spec = propose_spec(customers, k=8, columns=["age", "spend"], scale="robust")
    """
    if unknown := fields.keys() - {*SPEC_FIELDS}:
        raise TypeError(f"propose_spec() got an unexpected keyword argument {min(unknown)!r}")
    fields |= {"prepare": prepare, "column_weights": column_weights, "compact": compact}
    proposal = Proposal(k, metric=metric, medoids=medoids, scale=scale, **fields)
    opened = open_table(table, proposal.rules, Reading.of(columns, op, weight, handle_invalid))
    if opened.roles.is_raw:
        trial = proposal.spec(1)  # refuses what does not go together before any pass
        if opened.roles.weight:
            unit, _ = with_weight_unit(partial(_widths, opened), proposal.weight_unit)
            proposal = replace(proposal, weight_unit=unit)
        return proposal.measured(opened, trial).spec(1)
    unit, widths = with_weight_unit(partial(_widths, opened), proposal.weight_unit)
    opened.tally.report()
    if not widths:
        raise CoresetError("The table has no valid row to propose a spec from. Give it one.")
    features, labels = opened.roles.features, None
    if opened.names is not None:
        is_packed = len(widths) < len(features)  # as only plain numbers are
        lists = [None] * len(features) if is_packed else [w if w > 1 else None for w in widths]
        labels = value_labels(features, lists)
    proposal = replace(proposal, weight_unit=unit)
    spec = proposal.measured(opened, proposal.spec(sum(widths), labels)).spec(sum(widths), labels)
    return suited(spec, opened, proposal.given())


def propose_scale(
    table: Any,
    kind: str = "standard",
    features: str | Sequence[str] | None = None,
    *,
    op: str | None = None,
    weight: str | None = None,
    handle_invalid: str = "error",
) -> tuple[float, ...]:
    """Measures a `scale` for a `SketchSpec`, which puts columns in mixed units on one footing.

    It makes one pass. The result does not depend, to the last bit, on the order of the rows or on
    their partitioning. Sketches add only if their specs are equal, so measure once and keep it.

    Args:
        table: A Spark DataFrame, or any table that `Sketch.update` takes.
        kind: "standard" is each column's standard deviation. "robust" is its interquartile range,
            which wild values do not move; where that is 0, as in a column of mostly zeros, the
            standard deviation stands in. A constant column gets 1.
        features: The columns, in the spec's order. By default, all but `op` and `weight`.
        op: A column that says insert or delete.
        weight: A column of weights, which may have fractions. A negative one deletes.
        handle_invalid: "skip" leaves out rows with a null, NaN or infinite value.

    Returns:
        One positive number for each column.

    Raises:
        CoresetError: If `kind` is unknown, a column is missing, a row is invalid, or no row is
            left once the deletes are taken off.

    Example:
        spec = SketchSpec(dim=3, k=20, scale=propose_scale(table, "standard"))
    """
    ScaleSurvey(kind)  # refuses an unknown kind before any job runs
    opened = open_table(table, _WEIGHED_ROWS, Reading.of(features, op, weight, handle_invalid))
    survey = surveyed(opened, partial(ScaleSurvey, kind), _WEIGHED_ROWS)
    opened.tally.report()
    return survey.proposal(opened.roles.features)


def propose_grid(
    df: Any, features: str | Sequence[str] | None = None, *, scale: Sequence[float] | None = None
) -> dict[str, Any]:
    """Measures `bounds` and `resolution` for a `SketchSpec` or a `KMedian`, in one pass.

    The bounds leave a quarter of each column's range free on either side. With the default method,
    a later row outside them still counts, and still cancels when deleted; if many lie far outside,
    the query warns. The "signed" and "positive" methods refuse such a row.

    Sketches add only if their specs are equal, so propose once and keep the result.

    Args:
        df: A Spark DataFrame, or any table that `Sketch.update` takes. Invalid rows are left out.
        features: The columns to use. By default, all.
        scale: The spec's scale, if it has one, since that decides which rows lie close.

    Returns:
        Those two arguments, by name and in the table's own units.

    Raises:
        CoresetError: If a column is missing, no row is valid, or the scale does not fit.
    """
    opened = open_table(df, _ANY_ROWS, Reading.of(features, handle_invalid="skip"))
    survey, roles = surveyed(opened, GridSurvey, _ANY_ROWS), opened.roles
    if scale is not None and survey.corners is not None:
        dim = survey.corners.shape[1]
        names = roles.features if len(roles.features) == dim else None
        scale = checked_scale(scale, dim, names)
    return survey.proposal(scale)


def _widths(table: Table, unit: float) -> tuple[float, Sequence[int]]:
    """`unit`, once it is seen to hold every weight, and the width of each feature column."""

    def work(blocks: Blocks) -> Sequence[int]:
        return max((block.widths for block in blocks if len(block.rows)), key=len, default=())

    rules = _ONLY_WEIGHTS if table.roles.is_raw else RowRules()
    return unit, table.fold(
        rules._replace(weight_unit=unit), work, lambda a, b: a or b, is_small=True
    )
