"""Puts a comparison together from two coresets and the rows in which their tables differ."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from spark_coreset.clustering.change import totals
from spark_coreset.clustering.change.comparison import Comparison
from spark_coreset.clustering.change.following import repeated
from spark_coreset.clustering.change.new_groups import NewGroup, new_groups
from spark_coreset.clustering.change.shifts import Shift, shifts
from spark_coreset.clustering.change.totals import Sample
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.limits import TOLERANCE
from spark_coreset.clustering.names import OUTLIERS
from spark_coreset.clustering.noise import SamplingNoise
from spark_coreset.clustering.request import Request
from spark_coreset.clustering.solution import Solution, labelled, request_of, space_for
from spark_coreset.clustering.solvers.outliers import trimmed
from spark_coreset.display.change import Scene
from spark_coreset.display.html import short_text, told_apart
from spark_coreset.errors import BreachWarning, CoresetWarning, warn
from spark_coreset.spaces.prepared.space import Prepared
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Rows

if TYPE_CHECKING:
    import pandas as pd

#: Every error is this many standard deviations, for an interval of 95%.
_REACH = NormalDist().inv_cdf(0.975)
_EXAMPLES, _SHIFTS_IN_WORDS = 3, 3


def compared(
    before: Coreset,
    after: Coreset,
    changed: tuple[Floats, Floats, Floats],
    solution: Solution,
    *,
    is_exact: bool,
) -> Comparison:
    """`changed` has the rows of after − before that could be read, their weights and chances."""
    solution = _for_points_of(after, solution)
    k, space, names = len(solution.centers), space_for(solution), after._problem(None).names
    rows, weights, chances = changed
    changes = _sample(solution, rows, weights / chances, (weights / chances) ** 2 * (1 - chances))
    (old, old_sizes), (new, new_sizes) = (_sized(solution, side) for side in (before, after))
    pair = totals.Pair(old, new)
    sizes = totals.changed_sizes(pair, old_sizes, new_sizes, changes)
    _warn_of_outgrown_limits(solution, sizes.after)

    def as_described(rows: Rows, cluster: int) -> Floats:
        rows = np.asarray(rows, np.float64)
        if space.is_places:  # so that no cluster is cut at the date line
            turns = np.round((rows[:, 1] - solution.centers[cluster, 1]) / 360)
            return np.column_stack([rows[:, 0], rows[:, 1] - 360 * turns])
        if isinstance(space, Prepared):
            return space.averageable(rows)
        return space.restore(space.embed(rows)) if space.is_directions else rows

    moved = list(shifts(pair, changes, sizes, k, as_described))
    inserted = changes.where(changes.weights > 0)
    had, came = (side._replace(rows=space.embed(side.rows)) for side in (old, inserted))
    groups = new_groups(had, came, space.embed(solution.centers), after._seed)
    places = _centers_of(groups, inserted, space)
    averaged = space.averageable_names() if isinstance(space, Prepared) else names
    return Comparison(
        clusters=_clusters_frame(solution, sizes, moved, averaged),
        shifts=_shifts_frame(solution, moved, averaged),
        excess_cost=_excess_cost(after, solution),
        new_groups=space.frame(places, names, size=np.array([group.size for group in groups])),
        examples=_examples_frame(groups, inserted.rows, names, space),
        exact=is_exact,
        _scene=Scene(
            old.rows, old.weights, rows, changes.weights, solution.centers, places, names, space
        ),
    )


def _for_points_of(coreset: Coreset, solution: Solution) -> Solution:
    """With its columns in the coreset's order. Decoded rows lie farther out than the true ones,
    so for them the outliers' radius grows to match."""
    solution = replace(solution, centers=coreset._centers_of(solution))
    if coreset._blur is None or solution.outlier_radius is None or not len(coreset):
        return solution
    true = coreset._problem(solution.metric).nearest(solution.centers)[0]
    decoded = labelled(solution, coreset.points)[0][true <= solution.outlier_radius]
    return replace(solution, outlier_radius=float(decoded.max(initial=solution.outlier_radius)))


def _sample(solution: Solution, rows: Floats, weights: Floats, variances: Floats) -> Sample:
    labels = labelled(solution, rows)[1]
    return Sample(rows, weights, variances, np.where(labels < 0, len(solution.centers), labels))


