"""How far a coreset's weights may be from the truth, and what that does to a cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class SamplingNoise:
    """The noise of a sample whose groups were scaled toward counted totals.

    `variances[i]` is the variance w²(1 − π) of point i's weight, 0 for an exact row. `groups[i]`
    numbers the group that it was scaled with, and `group_variances[g]` is the variance left in
    group g's total. The total of all groups is exact.
    """

    variances: Floats
    groups: Ints
    group_variances: Floats
    #: From the finest level up: each member's cell, and the variance left in each cell's total.
    #: The first level's members are the points, and each next one's are the cells below it.
    levels: tuple[tuple[Ints, Floats], ...] = ()

    def scaled(self, factor: float) -> SamplingNoise:
        """The noise of weights that are multiplied by `factor`."""
        square = factor**2
        levels = tuple((cells, variances * square) for cells, variances in self.levels)
        return SamplingNoise(
            self.variances * square, self.groups, self.group_variances * square, levels
        )

    def size_variance(self, inside: Flags) -> float:
        """The variance of some points' total weight. Weight that is misplaced within a counted
        cell matters only if that cell lies across their border."""
        values, variances, total = inside.astype(np.float64), self.variances, 0.0
        for cells, left in self.levels:
            sums = np.bincount(cells, variances, len(left))
            means = np.bincount(cells, variances * values, len(left)) / np.where(sums > 0, sums, 1)
            total += float(variances @ (values - means[cells]) ** 2)
            values, variances = means, left
        if not variances.any():
            return total
        return total + float(variances @ (values - np.average(values, weights=variances)) ** 2)

    def cost_variance(self, distances: Floats) -> float:
        """The variance of Σ wᵢdᵢ: weight misplaced within groups, plus weight misplaced between."""
        count = len(self.group_variances)
        totals = np.bincount(self.groups, self.variances, count)
        sampled = totals > 0
        shares = self.variances / np.where(sampled, totals, 1)[self.groups]
        means = np.bincount(self.groups, shares * distances, count)
        scatter = self.variances * (distances - means[self.groups]) ** 2
        # A group's own mean hides part of its scatter. This is n / (n − 1) for unequal shares.
        visible = 1 - np.bincount(self.groups, shares**2, count)
        within = (np.bincount(self.groups, scatter, count) / np.maximum(visible, 1e-6)).sum()
        loose = np.where(sampled, self.group_variances, 0)
        if not loose.any():
            return float(within)
        return float(within + (loose * (means - np.average(means, weights=loose)) ** 2).sum())


@dataclass(frozen=True)
class UnknownNoise:
    """Marks a coreset whose `method` has no estimate of its variance."""

    method: str

    def cost_variance(self, distances: Floats) -> float:
        raise CoresetError(
            f"The {self.method!r} method has no variance estimate, so its coreset gives no cost "
            "interval. Build the sketch with method='stratified'."
        )
