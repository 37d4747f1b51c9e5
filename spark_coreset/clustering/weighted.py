"""Statistics of weighted points. Weights are never negative here."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.support.arrays import Floats, Ints, Rows


def quantiles(values: Rows, weights: Floats, shares: ArrayLike) -> Floats:
    """For each share, the least value with at least that share of the weight at or below it."""
    order = values.argsort()
    below = weights[order].cumsum()
    return values[order[below.searchsorted(np.multiply(shares, below[-1]))]].astype(np.float64)


def members(owners: Ints, k: int) -> list[Ints]:
    """The points of each of k clusters."""
    # NumPy sorts narrow integers by radix.
    order = owners.astype(np.min_scalar_type(k)).argsort(kind="stable")
    ends = np.bincount(owners, minlength=k).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def thinned(
    weights: Floats, owners: Ints, size: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """About `size` of the points, and weights that keep each cluster's total.

    Half of the room is shared by weight and half equally, so that a rare cluster is not lost.
    """
    if len(weights) <= size:
        return np.arange(len(weights)), weights
    _, groups = np.unique(owners, return_inverse=True)
    totals = np.bincount(groups, weights)
    quotas = np.maximum(size / 2 * (totals / totals.sum() + 1 / len(totals)), 1)
    chances = np.minimum(quotas[groups] * weights / totals[groups], 1)
    # Evenly spaced draws, cluster after cluster, fill every quota to within one point.
    order = np.lexsort((rng.random(len(weights)), groups))
    ticks = np.floor(chances[order].cumsum() + rng.random())
    kept = np.sort(order[np.diff(ticks, prepend=0) > 0])
    groups, raised = groups[kept], weights[kept] / chances[kept]
    raised = np.ldexp(raised, -np.frexp(totals.max())[1])  # or a product of weights may underflow
    return kept, raised * totals[groups] / np.bincount(groups, raised)[groups]