def _sized(solution: Solution, coreset: Coreset) -> tuple[Sample, totals.Estimate]:
    noise = coreset._noise if isinstance(coreset._noise, SamplingNoise) else None
    variances = noise.variances if noise else np.zeros(len(coreset))
    sample = _sample(solution, coreset.points, coreset.weights, variances)
    return sample, totals.sizes_of(sample, noise, len(solution.centers) + 1)


def _warn_of_outgrown_limits(solution: Solution, sizes: totals.Estimate) -> None:
    """Old centres that break their limits can cost no more than fresh ones that keep them."""
    if solution.limits is None:
        return
    limits = replace(solution.limits, total=float(sizes.values.sum()))
    loads, margins = sizes.values[:-1], _REACH * sizes.variances[:-1] ** 0.5
    is_over = loads - margins > limits.most * (1 + TOLERANCE)
    is_under = loads + margins < limits.least * (1 - TOLERANCE)
    if outside := [solution.names[at] for at in np.flatnonzero(is_over | is_under)]:
        warn(
            f"Under the old centres and prices, the size of {short_text(outside)} is now outside "
            "its limits, which the excess cost does not show. Solve again with the limits.",
            BreachWarning,
        )


def _excess_cost(coreset: Coreset, solution: Solution) -> float:
    """The fresh solution is asked for what the old one was, but with no slack."""
    if not len(coreset):
        return 0.0

    def quietly(request: Request) -> Solution:
        with warnings.catch_warnings():  # they are of a solution that nobody sees
            warnings.simplefilter("ignore", CoresetWarning)
            return coreset._solved(request)

    start, purpose = solution.centers, "the fresh centres behind the excess cost"
    asked = replace(request_of(solution), slack=0.0, max_iter=None, tol=None, initial_centers=start)
    fresh = repeated(quietly, asked, purpose, k=len(start)).cost
    distances = coreset._problem(solution.metric).labelled(solution)[0]
    paid = float(trimmed(distances, coreset.weights, asked.outliers) @ distances)
    if paid <= fresh:
        return 0.0
    return paid / fresh - 1 if fresh else math.inf


def _centers_of(groups: list[NewGroup], inserted: Sample, space: Space) -> Floats:
    if not groups:
        return inserted.rows[:0]
    labels = np.full(len(inserted.rows), -1)
    for number, group in enumerate(groups):
        labels[group.rows] = number
    centers = space.restore(np.array([group.center for group in groups]))
    centers = space.completed(centers, inserted.rows, inserted.weights, labels)
    for center, group in zip(centers, groups, strict=True):  # a gap is not to be shown as a median
        gaps = np.isnan(inserted.rows[group.rows])
        center[np.average(gaps, 0, inserted.weights[group.rows]) > 0.5] = np.nan
    return centers


def _clusters_frame(
    solution: Solution, sizes: totals.Sizes, moved: list[Shift], columns: Sequence[str]
) -> pd.DataFrame:
    import pandas as pd

    words: list[list[str]] = [[] for _ in sizes.net.values]
    for shift in moved:
        old, new = told_apart(shift.before, shift.after)
        words[shift.cluster].append(f"{columns[shift.column]} from {old} to {new}")
    estimates = dict(zip(("before", "after", "added", "removed", "change"), sizes, strict=True))
    frame = pd.DataFrame(
        {
            "name": [*solution.names, OUTLIERS],
            **{name: each.values for name, each in estimates.items()},
            **{f"{name}_error": _REACH * each.variances**0.5 for name, each in estimates.items()},
            "shifted": ["; ".join(some[:_SHIFTS_IN_WORDS]) for some in words],
        },
        index=pd.Index([*range(len(solution.centers)), -1], name="cluster"),
    )
    return frame if solution.outlier_radius is not None else frame.drop(index=-1)


def _shifts_frame(solution: Solution, moved: list[Shift], columns: Sequence[str]) -> pd.DataFrame:
    import pandas as pd

    lines = [
        (cluster, solution.names[cluster], columns[column], old, new, _REACH * deviation)
        for cluster, column, old, new, deviation in moved
    ]
    return pd.DataFrame(lines, columns=["cluster", "name", "column", "before", "after", "error"])


def _examples_frame(
    groups: list[NewGroup], rows: Rows, columns: Sequence[str], space: Space
) -> pd.DataFrame:
    chosen = [(number, row) for number, g in enumerate(groups) for row in g.rows[:_EXAMPLES]]
    numbers, positions = np.array(chosen, np.int64).reshape(-1, 2).T
    return space.frame(np.asarray(rows[positions], np.float64), columns, group=numbers)
