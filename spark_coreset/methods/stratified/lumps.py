"""Evens out a sample in which rows repeat unevenly.

All the copies of a row are sampled together, so a row of count c stands for c·(1/π − 1) unseen
ones. Those lie around it, and not on it. Left there, a few large counts make most of the weight: a
solver puts its centres on them, and calibration takes their luck for their region's.

That holds only where the sample is dense. In many dimensions a row's nearest neighbours are far
off, and lie nearer the middle of its cluster than it does, so sharing would lower every cost.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from spark_coreset.spaces.metrics import EUCLIDEAN, Ruler
from spark_coreset.support.arrays import Floats, Ints, Rows

_LUMP = 2  # times the mean count. Sharing finer than this moves weight too far
_MOST_DISTANCES = 2**25  # only the largest lumps are shared, if there are more than this allows
_BLOCK = 2**20
#: In d dimensions, 16 times as many neighbours lie within 16^(1/d) times the distance.
_NEAR, _FAR, _PROBES, _MOST_DIMENSIONS = 4, 64, 64, 3


def evened_chances(counts: Ints, chances: Floats, places_of: Callable[[Ints], Rows]) -> Floats:
    """Chances under which each lump's unseen rows are shared among its nearest sampled rows."""
    sampled = np.flatnonzero(chances < 1)
    sizes, odds = counts[sampled].astype(np.float64), 1 / chances[sampled] - 1
    largest = _LUMP * np.average(sizes, weights=odds) if len(sampled) else 1
    lumps = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > largest)]
    if not len(lumps):
        return chances
    ruler = Ruler(np.asarray(places_of(sampled), np.float64), EUCLIDEAN)
    if not _has_near_neighbours(ruler, lumps[:_PROBES]):
        return chances
    lumps, unseen = lumps[: _MOST_DISTANCES // len(sampled) + 1], sizes * odds
    unseen[lumps] = 0
    for block in np.array_split(lumps, len(lumps) * len(sampled) // _BLOCK + 1):
        for lump, distances in zip(block, ruler.table(ruler.points[block]), strict=True):
            shares = min(math.ceil(sizes[lump] / largest), len(sampled))
            distances[lump] = -1  # it always keeps a share, whatever lies at its place
            near = np.argpartition(distances, shares - 1)[:shares]
            unseen[near] += sizes[lump] * odds[lump] * odds[near] / odds[near].sum()
    evened = chances.copy()
    evened[sampled] = sizes / (sizes + unseen)
    return evened


def _has_near_neighbours(ruler: Ruler, probes: Ints) -> bool:
    """Whether the points fill few dimensions around these, however many columns they have."""
    if len(ruler.points) <= _FAR or ruler.points.shape[1] <= _MOST_DIMENSIONS:
        return True
    ranked = np.partition(ruler.table(ruler.points[probes]), (_NEAR, _FAR), axis=1)
    growth = (_FAR / _NEAR) ** (1 / _MOST_DIMENSIONS)
    return bool(np.mean(ranked[:, _FAR] >= growth * ranked[:, _NEAR]) >= 0.5)
