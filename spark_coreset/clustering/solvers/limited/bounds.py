"""How much weight each cluster may hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.support.arrays import Floats, Ints

#: Sums of weights may be off by this share of the total.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least and the most weight that each cluster may hold. The most may be infinite."""

    least: Floats
    most: Floats

    def __getitem__(self, clusters: Ints) -> Bounds:
        return Bounds(self.least[clusters], self.most[clusters])

    def breaches(self, loads: Floats) -> Floats:
        """By how much weight each load lies outside its bounds."""
        beyond = np.maximum(loads - self.most, self.least - loads)
        return np.where(beyond > _ROUNDING * loads.sum(), beyond, 0)

    def worst(self, loads: Floats) -> float:
        """The largest breach, as a share of the bound that it breaks."""
        broken = np.where(loads > self.most, self.most, self.least)
        breaches = self.breaches(loads)
        return float(np.divide(breaches, broken, where=breaches > 0, out=breaches).max())

    def can_hold(self, total: float) -> bool:
        give = _ROUNDING * total
        is_ordered = (self.least <= self.most + give).all()
        return bool(is_ordered and self.least.sum() - give <= total <= self.most.sum() + give)

    def eased(self, total: float) -> Bounds:
        """Bounds that can hold `total`: these, or else these scaled no more than it takes."""
        return Bounds(
            self.least * (total / max(self.least.sum(), total)),
            self.most * (total / min(self.most.sum(), total)),
        )

    def whole(self, total: float) -> Bounds:
        """For whole weights: rounded inwards, or outwards on a side where that cannot hold them."""
        give = _ROUNDING * total
        least, most = np.ceil(self.least - give), np.floor(self.most + give)
        if most.sum() < total:
            most = np.ceil(self.most - give)
        if least.sum() > total or (least > most).any():
            least = np.floor(self.least + give)
        return Bounds(least, most)

    def quotas(self, loads: Floats, prices: Floats) -> Floats:
        """The loads that these prices call for: a centre with a price must be at that bound."""
        unpriced = loads.clip(self.least, self.most)
        return np.where(prices > 0, self.most, np.where(prices < 0, self.least, unpriced))


def loads_of(owners: Ints, weights: Floats, k: int) -> Floats:
    return np.bincount(owners, weights, k).astype(np.float64)
