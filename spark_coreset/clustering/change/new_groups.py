"""Finds groups of inserted rows that lie apart from all that the table had before.

Landmarks, finer than the clusters, cover the old table. Inserted rows that lie beyond their
landmark's reach propose groups. A group is kept if it is compact, has a gap between it and the
nearest landmark, and holds far more inserted rows than the old table's rows there would explain.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spark_coreset.clustering.change.totals import Sample
from spark_coreset.clustering.solvers import solver
from spark_coreset.clustering.weighted import members, quantiles, thinned
from spark_coreset.spaces.metrics import EUCLIDEAN, SQUARED, Ruler, nearest
from spark_coreset.support.arrays import Flags, Floats, Ints

_LANDMARKS, _LANDMARK_ROWS, _LANDMARK_STEPS = 32, 4_000, 3
_WITHIN_REACH = 0.98
_MOST_SEEDS, _MOST_PROPOSALS, _STEPS = 256, 60, 12
#: The likeliest places are tried first, so the search ends after this many that hold no group.
_PATIENCE = 10
_FEWEST_ROWS = 5
#: A group is this many of its own standard deviations from a landmark, along the line to it.
_GAP = 4
#: Its rows' squared distances to its centre are at most this share of those to the landmarks.
_COMPACT = 0.9
#: The inserted weight in its place is at least this many times the old weight.
_GROWTH = 2
#: The log of the likelihood ratio against rows that were inserted as the old ones lay.
_EVIDENCE = 12


class NewGroup(NamedTuple):
    center: Floats
    size: float
    rows: Ints  # among the inserted ones, from the nearest the centre outwards


def new_groups(before: Sample, inserted: Sample, centers: Floats, seed: int) -> list[NewGroup]:
    """The largest first. All rows and centres are vectors."""
    if not (len(inserted.rows) and len(before.rows)):
        return []
    search = _Search(before, inserted, _landmarks(before, centers, seed))
    for tried in range(_MOST_PROPOSALS):
        if tried - len(search.groups) < _PATIENCE:
            search.propose()
    return sorted(search.groups, key=lambda group: -group.size)


def _landmarks(before: Sample, centers: Floats, seed: int) -> Floats:
    """A cluster may span several clumps, and a new group lie between them."""
    rng = np.random.default_rng(seed)
    kept, weights = thinned(before.weights, before.labels, _LANDMARK_ROWS, rng)
    points, weights = solver.distinct(before.rows[kept].astype(np.float64), weights)
    count = min(len(centers) + _LANDMARKS, len(points) // (4 * _FEWEST_ROWS))
    if count <= len(centers):
        return centers
    return solver.seeded(points, weights, count, SQUARED, rng, centers, _LANDMARK_STEPS).centers


class _Search:
    def __init__(self, before: Sample, inserted: Sample, landmarks: Floats) -> None:
        self._before, self._inserted, self._landmarks = before, inserted, landmarks
        self._old, self._new = (Ruler(s.rows, EUCLIDEAN) for s in (before, inserted))
        self._old_gaps, self._old_owners = nearest(before.rows, landmarks)
        self._gaps, self._owners = nearest(inserted.rows, landmarks)
        reaches = np.array([self._reach(own) for own in members(self._old_owners, len(landmarks))])
        #: The rows that may yet propose a group, and those that no group has taken.
        self._open: Flags = self._gaps > reaches[self._owners]
        self._free: Flags = np.ones(len(self._open), bool)

        # A sampled row is one observation, whatever it stands for. A row read for certain is as
        # many as it has copies.
        one_row = min(np.median(inserted.weights), np.median(before.weights))
        self._copies = np.where(
            inserted.variances > 0, 1, np.maximum(inserted.weights / one_row, 1)
        )
        self._old_row = float(np.average(before.weights))

        rows = np.flatnonzero(self._open)
        self._seeds = rows[:: len(rows) // _MOST_SEEDS + 1]
        self._savings = np.zeros((len(self._seeds), len(rows)))  # of each row, by each seed
        if len(rows):
            distances = Ruler(inserted.rows[rows], EUCLIDEAN).table(inserted.rows[self._seeds])
            self._savings = np.maximum(1 - distances / self._gaps[rows], 0) * self._copies[rows]
        self._proposers = rows
        self.groups: list[NewGroup] = []

    def propose(self) -> None:
        """Tries the row that is nearest the most open rows, and closes those around it."""
        if not self._open[self._seeds].any():
            return
        gains = np.where(self._open[self._seeds], self._savings @ self._open[self._proposers], -1)
        seed = self._seeds[gains.argmax()]
        own, radius = self._settled(self._inserted.rows[seed])
        self._open[own] = self._open[seed] = False
        if self._copies[own].sum() < _FEWEST_ROWS:
            return
        group = self._group(own)
        if not (self._stands_apart(group) and self._is_new(group, radius)):
            return
        self._free[own] = False
        for number, other in enumerate(self.groups):
            line = group.center - other.center
            if np.linalg.norm(line) < _GAP * math.hypot(
                *(self._along(g, line) for g in (group, other))
            ):
                self.groups[number] = self._group(np.append(other.rows, own))
                return
        self.groups.append(group)

    def _group(self, own: Ints) -> NewGroup:
        rows, weights = self._inserted.rows[own], self._inserted.weights[own]
        center = rows[0] + np.average(rows - rows[0], axis=0, weights=weights)
        order = EUCLIDEAN.between(rows, center).argsort(kind="stable")
        return NewGroup(center, float(weights.sum()), own[order])

    def _along(self, group: NewGroup, line: Floats) -> float:
        """The group's standard deviation in one direction."""
        steps = (
            (self._inserted.rows[group.rows] - group.center) @ line / (np.linalg.norm(line) or 1)
        )
        return math.sqrt(np.average(steps**2, weights=self._inserted.weights[group.rows]))

    def _reach(self, own: Ints) -> float:
        if not len(own):
            return 0.0
        return float(quantiles(self._old_gaps[own], self._before.weights[own], _WITHIN_REACH))

    def _settled(self, center: Floats) -> tuple[Ints, float]:
        """Grows a ball until it holds its clump, so that a second clump beyond stays out."""
        own, radius = np.empty(0, np.int64), 0.0
        for step in range(_STEPS):
            distances = self._new.table(center[None])[0]
            won = np.flatnonzero(self._free & (distances < self._gaps))
            core = own if step else won[distances[won].argsort()[: len(won) // 4 + _FEWEST_ROWS]]
            weights = self._inserted.weights[core]
            low, middle, high = quantiles(distances[core], weights, [0.25, 0.5, 0.75])
            radius = max(middle + 4 * (high - low), 1.5 * middle)
            inside = won[distances[won] <= radius]
            if not len(inside) or np.array_equal(inside, own):
                break
            own, center = inside, self._group(inside).center
        return own, radius

    def _stands_apart(self, group: NewGroup) -> bool:
        """The edge of a cluster that has moved or widened does not, nor do scattered outliers."""
        center, _, own = group
        line = center - self._landmarks[nearest(center[None], self._landmarks)[1][0]]
        weights, count = self._inserted.weights[own], self._copies[own].sum()
        # Rows are nearer their own mean than another sample's, by this factor.
        flattery = (count + 1) / (count - 1)
        scatter = flattery * weights @ SQUARED.between(self._inserted.rows[own], center)
        is_compact = scatter < _COMPACT * weights @ self._gaps[own] ** 2
        return bool(is_compact and np.linalg.norm(line) > _GAP * self._along(group, line))

    def _is_new(self, group: NewGroup, radius: float) -> bool:
        center, size, own = group
        distances = self._old.table(center[None])[0]
        old = self._before.weights[(distances <= radius) & (distances < self._old_gaps)]
        seen = self._copies[own].sum()
        # One sampled row in the place may stand for hundreds that lie elsewhere.
        if size < _GROWTH * (old.sum() - min(old.max(initial=0), 4 * self._old_row)):
            return False
        others = self._inserted.weights.sum() - size
        rate = max(others, size / seen) / self._before.weights.sum()
        odds = rate * self._old_row * seen / size  # that a row seen here is an inserted one
        return _evidence(seen, len(old), odds / (1 + odds)) > _EVIDENCE


def _evidence(new: float, old: int, chance: float) -> float:
    """The log likelihood ratio that more than `chance` of the rows seen are new ones."""
    if (share := new / (new + old)) <= chance:
        return 0.0
    against = old * math.log((1 - share) / (1 - chance)) if old else 0.0
    return new * math.log(share / chance) + against
