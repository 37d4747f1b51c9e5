"""The points that a search under bounds serves, and what some centres would cost them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.clustering.solvers.limited.bounds import Bounds
from spark_coreset.clustering.solvers.limited.prices import untied
from spark_coreset.clustering.solvers.limited.transport import Transport
from spark_coreset.clustering.weighted import thinned
from spark_coreset.spaces.metrics import Ruler
from spark_coreset.support.arrays import Floats

#: Points a centre in the sample that is searched, and the fewest in all.
_SAMPLED, _SMALLEST_SAMPLE = 40, 1500


@dataclass(frozen=True, eq=False)
class Demand:
    """Distinct points of positive weight."""

    ruler: Ruler
    weights: Floats

    def sample(self, centers: Floats, rng: np.random.Generator) -> Demand:
        """Few enough points for a transport to be quick, from every cluster of these centres."""
        size = max(_SAMPLED * len(centers), _SMALLEST_SAMPLE)
        if len(self.weights) <= size:
            return self
        kept, weights = thinned(self.weights, self.ruler.nearest(centers)[1], size, rng)
        return Demand(Ruler(self.ruler.points[kept], self.ruler.metric), weights)

    def transport(
        self, centers: Floats, bounds: Bounds, prices: Floats | None = None, rival: float = np.inf
    ) -> Transport:
        """Solved to within about a point a centre. The error in its cost is of second order."""
        table = np.ascontiguousarray(self.ruler.table(centers).T)
        if self.ruler.metric.p != 2 or centers.shape[1] == 1:
            table = untied(table)
        count, k = table.shape
        leeway = self.weights.mean() * min(count / k / _SAMPLED / 2, 1) ** 2
        return Transport(table, self.weights, bounds, prices).solve(leeway, rival)
