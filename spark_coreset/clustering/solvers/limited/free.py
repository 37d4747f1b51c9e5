"""Places centres anywhere, under bounds: transport and moves in turn, then swaps.

The search runs on a sample, where a transport is quick. Its effort depends on the problem's shape
and never on a clock.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_coreset.clustering.solvers.effort import SolveLog, Stopping
from spark_coreset.clustering.solvers.limited.bounds import Bounds
from spark_coreset.clustering.solvers.limited.demand import Demand
from spark_coreset.clustering.solvers.limited.transport import Transport
from spark_coreset.clustering.solvers.medians import better_center
from spark_coreset.clustering.weighted import quantiles
from spark_coreset.support.arrays import Floats

#: The search's budget, in descent steps times centres.
_EFFORT = 3600
_SEARCH_STEPS, _LAST_STEPS = 15, 25
_WORTHWHILE = 3e-4
#: It ends sooner after this many swaps with no gain of that share.
_PATIENCE, _NOTICEABLE = 12, 1e-3


def limited_centers(
    demand: Demand,
    bounds: Bounds,
    starts: list[Floats],
    fixed: int,
    seed: int,
    stopping: Stopping,
    searching: bool,
) -> Floats:
    """Centres from the best of `starts`, whose first `fixed` stay."""
    whole, rng = _Descent(demand, bounds, fixed), np.random.default_rng(seed)
    if fixed == len(starts[0]) or not stopping.capped(1):
        return starts[0]
    if searching:
        sample = _Descent(demand.sample(starts[0], rng), bounds, fixed)
        starts = [*starts, _searched(sample, starts, rng, stopping).centers]
    best = min(map(whole.measured, starts), key=lambda layout: layout.cost)
    steps = stopping.capped(_LAST_STEPS)
    best, stopping.taken = whole.settled(best, steps, _WORTHWHILE / 3, shift=stopping.shift)
    return best.centers


@dataclass(frozen=True, eq=False)
class _Layout:
    centers: Floats
    transport: Transport

    @property
    def cost(self) -> float:
        return self.transport.cost


@dataclass(frozen=True, eq=False)
class _Descent:
    demand: Demand
    bounds: Bounds
    fixed: int

    def measured(self, centers: Floats, prices: Floats | None = None) -> _Layout:
        return _Layout(centers, self.demand.transport(centers, self.bounds, prices))

    def settled(
        self,
        layout: _Layout,
        steps: int,
        tolerance: float,
        rival: float = math.inf,
        shift: float | None = None,
    ) -> tuple[_Layout, int]:
        """`Partition.settle`, with a transport in place of the nearest centre."""
        for step in range(1, steps + 1):
            before, layout = layout, self.measured(self._moved(layout), layout.transport.prices)
            gain = before.cost - layout.cost
            is_still = np.linalg.norm(layout.centers - before.centers, axis=1).max() <= (shift or 0)
            is_hopeless = layout.cost - gain * (steps - step) / 2 > rival
            if gain <= tolerance * layout.cost or is_still or is_hopeless:
                return layout, step
        return layout, steps

    def swapped(self, layout: _Layout, rng: np.random.Generator) -> _Layout:
        """Moves a centre that would be little missed to a point that pays much, price included."""
        ruler, weights, prices = self.demand.ruler, self.demand.weights, layout.transport.prices
        scores = layout.transport.table + prices
        first, second = np.partition(scores, 1, axis=1)[:, :2].T
        losses = np.bincount(scores.argmin(axis=1), weights * (second - first), len(prices))
        # A full centre's room would be missed too.
        losses += np.maximum(prices, 0) * np.minimum(self.bounds.most, weights.sum())
        ranks = losses[self.fixed :].argsort(kind="stable")
        dropped = self.fixed + ranks[int(len(ranks) * rng.random() ** 3)]
        shares = (weights * (first - prices.min())).cumsum()
        drawn = ruler.points[shares.searchsorted(rng.random(3) * shares[-1])]
        lines = ruler.table(drawn)
        best = (np.maximum(first - prices.min() - lines, 0) @ weights).argmax()
        centers = layout.centers.copy()
        centers[dropped] = drawn[best]
        # The newcomer starts at the price that just keeps it within its bound.
        bids = np.where(scores[:, dropped] == first, second, first) - lines[best]
        share = min(self.bounds.most[dropped] / weights.sum(), 1)
        prices[dropped] = max(-float(quantiles(-bids, weights, share)), 0)
        return self.measured(centers, prices)

    def _moved(self, layout: _Layout) -> Floats:
        centers, transport, ruler = layout.centers.copy(), layout.transport, self.demand.ruler
        metric = ruler.metric
        for cluster in range(self.fixed, len(centers)):
            if len(own := transport.points[cluster]):
                points, amounts = ruler.points.take(own, axis=0), transport.amounts[cluster]
                for _ in range(1 if metric.squared or metric.p != 2 else 2):
                    centers[cluster] = better_center(points, amounts, centers[cluster], metric)
        return centers


def _searched(
    descent: _Descent, starts: list[Floats], rng: np.random.Generator, stopping: Stopping
) -> _Layout:
    k, steps = len(starts[0]), stopping.capped(_SEARCH_STEPS)
    layouts = [descent.settled(descent.measured(start), steps, _WORTHWHILE)[0] for start in starts]
    best, progress = (
        min(layouts, key=lambda one: one.cost),
        SolveLog(len(descent.demand.weights), k),
    )
    left = min(_EFFORT // max(k, 20), len(descent.demand.weights)) if k > 1 else 0
    fruitless = 0
    while left > 0 and fruitless < _PATIENCE and best.cost > 0:
        trial, taken = descent.settled(descent.swapped(best, rng), steps, _WORTHWHILE, best.cost)
        fruitless = 0 if trial.cost < best.cost * (1 - _NOTICEABLE) else fruitless + 1
        best = trial if trial.cost < best.cost else best
        left -= taken + 2
        progress.report("swaps under limits", best.cost)
    return best
