"""Moves one cluster's centre toward the place where the cluster costs least."""

from __future__ import annotations

import math

import numpy as np

from spark_coreset.spaces.metrics import Metric
from spark_coreset.support.arrays import Floats

_TINY = 1e-200


def better_center(points: Floats, weights: Floats, center: Floats, metric: Metric) -> Floats:
    """A centre that costs no more than `center`. The points are distinct, of positive weight."""
    if len(points) == 1:
        return points[0]
    if metric.squared:
        return center + np.einsum("i,ij->j", weights, points - center) / weights.sum()
    if metric.p == 1 or points.shape[1] == 1:
        return _column_medians(points, weights)
    if metric.p == 2:
        return _weiszfeld_step(points, weights, center)
    return _minkowski_step(points, weights, center, metric)


def _weiszfeld_step(points: Floats, weights: Floats, center: Floats) -> Floats:
    """Weiszfeld's step, with the point that pulls hardest, the anchor, treated exactly.

    Weiszfeld bounds each distance by a parabola and minimises their sum. Keeping the anchor's
    distance as it is gives Vardi and Zhang's rule when the centre is on the anchor. When it is
    only near, the centre lands on it or leaves it at once, where the plain step would crawl.
    """
    offsets = points - center
    pulls = weights / (np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) + _TINY)
    anchor = pulls.argmax()
    pulls[anchor] = 0
    stiffness = pulls.sum()
    force = np.einsum("i,ij->j", pulls, offsets) - stiffness * offsets[anchor]
    strength = math.sqrt(np.einsum("i,i", force, force))
    if strength <= weights[anchor]:
        return points[anchor]
    return points[anchor] + force * ((1 - weights[anchor] / strength) / stiffness)


def _column_medians(points: Floats, weights: Floats) -> Floats:
    columns = np.ascontiguousarray(points.T)
    order = columns.argsort(axis=1)
    below = weights[order].cumsum(axis=1)
    middle = (below < below[:, -1:] / 2).sum(axis=1)
    each = np.arange(len(columns))
    return columns[each, order[each, middle]]


def _minkowski_step(points: Floats, weights: Floats, center: Floats, metric: Metric) -> Floats:
    """A line search along the gradient of a smoothed cost, smoothing less until a step helps.

    Near p = 1 and p = ∞ the cost has creases, where its own gradient leads nowhere.
    """

    def cost_at(place: Floats) -> float:
        return float(np.einsum("i,i", weights, metric.lengths(points - place)))

    offsets = points - center
    distances = metric.lengths(offsets)
    cost = float(np.einsum("i,i", weights, distances))
    anchor = points[(weights / (distances + _TINY)).argmax()]
    if cost_at(anchor) < cost:
        return anchor
    best, least = center, cost
    for blur in (1e-1, 1e-2, 1e-3, 1e-5):
        p = min(metric.p, 2 / blur)
        sizes = np.hypot(offsets, blur * cost / weights.sum() / points.shape[1] + _TINY)
        shares = sizes / Metric(p).lengths(sizes)[:, None]
        pulls = weights[:, None] * shares ** (p - 1) / sizes
        stiffness = pulls.sum(axis=0) if p < 2 else pulls.sum() / points.shape[1]
        step = 2 * (pulls * offsets).sum(axis=0) / stiffness
        previous = math.inf
        for _ in range(12):
            trial = cost_at(center + step)
            if trial < least:
                best, least = center + step, trial
            if trial >= previous:  # the cost is convex, so shorter steps are worse still
                break
            previous, step = trial, step / 2
        if least < cost * (1 - blur**2):
            break
    return best
