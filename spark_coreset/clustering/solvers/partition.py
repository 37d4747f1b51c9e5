"""Centres with their clusters, and the three moves on them: grow, shrink and settle."""

from __future__ import annotations

import copy
import math

import numpy as np

from spark_coreset.clustering.solvers.medians import better_center
from spark_coreset.clustering.weighted import members
from spark_coreset.spaces.metrics import Ruler
from spark_coreset.support.arrays import Flags, Floats, Ints

#: Below this many point-to-centre distances, measuring all of them beats choosing some.
_FEW_DISTANCES = 20_000


class Partition:
    """Distinct points of positive weight, each assigned to its nearest centre.

    The first `fixed` centres are neither moved nor dropped.
    """

    def __init__(self, ruler: Ruler, weights: Floats, centers: Floats, fixed: int = 0) -> None:
        self.ruler, self.weights, self.centers, self.fixed = ruler, weights, centers.copy(), fixed
        self.distances, self.owners = ruler.nearest(centers)
        self._settled_costs = np.full(len(centers), np.inf)

    @property
    def k(self) -> int:
        return len(self.centers)

    @property
    def cost(self) -> float:
        return float(np.einsum("i,i", self.weights, self.distances))

    def copy(self) -> Partition:
        twin = copy.copy(self)
        twin.centers, twin._settled_costs = self.centers.copy(), self._settled_costs.copy()
        twin.distances, twin.owners = self.distances.copy(), self.owners.copy()
        return twin

    def grow(self, count: int, rng: np.random.Generator, draws: int | None = None) -> None:
        """Adds centres, each the best of a few points drawn in proportion to their cost."""
        draws = draws or 2 + int(math.log(self.k + count))
        for _ in range(count):
            costs = self.weights * self.distances
            shares = costs.cumsum()
            if shares[-1] == 0:
                return
            luck = 1 - rng.random(draws)
            # In many columns most of the cost is a floor, beside which a missed cluster is small.
            # So one more draw leans further towards far points.
            steep = (costs * (self.distances / self.distances.max()) ** 2).cumsum()
            far = steep.searchsorted(luck[0] * steep[-1])
            candidates = self.ruler.points[[*shares.searchsorted(luck * shares[-1]), far]]
            table = self.ruler.table(candidates)
            np.minimum(table, self.distances, out=table)
            best = np.einsum("ij,j->i", table, self.weights).argmin()
            self.owners[table[best] < self.distances] = self.k
            self.distances = table[best].copy()
            self.centers = np.concatenate([self.centers, candidates[best, None]])
            self._settled_costs = np.append(self._settled_costs, np.inf)

    def shrink(self, count: int, spare_newest: bool = False) -> None:
        """Drops the centres that are missed least. The last centre takes each vacant number."""
        if count <= 0:
            return
        spared = np.arange(self.k) >= (self.k - count if spare_newest else self.k)
        spared[: self.fixed] = True
        fallbacks, seconds = self.ruler.nearest(self.centers, barred=self.owners)
        for remaining in reversed(range(count)):
            losses = np.bincount(self.owners, self.weights * (fallbacks - self.distances), self.k)
            dropped, last = np.where(spared, np.inf, losses).argmin(), self.k - 1
            orphans = self.owners == dropped
            stale = (orphans | (seconds == dropped)).nonzero()[0]
            self.owners[orphans], self.distances[orphans] = seconds[orphans], fallbacks[orphans]
            self.owners[self.owners == last] = seconds[seconds == last] = dropped
            for values in (self.centers, self._settled_costs, spared):
                values[dropped] = values[last]
            self.centers, self._settled_costs = self.centers[:last], self._settled_costs[:last]
            spared = spared[:last]
            if remaining:
                found = self.ruler.nearest(self.centers, stale, barred=self.owners[stale])
                fallbacks[stale], seconds[stale] = found

    def settle(
        self, steps: int, tolerance: float, rival: float = math.inf, shift: float | None = None
    ) -> int:
        """Alternates moving centres and reassigning points, while the cost falls by `tolerance`.

        Only a cluster whose cost has changed is moved, so a swap disturbs just its neighbourhood.
        It gives up early if, at its present pace, it would not get below the cost `rival`, or
        once no centre moves farther than `shift`. It returns the number of steps taken.
        """
        previous = math.inf
        for steps_left in range(steps, 0, -1):
            costs = np.bincount(self.owners, self.weights * self.distances, self.k)
            cost = costs.sum()
            gain, previous = previous - cost, cost
            restless = np.abs(costs - self._settled_costs) > tolerance * costs
            restless[: self.fixed] = False
            if gain <= tolerance * cost or cost - gain * steps_left > rival or not restless.any():
                return steps - steps_left
            self._settled_costs[restless] = costs[restless]
            before = self.centers.copy()
            self._move(restless)
            self._reassign(restless)
            if shift is not None and np.linalg.norm(self.centers - before, axis=1).max() <= shift:
                return steps - steps_left + 1
        return steps

    def polish(self, steps: int, tolerance: float, shift: float | None = None) -> int:
        """Settles every cluster, including those that an earlier, looser tolerance let rest."""
        self._settled_costs[:] = np.inf
        return self.settle(steps, tolerance, shift=shift)

    def members(self) -> list[Ints]:
        """The points of each cluster."""
        return members(self.owners, self.k)

    def _move(self, chosen: Flags) -> None:
        points, metric = self.ruler.points, self.ruler.metric
        idle = []
        for cluster, rows in enumerate(self.members()):
            if chosen[cluster] and len(rows):
                self.centers[cluster] = better_center(
                    points.take(rows, axis=0), self.weights[rows], self.centers[cluster], metric
                )
            elif chosen[cluster]:
                idle.append(cluster)
        if idle:  # a centre that nobody uses goes to the point that pays most
            costliest = np.argsort(-self.weights * self.distances, kind="stable")[: len(idle)]
            self.centers[idle[: len(costliest)]] = points[costliest]

    def _reassign(self, moved: Flags) -> None:
        if len(self.owners) * self.k < _FEW_DISTANCES or 2 * moved.sum() > self.k:
            self.distances, self.owners = self.ruler.nearest(self.centers)
            return
        numbers = moved.nonzero()[0]
        distances, owners = self.ruler.nearest(self.centers[numbers])
        closer = distances <= self.distances
        # Only a point whose own centre drew away can now belong to one that stood still.
        stale = (moved[self.owners] & ~closer).nonzero()[0]
        self.distances[closer], self.owners[closer] = distances[closer], numbers[owners[closer]]
        self.distances[stale], self.owners[stale] = self.ruler.nearest(self.centers, stale)
