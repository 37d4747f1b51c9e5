"""Moves many centres at once, from clusters that are cheap to merge to those that gain by a split.

Both are priced by Ward's rule, from the groups' masses and means alone. It takes no account of
points that would then change cluster, so it overstates a loss and understates a gain.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spark_coreset.clustering.solvers.bulk.clusters import Clusters
from spark_coreset.clustering.weighted import members
from spark_coreset.spaces.metrics import EARTH_RADIUS, SQUARED, Metric, Ruler
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows

_ROUNDS = 3
#: Points tried as the heart of a tight group, those that judge them, and those kept for a cut.
_CANDIDATES, _JUDGES, _DIRECTIONS = 32, 128, 4
_TABLE = 1 << 20
_TINY = 1e-300


class _Split(NamedTuple):
    gain: float
    cluster: int
    halves: Floats  # their centres, the heavier first
    leaving: Ints  # the lighter one's points


def regroup(clusters: Clusters, rng: np.random.Generator) -> float:
    """Makes the trades that pay, and returns what they save. Assign the points afterwards."""
    changed, saved = np.ones(clusters.k, bool), 0.0
    splits: list[_Split] = []
    for _ in range(_ROUNDS):  # a cluster may hide several rare ones
        splits = [split for split in splits if not changed[split.cluster]]
        splits += _splits(clusters, changed, rng)
        changed = np.zeros(clusters.k, bool)
        saved += _trade(clusters, splits, changed)
        if not changed.any():
            break
        clusters.measure(changed)
    return saved * (EARTH_RADIUS if clusters.metric.sphere == "haversine" else 1)


def _trade(clusters: Clusters, splits: list[_Split], changed: Flags) -> float:
    """Pays for the best splits with the cheapest merges. No cluster is `changed` twice."""
    masses, groups, saved = _masses(clusters), members(clusters.owners, clusters.k), 0.0
    waiting = iter(sorted(splits, key=lambda split: -split.gain))
    for loss, kept, freed in _merges(clusters, masses, changed):
        split = next((split for split in waiting if not changed[split.cluster]), None)
        if split is None or split.gain <= loss:
            break
        if split.cluster == freed:  # one of the pair can be split, and take in the other's points
            kept, freed = freed, kept
        _merge(clusters, masses, kept, freed)
        clusters.centers[[split.cluster, freed]] = split.halves
        clusters.owners[groups[freed]], clusters.owners[split.leaving] = kept, freed
        changed[[kept, freed, split.cluster]] = True
        saved += split.gain - loss
    return saved


def shrink(clusters: Clusters, k: int) -> None:
    """Merges the cheapest pairs until k centres are left."""
    while clusters.k > k:
        masses, stays = _masses(clusters), np.ones(clusters.k, bool)
        # Were all to pair off at once, the last would have to take a distant partner.
        count = min(clusters.k - k, clusters.k // 4 + 1)
        busy = np.zeros(clusters.k, bool)
        for _, kept, freed in itertools.islice(_merges(clusters, masses, busy), count):
            _merge(clusters, masses, kept, freed)
            busy[[kept, freed]], stays[freed] = True, False
        clusters.centers = clusters.centers[stays]
        clusters.assign()


def _masses(clusters: Clusters) -> Floats:
    """How firmly each cluster holds its centre. On the sphere, that is the length of its sum."""
    pulls = clusters.pulls()
    if clusters.metric.sphere is not None:
        pulls = pulls * (1 - clusters.squares / 2)
    return np.maximum(np.bincount(clusters.owners, pulls, clusters.k), _TINY)


def _ward(mass: Floats, other: Floats, squares: Floats, metric: Metric) -> Floats:
    """The cost of one centre for two groups whose own are √`squares` apart, less that of two."""
    return squares * (mass / (mass + other) * other) / (1 if metric.name == "sqeuclidean" else 2)


def _merges(clusters: Clusters, masses: Floats, busy: Flags) -> Iterator[tuple[float, int, int]]:
    """The loss, the heavier and the lighter of each pair that is not yet `busy`, cheapest first."""
    k, metric = clusters.k, clusters.metric
    ruler = Ruler(clusters.centers, SQUARED)
    sizes = np.bincount(clusters.owners, clusters.weights, k)
    losses, partners = np.empty(k), np.empty(k, np.int64)
    for part in np.array_split(np.arange(k), k * k // _TABLE + 1):
        squares = ruler.table(clusters.centers[part])
        table = _ward(masses[part, None], masses, squares, metric)
        if not metric.squared:  # a median's points can always walk to the other centre
            table = np.minimum(table, np.minimum(sizes[part, None], sizes) * np.sqrt(squares))
        table[np.arange(len(part)), part] = np.inf
        losses[part], partners[part] = table.min(axis=1), table.argmin(axis=1)
    for cluster in losses.argsort(kind="stable").tolist():
        pair = sorted([cluster, int(partners[cluster])], key=lambda each: -sizes[each])
        if not busy[pair].any():
            yield losses[cluster], pair[0], pair[1]


def _merge(clusters: Clusters, masses: Floats, kept: int, freed: int) -> None:
    centers = clusters.centers
    place = centers[kept] + (centers[freed] - centers[kept]) / (1 + masses[kept] / masses[freed])
    if clusters.metric.sphere is None:
        centers[kept] = place
    elif place.any():
        centers[kept] = place / np.linalg.norm(place)


def _splits(clusters: Clusters, chosen: Flags, rng: np.random.Generator) -> Iterator[_Split]:
    pulls, metric = clusters.pulls(), clusters.metric
    # Half by cost, and half by distance alone: a sketch keeps many light points of a rare cluster.
    distances = clusters.distances
    costs = clusters.weights * distances
    priorities = costs / (costs.sum() + _TINY) + distances / (distances.sum() + _TINY)
    turns = rng.exponential(size=len(priorities)) / (priorities + _TINY)
    for cluster, rows in enumerate(members(clusters.owners, clusters.k)):
        if len(rows) < 2 or not chosen[cluster]:
            continue
        rows = rows[turns[rows].argsort()]
        offsets = clusters.points.take(rows, axis=0)
        center = clusters.centers[cluster].astype(offsets.dtype)
        offsets -= center
        sides = _halved(offsets, pulls[rows]) * pulls[rows]
        masses = sides.sum(axis=1)
        halves = center + ((sides / masses[:, None]).astype(offsets.dtype) @ offsets).astype(float)
        if metric.sphere is not None:
            lengths = np.linalg.norm(halves, axis=1)
            if not lengths.all():
                continue
            halves, masses = halves / lengths[:, None], masses * lengths
        gain = _ward(masses[0], masses[1], np.square(halves[0] - halves[1]).sum(), metric)
        order = np.argsort(-masses)
        yield _Split(float(gain), cluster, halves[order], rows[sides[order[1]] > 0])


def _halved(offsets: Rows, pulls: Floats) -> Flags:
    """The two sides of a good cut: across the way to one of the first points, then improved."""
    shares = pulls / pulls.sum()
    # The points that would leave for a candidate show a tight group, and any point a broad one.
    products = offsets[:_JUDGES] @ offsets[:_CANDIDATES].T
    savings = shares[:_JUDGES] @ np.maximum(2 * products - products.diagonal(), 0)
    savings[: _DIRECTIONS // 2] = np.inf
    chosen = savings.argsort()[-_DIRECTIONS:]
    lengths = np.sqrt(products.diagonal()[chosen])
    far = _best_cut((offsets @ offsets[chosen].T / np.where(lengths > 0, lengths, 1)).T, shares)
    signed = np.where(far, shares / shares[far].sum(), -shares / shares[~far].sum())
    heights = offsets @ (signed.astype(offsets.dtype) @ offsets)
    far = _best_cut(heights[None], shares)
    return np.array([~far, far])


def _best_cut(heights: Rows, shares: Floats) -> Flags:
    """The points above the cut that gains most, along any of the directions (rows) given."""
    heights = heights / (np.abs(heights).max() or 1)  # keeps the squares in range
    moments = (heights - (heights @ shares)[:, None]) * shares
    order = heights.argsort(axis=1)
    below = shares[order].cumsum(axis=1)[:, :-1]
    sums = moments[np.arange(len(order))[:, None], order].cumsum(axis=1)[:, :-1]
    gains = sums**2 / np.maximum(below * (1 - below), 1e-12)
    best, cut = divmod(int(gains.argmax()), len(shares) - 1)
    far = np.zeros(len(shares), bool)
    far[order[best, cut + 1 :]] = True
    return far
