"""Brings prices near their optimum by Newton's method, which moves many points in one step.

It only saves time. `Transport` is exact from any prices, but moves one point at a time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.clustering.solvers.limited.bounds import Bounds, loads_of
from spark_coreset.support.arrays import Floats, Ints

_MOST_STEPS, _MOST_HALVINGS = 25, 8
#: Points within this share of their cluster's typical margin tell how fast loads follow prices.
_NEAR = 0.15


def rough_prices(
    table: Floats, weights: Floats, bounds: Bounds, prices: Floats | None
) -> tuple[Floats, Ints, float]:
    """Prices no worse than `prices`, each point's centre, and about how many have yet to move."""
    count, k = table.shape
    best = _Dual.at(np.zeros(k) if prices is None else prices, table, weights, bounds)
    stride, enough = 1.0, (k + 8) * weights.sum() / count
    for _ in range(_MOST_STEPS if k > 1 else 0):
        if np.abs(best.excess).sum() <= enough:
            break
        step = best.step(weights)
        for _ in range(_MOST_HALVINGS):
            prices = best.prices + stride * step
            # The dual has a crease at 0, so a price stops there on its way to the other sign.
            prices[prices * np.where(best.prices, best.prices, best.excess) < 0] = 0
            trial = _Dual.at(prices, table, weights, bounds)
            if trial.value > best.value:
                break
            stride /= 3
        else:
            break
        is_short = trial.excess @ step > best.excess @ step / 2
        best, stride = trial, 3 * stride if is_short else min(2 * stride, 1)
    return best.prices, best.owners, np.abs(best.excess).sum() * count / weights.sum()


@dataclass(frozen=True, eq=False)
class _Dual:
    """The dual's value at some prices, and its gradient, which is each load's excess."""

    prices: Floats
    scores: Floats
    owners: Ints
    value: float
    excess: Floats

    @staticmethod
    def at(prices: Floats, table: Floats, weights: Floats, bounds: Bounds) -> _Dual:
        scores = table + prices
        owners = scores.argmin(axis=1)
        own = np.arange(len(owners)), owners
        loads, paid = loads_of(owners, weights, len(prices)), scores[own]
        scores -= paid[:, None]
        scores[own] = np.inf
        quotas = bounds.quotas(loads, prices)
        return _Dual(prices, scores, owners, weights @ paid - prices @ quotas, loads - quotas)

    def step(self, weights: Floats) -> Floats:
        """The Hessian is the Laplacian of the borders, each as heavy as the points are dense."""
        k, seconds = len(self.prices), self.scores.argmin(axis=1)
        margins = self.scores[np.arange(len(seconds)), seconds]
        # Clusters differ in size by orders of magnitude, so each has its own idea of "near".
        logs = np.log(margins + (1e-9 * margins.mean() or 1.0))
        loads = np.bincount(self.owners, weights, k)[self.owners]
        widths = _NEAR * np.exp(np.bincount(self.owners, weights * logs / loads))[self.owners]
        densities = weights / (2 * widths * (1 + margins / widths) ** 2)
        borders = np.bincount(self.owners * k + seconds, densities, k * k).reshape(k, k)
        borders = borders + borders.T
        # Without the damping, centres that border only on each other could not be solved for.
        totals = borders.sum(axis=1)
        least = np.median(totals[totals > 0]) / 100
        hessian = np.diag(np.maximum(totals, least) * 1.003) - borders
        free, step = (self.prices != 0) | (self.excess != 0), np.zeros(k)
        step[free] = np.linalg.solve(hessian[free][:, free], self.excess[free])
        return step
