"""Moves one cluster's centre toward the place where the cluster costs least."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spark_coreset.spaces.metrics import Metric
from spark_coreset.support.arrays import Floats

_TINY = 1e-200


def better_center(points: Any, weights: Any, center: Any, metric: Metric) -> Floats:
    """A centre that costs no more than `center`. The points are distinct, of positive weight.

    The three arrays are all float64, or for p = 2 all float32.
    """
    if len(points) == 1:
        return points[0]
    if metric.squared and metric.sphere is None:
        return center + np.einsum("i,ij->j", weights, points - center) / weights.sum()
    if metric.squared:
        total = np.einsum("i,ij->j", weights, points).astype(np.float64)
        length = math.sqrt(total @ total)  # directions that cancel leave every centre as good
        return total / length if length else center
    if metric.sphere is not None:
        return _geodesic_step(points.astype(np.float64), weights, center.astype(np.float64), metric)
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
    offsets = points - center[None].repeat(len(points), axis=0)  # quicker than broadcasting
    tiny = _TINY if offsets.dtype == np.float64 else 1e-25
    pulls = weights / (np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) + tiny)
    anchor = pulls.argmax()
    pulls[anchor] = 0
    stiffness = pulls.sum()
    force = np.einsum("i,ij->j", pulls, offsets) - stiffness * offsets[anchor]
    strength = math.sqrt(np.einsum("i,i", force, force))
    if strength <= weights[anchor]:
        return points[anchor]
    return points[anchor] + force * ((1 - weights[anchor] / strength) / stiffness)


def _geodesic_step(points: Floats, weights: Floats, center: Floats, metric: Metric) -> Floats:
    """Weiszfeld's step on a flat map of the sphere, drawn about the centre.

    The map keeps each distance from the centre and shortens no other, so a place that costs less
    on the map costs less on the sphere.
    """
    offsets, angles = flattened(points, center)
    if metric.sphere == "chord":  # a chord is concave in its angle, so its tangent bounds it
        weights = weights * np.maximum(np.cos(angles / 2), 1e-16)
    step = _weiszfeld_step(offsets, weights, np.zeros_like(center))
    landed = (offsets == step).all(axis=1).nonzero()[0]
    return points[landed[0]] if len(landed) else walked(center, step)


def flattened(points: Floats, centers: Floats) -> tuple[Floats, Floats]:
    """Where unit vectors lie on the map about their centre, or about one, and at what angle."""
    offsets = points - centers
    drops = np.einsum("ij,ij->i", offsets, offsets) / 2  # 1 − cos
    offsets += drops[:, None] * centers
    sines = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    angles = np.arctan2(sines, 1 - drops)
    if (opposite := angles > np.pi - 1e-9).any():  # every way leads to the antipode, so take any
        poles = np.broadcast_to(centers, points.shape)[opposite]
        axes = np.eye(points.shape[1])[np.abs(poles).argmin(axis=1)]
        offsets[opposite] = axes - poles * np.einsum("ij,ij->i", axes, poles)[:, None]
        sines[opposite] = np.linalg.norm(offsets[opposite], axis=1)
    return offsets * (angles / (sines + _TINY))[:, None], angles


def walked(center: Floats, step: Floats) -> Floats:
    """The unit vector that lies at `step` on the map about `center`."""
    angle = float(np.linalg.norm(step))
    place = center * math.cos(angle) + step * np.sinc(angle / math.pi)
    return place / np.linalg.norm(place)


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
