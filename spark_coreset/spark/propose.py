"""Proposes fields of a spec from a table. Only a Spark table needs pyspark."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.arguments import checked_scale
from spark_coreset.spaces.scale import ScaleSurvey
from spark_coreset.spaces.survey import GridSurvey
from spark_coreset.tables.checker import RowChecker, RowRules
from spark_coreset.tables.read import Reading
from spark_coreset.tables.roles import Batches, ColumnRoles
from spark_coreset.tables.sources import is_spark_frame
from spark_coreset.tables.tally import Tally

Survey = TypeVar("Survey", GridSurvey, ScaleSurvey)
#: One pass on some engine: it merges what a function makes of each share of a table's batches.
Fold = Callable[[Callable[[Batches], Any], Callable[[Any, Any], Any]], Any]

_ANY_ROWS = RowRules(counted=False)
_WEIGHED_ROWS = RowRules(weight_unit=None)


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
    new = partial(ScaleSurvey, kind)
    survey, _, tally = _read(table, new, _WEIGHED_ROWS, features, op, weight, handle_invalid)
    tally.report()
    return survey.proposal()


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
    survey, roles, _ = _read(df, GridSurvey, _ANY_ROWS, features, None, None, "skip")
    if scale is not None and survey.corners is not None:
        dim = survey.corners.shape[1]
        names = roles.features if len(roles.features) == dim else None
        scale = checked_scale(scale, dim, names)
    return survey.proposal(scale)


def measure_scale(fold: Fold, kind: str, roles: ColumnRoles, rules: RowRules) -> tuple[float, ...]:
    """`propose_scale` on any engine, for a caller that will sketch the same rows by `rules`."""
    rules = rules._replace(weight_unit=None)
    return _folded(fold, partial(ScaleSurvey, kind), roles, rules)[0].proposal()


def frame_fold(df: Any, roles: ColumnRoles) -> Fold:
    """A pass over a Spark DataFrame."""
    from spark_coreset.spark.columns import select_roles
    from spark_coreset.spark.transport import gather

    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Measure a table of its rows instead.")
    selected = select_roles(df, roles)
    return lambda work, merge: (gather(selected, work, merge) or [work(iter(()))])[0]


def _read(
    table: Any,
    new: Callable[[], Survey],
    rules: RowRules,
    features: str | Sequence[str] | None,
    op: str | None,
    weight: str | None,
    invalid: str,
) -> tuple[Survey, ColumnRoles, Tally]:
    if is_spark_frame(table):
        from spark_coreset.spark.columns import column_roles

        roles = column_roles(table, features, op, weight, invalid, counted=rules.counted)
        survey, tally = _folded(frame_fold(table, roles), new, roles, rules)
        return survey, roles, tally
    survey = new()
    reading = Reading(table, rules, features=features, op=op, weight=weight, handle_invalid=invalid)
    for block in reading:
        survey.add(block.rows, block.counts)
    return survey, reading.roles, reading.tally


def _folded(
    fold: Fold, new: Callable[[], Survey], roles: ColumnRoles, rules: RowRules
) -> tuple[Survey, Tally]:
    def work(batches: Batches) -> tuple[Survey, Tally]:
        survey, checker = new(), RowChecker(roles, rules)
        for block in checker.blocks(batches):
            survey.add(block.rows, block.counts)
        return survey, checker.tally

    def merge(total: tuple[Survey, Tally], other: tuple[Survey, Tally]) -> tuple[Survey, Tally]:
        total[1].absorb(other[1])
        return total[0].absorb(other[0]), total[1]

    survey, tally = fold(work, merge)
    tally.raise_if_failed()
    return survey, tally
