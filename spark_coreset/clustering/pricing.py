"""The rule of prices: a row goes to the centre of least distance plus price.

Whether it is an outlier is settled before that, by its nearest centre, so no price makes one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spark_coreset.spaces.metrics import DOUBT, Metric, Ruler, handicaps
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Ints, Rows

_BLOCK = 1 << 18


def at_prices(
    points: Floats, centers: Floats, metric: Metric, prices: Floats
) -> tuple[Floats, Ints, Floats]:
    """The true distance to each vector's centre, its number, and its lead over the next."""
    distances, leads = np.empty(len(points)), np.empty(len(points))
    owners = np.empty(len(points), np.int64)
    for part in _parts(len(points), max(centers.shape)):
        block, lines = points[part], np.arange(len(points[part]))
        scores = distance_table(block, centers, metric) + prices
        best = scores.argmin(axis=1)
        least = scores[lines, best]
        scores[lines, best] = np.inf
        # A lone centre has no rival, and any lead will do.
        leads[part] = scores[lines, scores.argmin(axis=1)] - least if len(centers) > 1 else 1
        if len(close := np.flatnonzero(leads[part] <= DOUBT * (least + np.abs(prices).max()))):
            exact = np.column_stack([metric.between(block[close], center) for center in centers])
            best[close] = ((exact + (prices - prices.min())) * handicaps(len(prices))).argmin(1)
        distances[part], owners[part] = metric.between(block, centers[best]), best
    return distances, owners, leads


def apply_prices(
    rows: Rows,
    centers: Floats,
    space: Space,
    metric: Metric,
    prices: Floats | None,
    distances: Floats,
    labels: Ints,
) -> None:
    """Changes the `distances` and `labels` that rows have at their nearest centres."""
    if prices is None:
        return
    # A row whose nearest centre is also a cheapest one stays.
    movable = np.flatnonzero((labels >= 0) & (prices[labels] > prices.min()))
    vectors = space.embed(centers)
    for part in _parts(len(movable), rows.shape[1]):
        some = movable[part]
        found, owners, _ = at_prices(space.embed(rows[some]), vectors, metric, prices)
        moved = owners != labels[some]
        distances[some[moved]], labels[some[moved]] = found[moved], owners[moved]


def distance_table(points: Floats, centers: Floats, metric: Metric) -> Floats:
    """Each vector's distance to each centre, one row a vector."""
    return np.ascontiguousarray(Ruler(points, metric, centers).table(centers).T)


def _parts(count: int, width: int) -> Iterator[slice]:
    step = _BLOCK // width + 1
    return (slice(start, start + step) for start in range(0, count, step))
