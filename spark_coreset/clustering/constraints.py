"""A request's fixed centres and limits, in the user's units, as the solver needs them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_coreset.clustering.answers.loads import size_errors
from spark_coreset.clustering.limits import Limits, bounds_of
from spark_coreset.clustering.noise import SamplingNoise
from spark_coreset.clustering.pricing import at_prices, distance_table
from spark_coreset.clustering.request import Request
from spark_coreset.clustering.solvers.effort import Stopping
from spark_coreset.clustering.solvers.limited.bounds import Bounds
from spark_coreset.clustering.solvers.limited.placing import Placing
from spark_coreset.clustering.solvers.limited.prices import prices_for
from spark_coreset.clustering.solvers.solver import distinct_rows
from spark_coreset.spaces.metrics import Metric, nearest
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Ints, Rows

#: What the cost may rise by, to mend a slight breach that whole points leave. `refine` pays any.
_THRIFT = 0.004
#: Prices aim inside a limit if this many standard errors would break it by more than this share.
_LIKELY, _ROUGHLY = 2.5, 0.045


@dataclass(frozen=True, eq=False)
class Constraints:
    """The request is checked, and its tables are arrays. `points` are the `rows` as vectors."""

    request: Request
    rows: Rows
    points: Rows
    total: float
    space: Space
    metric: Metric

    def placed(
        self, weights: Floats, k: int, seed: int, start: Floats | None, stopping: Stopping
    ) -> tuple[Floats, Ints | None]:
        """The centres, and their positions among any candidates, as in `Solution.sites`."""
        request, fixed, count = self.request, self.space.embed(self._fixed), len(self._fixed)
        kept, weights = distinct_rows(self.points, weights)
        points = np.asarray(self.points[kept], np.float64)
        placing = Placing(points, weights, k, self.metric, seed, fixed, stopping)
        earlier = None if start is None else self.space.embed(start)
        if request.candidates is None and not request.medoids:
            free = placing.free(bounds_of(self.limits(k)), earlier)[count:]
            return np.concatenate([self._fixed, self.space.restore(free)]), None

        rows = np.asarray(self.rows[kept] if request.medoids else request.candidates, np.float64)
        rows, limits = np.concatenate([self._fixed, rows]), self.limits(count + len(rows))
        sites, bounds = self.space.embed(rows), bounds_of(limits)
        # Of sites at one place, a fixed one is offered, or else the roomiest.
        order = np.r_[:count, count + np.argsort(-limits.capacities[count:], kind="stable")]
        order = order[limits.capacities[order] >= bounds.least[order] * (1 - 1e-9)]
        offered = np.sort(order[distinct_rows(sites[order], np.ones(len(order)))[0]])
        chosen = offered[placing.on_sites(sites[offered], bounds[offered], earlier)]
        if request.medoids:
            return rows[chosen], None
        distances, twins = nearest(fixed, sites[count:])
        return rows[chosen], np.r_[np.where(distances == 0, twins, -1), chosen[count:] - count]

    def limits(self, k: int, sites: Ints | None = None) -> Limits:
        """For the fixed centres and then these candidates, or else the first k that are listed."""
        request, count = self.request, len(self._fixed)
        listed = np.array(request.capacities(k if sites is None else count + sites.max() + 1))
        capacities = listed if sites is None else listed[np.r_[:count, count + sites[count:]]]
        shares = request.min_share or 0.0, request.max_share or 1.0
        return Limits(self.total, *shares, capacities, np.zeros(k))

    def prices(
        self, centers: Floats, weights: Floats, limits: Limits, noise: SamplingNoise | None
    ) -> Floats:
        kept, weights = distinct_rows(self.points, weights)
        vectors, bounds = self.space.embed(centers), bounds_of(limits)
        table = distance_table(np.asarray(self.points[kept], np.float64), vectors, self.metric)
        prices = prices_for(table, weights, bounds, thrift=_THRIFT)
        if noise is None or not noise.variances.any():
            return prices
        labels = at_prices(np.asarray(self.points, np.float64), vectors, self.metric, prices)[1]
        margins = _LIKELY * size_errors(noise, labels, len(centers))
        return prices_for(table, weights, _inside(bounds, margins, weights.sum()), prices, _THRIFT)

    @cached_property
    def _fixed(self) -> Floats:
        fixed = self.request.fixed
        return np.empty((0, self.rows.shape[1])) if fixed is None else fixed


def _inside(bounds: Bounds, margins: Floats, total: float) -> Bounds:
    """Bounds that a load may miss by its margin, and be roughly within `bounds` all the same.

    They take at most half of the room that the bounds leave.
    """
    widths = (bounds.most - bounds.least) / 2
    ups = (margins - _ROUGHLY * bounds.least).clip(0, np.minimum(widths, bounds.least))
    downs = (margins - _ROUGHLY * bounds.most).clip(0, widths / 2)
    for changes, room in (ups, total - bounds.least.sum()), (downs, bounds.most.sum() - total):
        changes *= np.clip(room / 2 / (changes.sum() or 1), 0, 1)
    return Bounds(bounds.least + ups, bounds.most - downs)
