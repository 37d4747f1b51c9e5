"""Corrects prices by passes over a whole table, until its exact loads keep to the limits.

A pass gives each cluster's exact size, and a sample of the rows near the borders. The next prices
are that sample's, so a pass leaves only the error in the sample's count of the rows that move.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_coreset.clustering.limits import TOLERANCE, Limits, amount, bounds_of, warn_of_breach
from spark_coreset.clustering.passes.refinement import Sums, Trial, require_same_weight
from spark_coreset.clustering.pricing import distance_table
from spark_coreset.clustering.solvers.limited.bounds import Bounds
from spark_coreset.clustering.solvers.limited.prices import prices_for
from spark_coreset.clustering.solvers.solver import distinct_rows
from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Floats

#: Moving centres disturbs the loads, so this many last steps only correct prices.
_SETTLING_STEPS = 2
#: A sample's prices aim this far inside the limits, so that its error seldom ends outside them.
_INSIDE = 5e-4
#: In mean distances. Without it, a region of tied rows would fill the whole sample.
_LEAST_LEAD = 1e-3


class Repriced(NamedTuple):
    centers: Floats
    sizes: Floats
    cost: float
    prices: Floats | None
    limits: Limits


def repriced(
    one_pass: Callable[[Trial], Sums],
    start: Trial,
    steps: int,
    limits: Limits,
    is_tied: bool,
    mean_distance: float,
) -> Repriced:
    """Of up to `steps` + 1 passes, the one that is least outside the limits, and then cheapest."""
    least_lead = _LEAST_LEAD * (abs(mean_distance) or 1)
    trial = replace(start, moving=steps > 0 and not is_tied, least_lead=least_lead)
    sums = one_pass(trial)
    total = require_same_weight(sums, None)
    limits = replace(limits, total=total, errors=np.zeros(len(start.centers)))
    bounds, stride = bounds_of(limits), 1.0
    if start.radius is None and bounds.most.sum() < total * (1 - 1e-9):
        raise CoresetError(
            f"The clusters can hold {amount(bounds.most.sum())} in all, but this table weighs "
            f"{amount(total)}. Solve again with a larger capacity, or a larger k."
        )

    def rank(sums: Sums) -> tuple[float, float]:
        strays = sums.sizes[-1] * (start.radius or 0)
        return bounds.worst(sums.sizes[:-1]), math.fsum(sums.costs) + strays

    best = trial, sums
    for steps_left in reversed(range(steps)):
        assert sums.borders is not None
        is_met = not rank(sums)[0]
        may_move = is_met or sums.borders.is_whole or steps_left >= _SETTLING_STEPS
        centers = trial.moved(sums, stride) if trial.moving and may_move else trial.centers
        is_still = np.array_equal(centers, trial.centers, equal_nan=True)
        prices = _next_prices(trial, sums, centers, bounds)
        if is_still and (is_met or (prices == trial.prices).all()):
            break
        trial, before = replace(trial, centers=centers, prices=prices), rank(sums)
        sums = one_pass(trial)
        require_same_weight(sums, total)
        if is_met and rank(sums)[1] >= before[1]:
            stride /= 2
        best = (trial, sums) if rank(sums) < rank(best[1]) else best
    trial, sums = best
    _warn_of_breach(trial, sums, limits)
    cost = max(math.fsum(sums.costs), 0.0)
    return Repriced(trial.centers.copy(), sums.sizes[:-1].copy(), cost, trial.prices, limits)


def _next_prices(trial: Trial, sums: Sums, centers: Floats, bounds: Bounds) -> Floats:
    assert sums.borders is not None
    space, sizes = trial.space, sums.sizes[:-1]
    points, weights = sums.borders.standing_for(space.embed(trial.centers), sizes)
    kept, weights = distinct_rows(points, weights)
    points, weights = points[kept[weights > 0]], weights[weights > 0]
    if not len(points):
        return np.zeros(len(centers))
    inside = Bounds(bounds.least * (1 + _INSIDE), bounds.most * (1 - _INSIDE))
    if not sums.borders.is_whole and inside.can_hold(weights.sum()):
        bounds = inside
    table = distance_table(points, space.embed(centers), space.metric(trial.metric))
    return prices_for(table, weights, bounds, trial.prices)


def _warn_of_breach(trial: Trial, sums: Sums, limits: Limits) -> None:
    borders = sums.borders
    assert borders is not None
    kept, weights = distinct_rows(borders.points, borders.weights)
    rows = trial.space.restore(borders.points[kept])
    cure = "Refine with more steps, or loosen the limits."
    tolerance = 0 if borders.is_whole else TOLERANCE
    sample = rows, weights, borders.owners[kept]
    warn_of_breach(limits, sums.sizes[:-1], tolerance, *sample, trial.space, cure)
