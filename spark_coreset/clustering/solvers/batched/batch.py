"""Several sets of centres for the same points, which grow, shrink and descend together.

With few centres, a step of `Partition` is mostly the interpreter's time. Here one matrix product
measures every set and another moves every centre, so the sets share that overhead.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spark_coreset.spaces.metrics import SQUARED, Metric, Ruler
from spark_coreset.spaces.screen import middle, multiply_long
from spark_coreset.support.arrays import Flags, Floats, Ints

_TINY = 1e-200
#: Once steps save less than this share, centres are drifting, and are sent this much farther.
_DRIFTING, _OVERSHOOT = 0.03, 0.7


class Found(NamedTuple):
    cost: float
    centers: Floats


class Batch:
    """Distinct points of positive weight, under a metric with p = 2.

    Every array has a line for each set. Its first `fixed` centres are neither moved nor dropped.
    """

    def __init__(self, points: Floats, weights: Floats, metric: Metric, fixed: int) -> None:
        self.points, self.weights, self.metric, self.fixed = points, weights, metric, fixed
        self._ruler = Ruler(points, SQUARED)
        # A product with these gives both the weighted sum of some points and their weight.
        self._lifted = np.column_stack([points - middle(points), np.ones(len(points))])

    @property
    def k(self) -> int:
        return self.centers.shape[1]

    def place(self, centers: Floats, copies: int = 1) -> None:
        """Starts again from so many copies of each of these sets."""
        self._hold(centers, self._table(centers))
        if copies > 1:
            self._keep(np.arange(len(centers)).repeat(copies))

    def grow(self, count: int, rng: np.random.Generator, draws: int | None = None) -> None:
        """`Partition.grow`, with draws of its own for each set."""
        draws, each = draws or 2 + int(math.log(self.k + count)), np.arange(len(self.centers))
        for _ in range(count):
            costs = self.weights * self.distances
            steep = costs * (self.distances / (self.distances.max() or 1)) ** 2
            candidates = self.points[np.hstack([_drawn(costs, draws, rng), _drawn(steep, 1, rng)])]
            table = self._table(candidates)
            paid = self.metric.of_squares(np.minimum(table, self._least[:, None]))
            best = np.einsum("ijk,k->ij", paid, self.weights).argmin(axis=1)
            self._hold(
                np.concatenate([self.centers, candidates[each, best, None]], axis=1),
                np.concatenate([self._squares, table[each, best, None]], axis=1),
            )

    def shrink(self, count: int, spare_newest: Flags) -> None:
        """Drops the centres that each set misses least. Some sets keep their newest `count`."""
        for _ in range(count):
            owned = self._owned()
            fallbacks = self.metric.of_squares(np.where(owned, np.inf, self._squares).min(axis=1))
            losses = np.einsum("ijk,ik->ij", owned, self.weights * (fallbacks - self.distances))
            losses[:, : self.fixed] = losses[spare_newest, -count:] = np.inf
            stays = np.arange(self.k) != losses.argmin(axis=1)[:, None]
            shape = len(stays), self.k - 1, -1
            self._hold(self.centers[stays].reshape(shape), self._squares[stays].reshape(shape))

    def step(self, overshoots: Floats | None = None) -> None:
        """Moves every centre, and farther than that by each set's share in `overshoots`."""
        moved = self._better_centers()
        if overshoots is not None:
            moved += overshoots[:, None, None] * (moved - self.centers)
        if self.metric.sphere is not None:  # directions that cancel leave every centre as good
            lengths = np.linalg.norm(moved, axis=2, keepdims=True)
            moved = np.divide(moved, lengths, out=self.centers.copy(), where=lengths > 0)
        moved[:, : self.fixed] = self.centers[:, : self.fixed]
        self.place(moved)

    def descend(self, steps: int, tolerance: float, rival: float = math.inf) -> Found:
        """The best centres that any set passes through. A bold step may raise a cost.

        A set drops out once a step gains less than `tolerance`, or once half its present pace would
        not take it below the others and the cost `rival`.
        """
        best, overshoots = self._best(), None
        for steps_left in reversed(range(steps)):
            before = self.costs
            self.step(overshoots)
            best, gains = min(best, self._best(), key=lambda found: found.cost), before - self.costs
            going = gains > tolerance * self.costs
            going &= self.costs - gains * steps_left / 2 <= min(rival, best.cost)
            if not going.any():
                break
            overshoots = _OVERSHOOT * (gains < _DRIFTING * before)[going]
            if not going.all():
                self._keep(going)
        return best

    def _best(self) -> Found:
        best = self.costs.argmin()
        return Found(float(self.costs[best]), self.centers[best])

    def _better_centers(self) -> Floats:
        """`better_center` for every cluster: the mean, or Weiszfeld's step about an anchor."""
        pulls = self.weights
        if not self.metric.squared:
            pulls = (pulls / (np.sqrt(self._least) + _TINY))[:, None]
        pulls = (self._owned() * pulls).reshape(-1, len(self.points))
        anchors = pulls.argmax(axis=1)
        pulls[np.arange(len(pulls)), anchors] = 0
        sums, holds = multiply_long(pulls, self._lifted), self.weights[anchors]
        stiffness = sums[:, -1]
        forces = sums[:, :-1] - stiffness[:, None] * self._lifted[anchors, :-1]
        if self.metric.squared:
            reach = 1 / (stiffness + holds)
        else:
            strengths = np.sqrt(np.einsum("ij,ij->i", forces, forces))
            reach = (1 - holds / np.maximum(strengths, holds)) / (stiffness + _TINY)
        return (self.points[anchors] + forces * reach[:, None]).reshape(self.centers.shape)

    def _owned(self) -> Flags:
        """Whether each centre has each point. A tie goes to the first."""
        owned = self._squares == self._least[:, None]
        if np.count_nonzero(owned) > self._least.size:
            sets, tied = (owned.sum(axis=1, dtype=np.uint8) > 1).nonzero()
            owned[sets, :, tied] &= owned[sets, :, tied].cumsum(axis=1) == 1
        return owned

    def _table(self, centers: Floats) -> Floats:
        sets, k, dim = centers.shape
        return self._ruler.table(centers.reshape(-1, dim)).reshape(sets, k, -1)

    def _hold(self, centers: Floats, squares: Floats) -> None:
        self.centers, self._squares, self._least = centers, squares, squares.min(axis=1)
        self.distances = self.metric.of_squares(self._least.copy())
        self.costs = np.einsum("ij,j->i", self.distances, self.weights)

    def _keep(self, sets: Flags | Ints) -> None:
        self.centers, self._squares = self.centers[sets], self._squares[sets]
        self._least, self.distances = self._least[sets], self.distances[sets]
        self.costs = self.costs[sets]


def _drawn(chances: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """For each line, some positions drawn in proportion to it."""
    shares = chances.cumsum(axis=1)
    luck = (1 - rng.random((len(shares), draws))) * shares[:, -1:]
    return np.array([line.searchsorted(some) for line, some in zip(shares, luck, strict=True)])
