"""A request's fixed centres and limits, in the user's units, as the solver needs them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_coreset.clustering.limits import Limits, bounds_of
from spark_coreset.clustering.pricing import distance_table
from spark_coreset.clustering.request import Request
from spark_coreset.clustering.solvers.effort import Stopping
from spark_coreset.clustering.solvers.limited.placing import Placing
from spark_coreset.clustering.solvers.limited.prices import prices_for
from spark_coreset.clustering.solvers.solver import distinct_rows
from spark_coreset.spaces.metrics import Metric, nearest
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Ints, Rows

#: What the cost may rise by, to mend a slight breach that whole points leave. `refine` pays any.
_THRIFT = 0.004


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

    def prices(self, centers: Floats, weights: Floats, limits: Limits) -> Floats:
        kept, weights = distinct_rows(self.points, weights)
        points = np.asarray(self.points[kept], np.float64)
        table = distance_table(points, self.space.embed(centers), self.metric)
        return prices_for(table, weights, bounds_of(limits), thrift=_THRIFT)

    @cached_property
    def _fixed(self) -> Floats:
        fixed = self.request.fixed
        return np.empty((0, self.rows.shape[1])) if fixed is None else fixed
