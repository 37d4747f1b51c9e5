"""Removes negative weights, under which a centre could gain by running away from points."""

from __future__ import annotations

import numpy as np

from spark_coreset.clustering.solvers.solver import distinct_rows
from spark_coreset.spaces.metrics import EUCLIDEAN, Ruler
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Rows


def without_negatives(rows: Rows, weights: Floats, space: Space) -> tuple[Rows, Floats]:
    """Moves each negative weight onto the nearest positive points. The total must be positive.

    A point that is overdrawn passes the rest on from the place where the debt began, so no debt
    travels farther than it must. Each round clears all debts or empties a point.
    """
    points = space.embed(rows)
    kept, weights = distinct_rows(points, weights)
    points, rows = points[kept], rows[kept[weights > 0]]
    ruler, debts = Ruler(points[weights < 0], EUCLIDEAN, points), -weights[weights < 0]
    points, weights = points[weights > 0], weights[weights > 0]
    while debts.any() and weights.any():
        debtors, payers = debts.nonzero()[0], weights.nonzero()[0]
        owners = payers[ruler.nearest(points[payers], debtors)[1]]
        asked = np.bincount(owners, debts[debtors], len(points))
        debts[debtors] *= np.maximum(1 - weights[owners] / asked[owners], 0)
        weights = np.maximum(weights - asked, 0)
    return rows[weights > 0], weights[weights > 0]
