"""How far a coreset's weights may be from the truth, and what that does to a cost."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class SamplingNoise:
    """The noise of a sample whose groups were scaled toward counted totals.

    `variances[i]` is the variance w²(1 − π) of point i's weight, 0 for an exact row. `groups[i]`
    numbers the group that it was scaled with, and `group_variances[g]` is the variance left in
    group g's total. Groups nest: `parents[g]` is an earlier group, or −1 for the whole table,
    whose total is exact. Without `parents`, no group lies in another.
    """

    variances: Floats
    groups: Ints
    group_variances: Floats
    parents: Ints | None = None

    def scaled(self, factor: float) -> SamplingNoise:
        """The noise of weights that are multiplied by `factor`."""
        variances, left = self.variances * factor**2, self.group_variances * factor**2
        return SamplingNoise(variances, self.groups, left, self.parents)

    def size_variance(self, inside: Flags) -> float:
        """The variance of some points' total weight."""
        return self.cost_variance(inside.astype(np.float64))

    def cost_variance(self, distances: Floats) -> float:
        """The variance of Σ wᵢdᵢ: weight misplaced within groups, plus weight misplaced between."""
        totals, shares, visible = self._shares
        means = np.bincount(self.groups, shares * distances, len(totals))
        scatter = self.variances * (distances - means[self.groups]) ** 2
        variance = float((scatter / visible).sum())
        # From the finest up, a group joins its parent as one point at its mean distance.
        totals, means = np.append(totals, 0), np.append(means, 0)
        for children, parents in self._generations:
            loose = np.where(totals[children] > 0, self.group_variances[children], 0)
            joined = totals + np.bincount(parents, loose, len(totals))
            pulls = np.bincount(parents, loose * (means[children] - means[parents]), len(totals))
            shifts = np.divide(pulls, joined, out=np.zeros(len(totals)), where=joined > 0)
            means += shifts
            variance += totals @ shifts**2 + loose @ (means[children] - means[parents]) ** 2
            totals = joined
        return variance

    @cached_property
    def _shares(self) -> tuple[Floats, Floats, Floats]:
        """Each group's sum of variances, each point's share of it, and how much scatter shows."""
        totals = np.bincount(self.groups, self.variances, len(self.group_variances))
        shares = self.variances / np.where(totals > 0, totals, 1)[self.groups]
        # A group's own mean hides part of its scatter. This is (n − 1) / n for unequal shares.
        visible = 1 - np.bincount(self.groups, shares**2, len(totals))
        return totals.astype(np.float64), shares, np.maximum(visible, 1e-6)[self.groups]

    @cached_property
    def _generations(self) -> list[tuple[Ints, Ints]]:
        """Groups of equal depth, the deepest first, and their parents. The table comes last."""
        count = len(self.group_variances)
        parents = np.full(count, -1) if self.parents is None else self.parents
        generations, members = [], parents < 0
        while members.any():
            generations.append((np.flatnonzero(members), parents[members] % (count + 1)))
            members = (parents >= 0) & members[parents]
        return generations[::-1]


@dataclass(frozen=True)
class UnknownNoise:
    """Marks a coreset whose `method` has no estimate of its variance."""

    method: str

    def refusal(self) -> CoresetError:
        return CoresetError(
            f"The {self.method!r} method has no variance estimate, so its coreset gives no cost "
            "interval or error budget. Build the sketch with method='stratified'."
        )
