"""Trimmed k-median: the share of the weight that is farthest from the centres pays nothing.

A wild row that holds a centre is at no distance from it, and would never be trimmed. So centres
are only ever drawn from rows that the centres before them did not find outlying.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.clustering.solvers import solver
from spark_coreset.clustering.weighted import quantiles
from spark_coreset.spaces.metrics import Metric, nearest
from spark_coreset.support.arrays import Floats, Rows

_MOST_ROUNDS = 8
_WORTHWHILE = 1e-4
#: Sums of weights, and distances measured in another batch, may differ by this much.
_ROUNDING = 1e-9
#: A point is heavy if it has this share of the outliers' weight.
_HEAVY = 0.1


def trimmed(distances: Floats, weights: Floats, share: float) -> Floats:
    """The weights less `share` of their total, taken from the farthest points."""
    if not share:
        return weights
    order = distances.argsort(kind="stable")[::-1]
    spare = share * weights.sum()
    left = weights[order].cumsum() - spare
    left[left < _ROUNDING * spare] = 0
    kept = np.empty(len(weights))
    kept[order] = np.minimum(left, weights[order])
    return kept


def outlier_radius(
    distances: Floats, weights: Floats, share: float, margins: Floats | None, is_coded: bool
) -> float:
    """The least distance within which all but `share` of the weight lies.

    Rows are labelled as they came, and rounding puts their distances up to `margins` from these.
    So the radius is widened until no heavy point could fall on either side of it. A code's margins
    are wide, and its light points fall both ways and cancel.
    """
    paying = trimmed(distances, weights, share) > 0
    if margins is None:
        return float(distances[paying].max(initial=0)) * (1 + _ROUNDING)
    one_row = min(weights.min(), 1)  # even the lightest point may be many rows
    heavy = weights > max(_HEAVY * share * weights.sum(), one_row)
    margins = margins * heavy if is_coded else margins
    radius = float((distances + margins)[paying].max(initial=0))
    for low, high in sorted(
        zip((distances - margins)[heavy], (distances + margins)[heavy], strict=True)
    ):
        if low <= radius:
            radius = max(radius, float(high))
    return radius * (1 + _ROUNDING)


def solve_trimmed(
    points: Rows,
    weights: Floats,
    k: int,
    metric: Metric,
    seed: int,
    share: float,
    start: Floats | None,
    stopping: solver.Stopping,
) -> Floats:
    """At most k centres, with a low cost once `share` of the weight is left out."""
    trimming = _Trimming(points, weights, metric, seed, share, stopping)
    centers = trimming.settled(trimming.seeds(k) if start is None else start, k)
    distances, owners = nearest(points, centers, metric)
    # Clusters light enough to be trimmed whole may be wild rows that got a centre all the same.
    sizes = np.bincount(owners, weights, len(centers))
    lightest = sizes.argsort(kind="stable")
    suspects = lightest[sizes[lightest].cumsum() <= share * sizes.sum()]
    if len(suspects):
        trial = trimming.settled(np.delete(centers, suspects, axis=0), k)
        if trimming.trim(trial)[1] < trimmed(distances, weights, share) @ distances:
            return trial
    return centers


@dataclass(frozen=True, eq=False)
class _Trimming:
    points: Rows
    weights: Floats
    metric: Metric
    seed: int
    share: float
    stopping: solver.Stopping

    def trim(self, centers: Floats) -> tuple[Floats, float]:
        """The weights that pay under these centres, and what they pay."""
        distances = nearest(self.points, centers, self.metric)[0]
        kept = trimmed(distances, self.weights, self.share)
        return kept, float(kept @ distances)

    def seeds(self, k: int) -> Floats:
        """Starts at the point nearest the columns' medians, and doubles the centres from there."""
        some = slice(None, None, len(self.points) // 2000 + 1)
        middle = [quantiles(column, self.weights[some], 0.5) for column in self.points[some].T]
        central = nearest(self.points, np.array([middle]))[0].argmin()
        centers, count = self.points[central, None].astype(np.float64), 1
        rng = np.random.default_rng(self.seed)
        while count < k:
            count = min(2 * count, k)
            kept = self.trim(centers)[0]
            paying = self.points[kept > 0], kept[kept > 0]
            centers = solver.quick_centers(*paying, count, self.metric, rng, centers)
        return centers

    def settled(self, centers: Floats, k: int) -> Floats:
        """Trims and solves in turn. Neither step can raise the trimmed cost."""
        kept, cost = self.trim(centers)
        for turn in range(_MOST_ROUNDS):
            before = cost if turn else np.inf  # the start may have too few centres, or too many
            centers = solver.solve(
                self.points, kept, k, self.metric, self.seed, centers, self.stopping
            )
            kept, cost = self.trim(centers)
            if cost >= before * (1 - _WORTHWHILE):
                break
        return centers
