"""Chooses the view of weighted points: the ball that holds most of them, and their main plane."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.support.arrays import Flags, Floats

_SPARE_DIRECTIONS = 14
_ITERATIONS = 6
_BULK_SHARE = 0.99
_MARGIN = 4


@dataclass(frozen=True)
class Ball:
    center: Floats
    radius: float

    def holds(self, points: Floats) -> Flags:
        return np.linalg.norm(points - self.center, axis=1) <= self.radius


@dataclass(frozen=True)
class Plane:
    origin: Floats
    axes: Floats  # one column an axis
    shares: Floats  # of the total variance, along each axis

    def project(self, points: Floats) -> Floats:
        return (points - self.origin) @ self.axes


def bulk(points: Floats, weights: Floats) -> Ball:
    """A ball around nearly all the weight. Points beyond it would squash the rest to a dot."""
    center = np.median(points, axis=0)
    distances = np.linalg.norm(points - center, axis=1)
    order = distances.argsort()
    within = np.abs(weights[order]).cumsum()
    radius = distances[order[within.searchsorted(_BULK_SHARE * within[-1])]]
    return Ball(center, _MARGIN * radius or np.inf)


def principal_plane(points: Floats, weights: Floats) -> Plane:
    """Weighted PCA by subspace iteration, which never forms a matrix of dim × dim."""
    dim, shares = points.shape[1], np.abs(weights) / np.abs(weights).sum()
    origin = points[0] + shares @ (points - points[0])
    spread = (points - origin) * np.sqrt(shares)[:, None]
    spread /= np.abs(spread).max() or 1
    basis = np.random.default_rng(0).normal(size=(dim, min(dim, 2 + _SPARE_DIRECTIONS)))
    for _ in range(_ITERATIONS):
        basis = np.linalg.qr(spread.T @ (spread @ basis))[0]
    inside = spread @ basis
    variances, directions = np.linalg.eigh(inside.T @ inside)
    axes = basis @ directions[:, :-3:-1]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])  # an eigenvector's sign is arbitrary
    return Plane(origin, axes, np.maximum(variances[:-3:-1], 0) / ((spread**2).sum() or 1))
