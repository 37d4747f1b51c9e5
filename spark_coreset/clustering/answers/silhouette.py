"""Chooses the number of clusters by their silhouette, and tells whether they are clear.

A row's silhouette is (b − a) / max(a, b), where a is its mean distance to the other rows of its
cluster, and b that to the rows of the next best one (Rousseeuw, 1987).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.clustering.solvers import solver
from spark_coreset.clustering.weighted import thinned
from spark_coreset.spaces.metrics import EUCLIDEAN, Metric, Ruler, nearest
from spark_coreset.support.arrays import Flags, Floats, Rows

_FEWEST_POINTS, _POINTS_A_CLUSTER = 2500, 24
#: Distances held at once, and in one temporary.
_TABLE, _BLOCK = 12_000_000, 1 << 18
#: Every k is tried up to here. Above, the search narrows in on the best of this many.
_MOST_TRIED = 32
_WEAK = 0.15
#: A cluster's own silhouette is high enough if it is this share of the mean.
_LEAST_SHARE = 0.5
#: What setting a rare cluster apart may take from the mean silhouette.
_TOLERANCE = 0.1
_BANDS, _THIN_EDGE = 4, 0.4


@dataclass(frozen=True)
class Score:
    """How well one number of clusters fits."""

    k: int
    silhouette: float
    #: Most clusters thin out before they meet the next. Slices of one cloud do not.
    clear: bool
    #: Every cluster does, and its own silhouette is high enough.
    all_clear: bool


def best_k(points: Rows, weights: Floats, most: Floats, metric: Metric, seed: int) -> Score:
    """Scores the centres `most`, and fewer down to two, for distinct points of positive weight."""
    rng = np.random.default_rng(seed)
    sample = _Sample(points, weights, most, metric, rng)
    scores: dict[int, Score] = {}
    found, low, high = {len(most): most}, 2, len(most)
    while untried := [k for k in _spread(low, high) if k not in scores]:
        for k in reversed(untried):
            if k not in found:
                found[k] = sample.fewer(found[min(more for more in found if more > k)], k)
            scores[k] = sample.score(found[k])
        best = _best(list(scores.values()))
        low = max((k for k in scores if k < best.k), default=best.k)
        high = min((k for k in scores if k > best.k), default=best.k)
        found = {k: centers for k, centers in found.items() if low <= k <= high}
    return best


def _spread(low: int, high: int) -> list[int]:
    if high - low < _MOST_TRIED:
        return list(range(low, high + 1))
    return sorted(set(np.geomspace(low, high, _MOST_TRIED).round().astype(int).tolist()))


def _best(scores: list[Score]) -> Score:
    """The highest silhouette, unless more clusters are all clear and score nearly as well.

    The mean alone would merge a rare cluster away: it gains little by standing apart, and its
    large neighbour loses by having it so near.
    """
    top = max(scores, key=lambda score: (score.silhouette, -score.k))
    close = [s for s in scores if s.all_clear and s.silhouette >= top.silhouette - _TOLERANCE]
    return max([top, *close], key=lambda score: score.k)


class _Sample:
    """A sample of the points, and the distances to it from those whose silhouette is taken."""

    def __init__(
        self, points: Rows, weights: Floats, most: Floats, metric: Metric, rng: np.random.Generator
    ) -> None:
        owners = nearest(points, most, metric)[1]
        size = max(_FEWEST_POINTS, _POINTS_A_CLUSTER * len(most))
        kept, self._weights = thinned(weights, owners, size, rng)
        self._points, self._metric, self._rng = np.asarray(points[kept], np.float64), metric, rng
        count = _TABLE // len(kept) + 2  # with more clusters than this, several share a quota
        self._scored, self._scored_weights = thinned(
            self._weights, owners[kept] % (count // 2), count, rng
        )
        # A row is not its own neighbour, and rows that thinning left out are not where it is.
        own = weights[kept[self._scored]]
        self._absent = self._weights[self._scored] - own + np.minimum(own, 1)
        # Squares would flatter every split, so silhouettes are taken on plain distances.
        ruler, step = Ruler(self._points, Metric(metric.p)), _BLOCK // len(kept) + 1
        self._table = [
            ruler.table(self._points[self._scored[start : start + step]]) * self._weights
            for start in range(0, len(self._scored), step)
        ]

    def fewer(self, centers: Floats, k: int) -> Floats:
        return solver.quick_centers(
            self._points, self._weights, k, self._metric, self._rng, centers
        )

    def score(self, centers: Floats) -> Score:
        used, owners = np.unique(
            nearest(self._points, centers, self._metric)[1], return_inverse=True
        )
        if len(used) < 2:
            return Score(len(centers), 0.0, clear=False, all_clear=False)
        order, totals = owners.argsort(kind="stable"), np.bincount(owners, self._weights)
        starts = owners[order].searchsorted(np.arange(len(used)))
        sums = np.vstack(
            [np.add.reduceat(block.take(order, axis=1), starts, axis=1) for block in self._table]
        )
        each, own_cluster = np.arange(len(sums)), owners[self._scored]
        others = totals[own_cluster] - self._absent
        alone = others <= 1e-9 * totals[own_cluster]
        inside = sums[each, own_cluster] / np.where(alone, 1, others)
        sums[each, own_cluster] = np.inf
        outside = (sums / totals).min(axis=1)
        values = np.where(alone, 0, (outside - inside) / np.maximum(inside, outside).clip(1e-300))

        mean = float(np.average(values, weights=self._scored_weights))
        high_enough = (
            np.bincount(own_cluster, self._scored_weights * (values - _LEAST_SHARE * mean)) >= 0
        )
        apart = self._thin_at_the_edge(centers[used])
        clear = mean >= _WEAK and apart.mean() > 0.5
        return Score(
            len(centers), mean, bool(clear), bool(clear and apart.all() and high_enough.all())
        )

    def _thin_at_the_edge(self, centers: Floats) -> Flags:
        """Whether each cluster holds much less in the band next to a neighbour than in another.

        A silhouette cannot tell: it is 0.6 for the halves of an evenly filled line, and 0.3 for
        well parted clusters in many columns.
        """
        ruler = Ruler(self._points, EUCLIDEAN)
        near, owners = ruler.nearest(centers)
        far, neighbours = ruler.nearest(centers, barred=owners)
        spans = EUCLIDEAN.between(centers[owners], centers[neighbours]).clip(1e-300)
        # Along the line between the two centres: 0 on the border, and 1 level with the centre.
        depths = (far - near) / spans * ((far + near) / spans)
        bands = np.clip(depths * _BANDS, 0, _BANDS + 1).astype(np.int64)
        held = np.zeros((len(centers), _BANDS + 2))
        np.add.at(held, (owners, bands), self._weights)
        return held[:, 0] < _THIN_EDGE * held[:, 1:-1].max(axis=1)
