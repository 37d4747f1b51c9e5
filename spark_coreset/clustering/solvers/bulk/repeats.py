"""Merges repeated points without sorting whole rows, which would copy them three times."""

from __future__ import annotations

import numpy as np

from spark_coreset.support.arrays import Floats, Rows, Words

_BLOCK = 1 << 16
#: So many columns usually show that no two points are equal.
_GLANCE = 16


def without_repeats(points: Rows, weights: Floats) -> tuple[Rows, Floats]:
    """The distinct points that have weight. If that is all of them, they are not copied."""
    if weights.all() and len(np.unique(_hashes(points[:, :_GLANCE]))) == len(points):
        return points, np.asarray(weights, np.float64)
    hashes, step = _hashes(points), _BLOCK // points.shape[1] + 1
    order = hashes.argsort(kind="stable")
    is_new = np.r_[True, np.diff(hashes[order]) != 0]
    alike = (~is_new).nonzero()[0]
    for part in np.split(alike, range(step, len(alike), step)):
        is_new[part] = (points[order[part]] != points[order[part - 1]]).any(axis=1)
    merged = np.bincount(order[is_new][is_new.cumsum() - 1], weights[order], len(points))
    kept = merged.nonzero()[0]
    return points if merged.all() else points[kept], merged[kept].astype(np.float64)


def _hashes(points: Rows) -> Words:
    factors = np.random.default_rng(0).integers(2**63, size=points[0].nbytes // 4, dtype=np.uint64)
    hashes, step = np.empty(len(points), np.uint64), _BLOCK // points.shape[1] + 1
    for start in range(0, len(points), step):
        block = np.add(points[start : start + step], 0.0, order="C")  # -0.0 and 0.0 are one point
        hashes[start : start + step] = block.view(np.uint32).astype(np.uint64) @ factors
    return hashes
