"""Chooses the number of clusters by their silhouette, and tells whether they are clear.

A row's silhouette is (b − a) / max(a, b), where a is its mean distance to the other rows of its
cluster, and b that to the rows of the next best one (Rousseeuw, 1987). Only the weights' ratios
count here: the lightest point is one row, and a heavier one is that row's repeats.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_coreset.clustering.solvers import solver
from spark_coreset.clustering.weighted import thinned
from spark_coreset.spaces.metrics import EUCLIDEAN, Metric, Ruler, nearest
from spark_coreset.support.arrays import Floats, Ints, Rows

_FEWEST_POINTS, _POINTS_A_CLUSTER = 2500, 24
#: Distances held at once, and in one temporary.
_TABLE, _BLOCK = 12_000_000, 1 << 18
#: Values to compare, under a distance that no matrix product gives.
_SLOW_VALUES = 300_000_000
#: Every k is tried up to here. Above, the search narrows in on the best of this many.
_MOST_TRIED = 32
_WEAK = 0.15
#: A cluster's own silhouette is high enough if it is this share of the mean.
_LEAST_SHARE = 0.5
#: What setting a rare cluster apart may take from the mean silhouette.
_TOLERANCE = 0.1
#: With fewer points a cluster than this, gaps between them may be chance, and set none apart.
_SURE_POINTS = 20
_BANDS, _THIN_EDGE = 4, 0.4
#: Borders are thinner than chance would leave them at this many standard errors.
_SURE = 3.0
#: Points are strays if together they have under this share of the weight, and each is lighter than
#: all the others by this factor.
_STRAYS_SHARE, _STRAYS_FACTOR = 0.05, 100
#: Up to the first, points are too few to group. Up to the second, they need no groups.
_UNGROUPED, _FEW = 3, 6
_MANY, _MUCH_REPEATED = 100, 30


@dataclass(frozen=True)
class Score:
    """How well one number of clusters fits."""

    k: int
    silhouette: float
    #: The test of clear clusters that they fail, in words that follow "The best, k=3,".
    fault: str | None = None
    #: Every cluster thins out before it meets the next, and its own silhouette is high enough.
    all_clear: bool = False


def mean_silhouette(
    points: Rows, weights: Floats, owners: Ints, metric: Metric, seed: int
) -> float:
    """For distinct points of positive weight. It is 0 for a single cluster."""
    if len(np.unique(owners)) < 2:
        return 0.0
    sample = _Sample(points, weights, owners, metric, np.random.default_rng(seed))
    return sample.mean(sample.silhouettes(owners[sample.kept], sample.repeats, 0.0))


def best_k(points: Rows, weights: Floats, most: Floats, metric: Metric, seed: int) -> Score:
    """Scores the centres `most`, and fewer down to two, for distinct points of positive weight."""
    if len(heavy := _without_strays(weights, len(most))) < len(weights):
        points, weights = points[heavy], weights[heavy]
        most = np.asarray(points, np.float64)
    if len(points) > len(most):
        return _searched(points, weights, most, metric, seed)
    # There are centres enough for every point, which is the answer unless they form groups.
    if len(points) <= _UNGROUPED:
        return Score(len(points), 0.0)
    if not (best := _searched(points, weights, most, metric, seed)).fault:
        return best
    fault = "only gives each distinct row a cluster of its own, since they form no groups"
    return Score(len(points), 0.0, fault if len(points) > _FEW else None)


def _without_strays(weights: Floats, most: int) -> Ints:
    """All the points, or from 2 to `most` of them if those all but make up the table."""
    order = np.argsort(-weights, kind="stable")
    ranked = weights[order[: most + 1]]
    is_cut = ranked[:-1] >= _STRAYS_FACTOR * ranked[1:]
    is_cut &= ranked[:-1].cumsum() >= (1 - _STRAYS_SHARE) * weights.sum()
    cuts = np.flatnonzero(is_cut[1:]) + 2
    return order[: cuts[-1]] if len(cuts) else order


def _searched(points: Rows, weights: Floats, most: Floats, metric: Metric, seed: int) -> Score:
    rng = np.random.default_rng(seed)
    sample = _Sample(points, weights, nearest(points, most, metric)[1], metric, rng)
    scores: dict[int, Score] = {}
    found, low, high = {len(most): most}, 2, len(most)
    while untried := [k for k in _spread(low, high) if k not in scores]:
        for k in reversed(untried):
            if k not in found:
                start = found[min(more for more in found if more > k)]
                found[k] = solver.quick_centers(
                    sample.points, sample.weights, k, metric, rng, start
                )
            scores[k] = _score(sample, found[k], metric)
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


def _score(sample: _Sample, centers: Floats, metric: Metric) -> Score:
    used, owners = np.unique(nearest(sample.points, centers, metric)[1], return_inverse=True)
    if len(used) < 2:
        return Score(len(centers), 0.0, "leaves all the rows in one cluster")
    # Repeats at no distance would give a perfect score to a centre on every heavy point. So they
    # count as lying as far off as neighbours do, and among few points only if they are very many.
    repeats = sample.repeats
    if len(owners) < _MANY:
        repeats = repeats * (repeats > _MUCH_REPEATED * np.median(sample.weights))
    values = sample.silhouettes(owners, repeats, sample.spacings)
    mean, (edges, insides) = sample.mean(values), _densities(sample, centers[used])
    apart, fault = edges < _THIN_EDGE * insides, None
    edge, inside = (len(owners) * part.sum() / sample.weights.sum() for part in (edges, insides))
    # A few scattered rows often seem to part, by about this much at best.
    by_chance = _WEAK + 0.6 / math.sqrt(centers.shape[1])
    if mean < _WEAK:
        fault = f"has a silhouette of {mean:.2f}, which is below {_WEAK}"
    elif apart.mean() <= 0.5:
        fault = (
            f"has a silhouette of {mean:.2f}, but {np.count_nonzero(~apart)} of its clusters are "
            "nearly as dense at their borders as inside, as slices of one cloud would be"
        )
    elif mean < by_chance and inside - edge < _SURE * math.sqrt(inside + edge):
        fault = f"has a silhouette of {mean:.2f}, which so few distinct rows could have by chance"
    margins = sample.scored_weights * (values - _LEAST_SHARE * mean)
    high_enough = np.bincount(owners[sample.scored], margins) >= 0
    is_sure = not fault and len(owners) >= _SURE_POINTS * len(centers)
    return Score(len(centers), mean, fault, bool(is_sure and apart.all() and high_enough.all()))


def _densities(sample: _Sample, centers: Floats) -> tuple[Floats, Floats]:
    """Each cluster's weight in the band next to a neighbour, and in its fullest other band.

    A silhouette cannot tell whether clusters thin out: it is 0.6 for the halves of an evenly
    filled line, and 0.3 for well parted clusters in many columns.
    """
    ruler, weights = sample.smoothed
    near, owners = ruler.nearest(centers)
    far, neighbours = ruler.nearest(centers, barred=owners)
    spans = EUCLIDEAN.between(centers[owners], centers[neighbours]).clip(1e-300)
    # Along the line between the two centres: 0 on the border, and 1 level with the centre.
    depths = (far - near) / spans * ((far + near) / spans)
    bands = np.clip(depths * _BANDS, 0, _BANDS + 1).astype(np.int64)
    held = np.zeros((len(centers), _BANDS + 2))
    np.add.at(held, (owners, bands), weights)
    return held[:, 0], held[:, 1:-1].max(axis=1)


class _Sample:
    """A sample of the points, and the distances to it from those whose silhouette is taken."""

    def __init__(
        self, points: Rows, weights: Floats, owners: Ints, metric: Metric, rng: np.random.Generator
    ) -> None:
        weights, self._rng = weights / weights.max(), rng
        size = max(_FEWEST_POINTS, _POINTS_A_CLUSTER * (int(owners.max()) + 1))
        self.kept, self.weights = thinned(weights, owners, size, rng)
        self.points = np.asarray(points[self.kept], np.float64)
        pairs = _TABLE if metric.p == 2 else min(_TABLE, _SLOW_VALUES // points.shape[1])
        count = pairs // len(self.kept) + 2  # with more clusters than this, several share a quota
        quotas = owners[self.kept] % (count // 2)
        self.scored, self.scored_weights = thinned(self.weights, quotas, count, rng)
        # A row is not its own neighbour, and rows that thinning left out are not where it is.
        self.repeats = weights[self.kept[self.scored]] - weights.min()
        # Squares would flatter every split, so silhouettes are taken on plain distances.
        ruler, step = Ruler(self.points, Metric(metric.p)), _BLOCK // len(self.kept) + 1
        self._table, gaps = [], []
        for start in range(0, len(self.scored), step):
            block = ruler.table(self.points[self.scored[start : start + step]])
            gaps.append(block.min(axis=1, where=block > 0, initial=block.max()))
            self._table.append(np.multiply(block, self.weights, out=block))
        self._spacing = float(np.median(np.concatenate(gaps)))
        #: How near each scored point is to another, or how near points usually are if that is less.
        self.spacings = np.minimum(np.concatenate(gaps), self._spacing)

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.scored_weights))

    def silhouettes(self, owners: Ints, repeats: Floats, to_repeats: Floats | float) -> Floats:
        """Of the scored points, whose own `repeats` count as lying `to_repeats` away."""
        used, owners = np.unique(owners, return_inverse=True)
        order, totals = owners.argsort(kind="stable"), np.bincount(owners, self.weights)
        starts = owners[order].searchsorted(np.arange(len(used)))
        sums = np.vstack(
            [np.add.reduceat(block.take(order, axis=1), starts, axis=1) for block in self._table]
        )
        each, own = np.arange(len(sums)), owners[self.scored]
        others = totals[own] - self.weights[self.scored] + repeats
        alone = others <= 1e-9 * totals[own]
        inside = (sums[each, own] + repeats * to_repeats) / np.where(alone, 1, others)
        sums[each, own] = np.inf
        outside = (sums / totals).min(axis=1)
        return np.where(alone, 0, (outside - inside) / np.maximum(inside, outside).clip(1e-300))

    @cached_property
    def smoothed(self) -> tuple[Ruler, Floats]:
        """Copies of the points, spread over the steps of any column that has few values.

        The gaps between whole numbers would otherwise pass for gaps between clusters.
        """
        gaps = np.diff(np.sort(self.points, axis=0), axis=0)
        steps = gaps.min(axis=0, where=gaps > 0, initial=self._spacing) * gaps.any(axis=0)
        copies = _FEWEST_POINTS // len(self.points) + 1
        points = self.points.repeat(copies, axis=0)
        points += steps * (self._rng.random(points.shape) - 0.5)
        return Ruler(points, EUCLIDEAN), self.weights.repeat(copies) / copies
