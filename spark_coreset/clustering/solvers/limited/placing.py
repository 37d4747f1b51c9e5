"""Places centres around fixed ones and within bounds, freely or on sites. All are vectors here.

Each way first solves without the bounds, and searches under them only if that answer breaks them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.clustering.solvers import solver
from spark_coreset.clustering.solvers.effort import Stopping
from spark_coreset.clustering.solvers.limited.bounds import Bounds, loads_of
from spark_coreset.clustering.solvers.limited.demand import Demand
from spark_coreset.clustering.solvers.limited.free import limited_centers
from spark_coreset.clustering.solvers.limited.prices import partable
from spark_coreset.clustering.solvers.limited.sites import limited_sites
from spark_coreset.clustering.solvers.sites import chosen_sites, stand_ins
from spark_coreset.spaces.metrics import Metric, Ruler, nearest
from spark_coreset.support.arrays import Floats, Ints

#: With more sites a centre than this, those near freely placed centres are a good start.
_DENSE = 15


@dataclass(frozen=True, eq=False)
class Placing:
    """Distinct points of positive weight. Every answer begins with the `fixed` centres."""

    points: Floats
    weights: Floats
    k: int
    metric: Metric
    seed: int
    fixed: Floats
    stopping: Stopping

    def free(self, bounds: Bounds, start: Floats | None) -> Floats:
        """k centres, or fewer if the points are fewer. `bounds` has k entries."""
        centers = self._unbounded(start)
        return self._bounded(centers, bounds[np.arange(len(centers))], start)

    def on_sites(self, sites: Floats, bounds: Bounds, start: Floats | None) -> Ints:
        """Positions among distinct `sites`, which begin with the fixed centres, as `bounds` do."""
        count, free = len(self.fixed), self._unbounded(start)[: len(sites)]
        if len(free) in (count, len(sites)):
            return np.arange(len(free))
        problem = self.points, self.weights, sites[count:], self.metric
        earlier = self._besides_fixed(start)
        others = chosen_sites(*problem, self.seed, free[count:], earlier, self.fixed)
        starts = [np.r_[:count, count + others]]
        if self._fits(sites[starts[0]], bounds[starts[0]]):
            return starts[0]
        if earlier is not None and count + len(earlier) == len(free):
            others = nearest(earlier, sites[count:], self.metric)[1]
            if len(np.unique(others)) == len(others):
                starts.append(np.r_[:count, count + others])
        if len(sites) > _DENSE * len(free):
            typical = np.r_[bounds.most[:count], [np.median(bounds.most[count:])] * len(others)]
            free = self._bounded(free, Bounds(bounds.least[: len(free)], typical), None)
            starts.append(np.r_[:count, count + stand_ins(*problem, free[count:], self.fixed)])
        weights = np.minimum(self.weights, bounds.most.max())
        bounds = Bounds(np.minimum(bounds.least, weights.sum() / len(free)), bounds.most)
        demand = Demand(Ruler(self.points, self.metric), weights)
        return limited_sites(demand, sites, bounds, starts, count, self.seed)

    def _unbounded(self, start: Floats | None) -> Floats:
        others = self._besides_fixed(start)
        if self.stopping.steps == 0 and (given := self._completed(others)) is not None:
            return given
        problem = self.points, self.weights, self.k, self.metric, self.seed
        if len(self.fixed):
            return solver.solve_around(*problem, self.fixed, others, self.stopping)
        return solver.solve(*problem, others, self.stopping)

    def _bounded(self, centers: Floats, bounds: Bounds, start: Floats | None) -> Floats:
        if self._fits(centers, bounds):
            return centers
        given = self._completed(self._besides_fixed(start))
        starts = [centers] if given is None or len(centers) < self.k else [centers, given]
        weights, bounds = partable(self.weights, bounds)
        demand = Demand(Ruler(self.points, self.metric), weights)
        searching = self.stopping.allows_search(has_start=start is not None)
        search = starts, len(self.fixed), self.seed, self.stopping, searching
        return limited_centers(demand, bounds, *search)

    def _fits(self, centers: Floats, bounds: Bounds) -> bool:
        owners = nearest(self.points, centers, self.metric)[1]
        return not bounds.breaches(loads_of(owners, self.weights, len(centers))).any()

    def _besides_fixed(self, start: Floats | None) -> Floats | None:
        if start is not None and len(self.fixed):
            start = start[nearest(start, self.fixed)[0] > 0]
        return start if start is not None and len(start) else None

    def _completed(self, others: Floats | None) -> Floats | None:
        """The fixed centres and `others`, if that makes k."""
        is_enough = others is not None and len(self.fixed) + len(others) == self.k
        return np.concatenate([self.fixed, others]) if is_enough else None
