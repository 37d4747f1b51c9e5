"""Centres with their clusters, assigned by float32 products and never copying the points."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spark_coreset.clustering.solvers.medians import better_center
from spark_coreset.clustering.weighted import members
from spark_coreset.spaces.metrics import SQUARED, Metric, Ruler, Search
from spark_coreset.spaces.screen import middle
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows

_BLOCK = 1 << 19
#: In float32, |x|² − 2x·c + |c|² has too few digits left once it is this small a share of |x|².
_CANCELLATION = 4e-3
_SMALLEST = 1e-30
#: A point with more of its cluster's weight than this is a large part of what the centre is for.
_LARGEST_SHARE = 0.1


class Clusters:
    """Distinct points of positive weight, each with a centre, under a metric with p = 2."""

    def __init__(self, points: Rows, weights: Floats, metric: Metric, centers: Rows) -> None:
        self.points, self.weights, self.metric = points, weights, metric
        self.centers = np.array(centers, np.float64)
        self.owners = np.zeros(len(points), np.int64)
        self.squares = np.full(len(points), np.inf)  # of the Euclidean distance to the owner
        with np.errstate(all="ignore"):  # what float32 cannot hold is measured directly
            self._origin = _origin(points)
            self._lengths = np.ones(len(points), np.float32)  # squared, from the origin
            if metric.sphere is None or self._origin is not None:
                for part, block in self._blocks():
                    self._lengths[part] = np.einsum("ij,ij->i", block, block)
        self.assign()

    @property
    def k(self) -> int:
        return len(self.centers)

    @property
    def distances(self) -> Floats:
        return self.metric.of_squares(self.squares.copy())

    @property
    def cost(self) -> float:
        return float(np.einsum("i,i", self.weights, self.distances))

    def pulls(self) -> Floats:
        """Weights under which a cluster's centre is about its mean: Weiszfeld's, for a median."""
        if self.metric.squared:
            return self.weights
        distances = np.sqrt(self.squares)
        floor = 1e-3 * np.average(distances, weights=self.weights)
        return self.weights / np.maximum(distances, floor or 1.0)

    def assign(self, impartial: bool = False) -> None:
        """Gives each point to its nearest centre.

        In high dimension a centre leans toward each of its own points by enough to keep it, and
        descent stalls. If `impartial`, a point judges its centre as it would lie without it.
        """
        leanings = self._leanings() if impartial else None
        self.squares, self.owners = self._nearest(self.centers, leanings)

    def add(self, centers: Rows) -> None:
        centers = centers.astype(np.float64)
        squares, owners = self._nearest(centers, None)
        closer = squares < self.squares
        self.squares[closer], self.owners[closer] = squares[closer], self.k + owners[closer]
        self.centers = np.concatenate([self.centers, centers])

    def measure(self, chosen: Flags) -> None:
        """Renews the distances within the chosen clusters. No point changes its centre."""
        for cluster, rows in enumerate(members(self.owners, self.k)):
            if chosen[cluster]:
                offsets = self.points.take(rows, axis=0)
                offsets -= self.centers[cluster].astype(offsets.dtype)
                self.squares[rows] = np.einsum("ij,ij->i", offsets, offsets)

    def move(self) -> None:
        """Moves each centre to a better place for its cluster, or if idle to a costly point."""
        idle = []
        for cluster, rows in enumerate(members(self.owners, self.k)):
            if not len(rows):
                idle.append(cluster)
                continue
            points, weights = self.points.take(rows, axis=0), self.weights[rows]
            shares = (weights / weights.sum()).astype(points.dtype)
            center = self.centers[cluster].astype(points.dtype)
            self.centers[cluster] = better_center(points, shares, center, self.metric)
        if idle:
            costliest = np.argsort(-self.weights * self.distances, kind="stable")[: len(idle)]
            self.centers[idle[: len(costliest)]] = self.points[costliest]

    def _leanings(self) -> Floats:
        """How much each point's squared distance to its centre would grow if it were left out."""
        pulls = self.pulls()
        # Unit vectors add up to less than their weight, and their centre leans only sideways.
        on_sphere = self.metric.sphere is not None
        reach = np.maximum(1 - self.squares / 2, 0.01) if on_sphere else 1.0
        shares = pulls / np.bincount(self.owners, pulls * reach)[self.owners]
        sideways = 1 - self.squares / 4 if on_sphere else 1.0
        return 2 * np.minimum(shares, _LARGEST_SHARE) * sideways

    def _nearest(self, centers: Rows, leanings: Floats | None) -> tuple[Floats, Ints]:
        squares, owners = np.empty(len(self.points)), np.empty(len(self.points), np.int64)
        with np.errstate(all="ignore"):
            shifted = centers if self._origin is None else centers - self._origin
            factors = (-2 * shifted.T).astype(np.float32)
            offsets = np.einsum("ij,ij->i", shifted, shifted).astype(np.float32)
            for part, block in self._blocks():
                table, lines, lengths = block @ factors, np.arange(len(block)), self._lengths[part]
                table += offsets
                if leanings is not None:
                    own = table[lines, self.owners[part]]
                    table[lines, self.owners[part]] += (own + lengths) * leanings[part]
                owners[part] = table.argmin(axis=1)
                if leanings is not None:
                    table[lines, self.owners[part]] = own
                squares[part] = table[lines, owners[part]] + lengths
            sound = (squares > self._lengths * _CANCELLATION + _SMALLEST) & np.isfinite(squares)
        if len(unsure := (~sound).nonzero()[0]):
            search, step = Search(centers, SQUARED), _BLOCK // len(factors) + 1
            for rows in np.split(unsure, range(step, len(unsure), step)):
                squares[rows], owners[rows] = search.nearest(self.points[rows])
        return squares, owners

    def _blocks(self) -> Iterator[tuple[slice, Rows]]:
        step = max(_BLOCK // max(self.centers.shape), 512)
        for start in range(0, len(self.points), step):
            block = self.points[start : start + step]
            if self._origin is not None:
                block = block - self._origin
            yield slice(start, start + step), block.astype(np.float32, copy=False)


def two_nearest(points: Rows, centers: Floats, others: Floats | None) -> tuple[Floats, Ints]:
    """Rough squared distances from one pass over the points, and each one's nearest centre.

    They have a line for the nearest centre, one for the next, and one for the nearest of `others`.
    """
    k, every = len(centers), centers if others is None else np.concatenate([centers, others])
    squares = np.empty((2 + (others is not None), len(points)))
    owners, step = np.empty(len(points), np.int64), max(_BLOCK // max(every.shape), 512)
    with np.errstate(all="ignore"):  # what float32 cannot hold is measured directly
        origin = _origin(points)
        shifted = every if origin is None else every - origin
        factors = (-2 * shifted).astype(np.float32)
        offsets = np.einsum("ij,ij->i", shifted, shifted).astype(np.float32)[:, None]
    for start in range(0, len(points), step):
        part = slice(start, start + step)
        found, own = squares[:, part], owners[part]
        with np.errstate(all="ignore"):
            block = points[part] if origin is None else points[part] - origin
            block = block.astype(np.float32, copy=False)
            lengths, table = np.einsum("ij,ij->i", block, block), factors @ block.T
            table += offsets
            own[:] = table[:k].argmin(axis=0)
            nearest = own, np.arange(len(own))
            found[0], table[nearest] = table[nearest], np.inf
            found[1] = table[:k].min(axis=0) if k > 1 else found[0]
            found[2:] = table[k:].min(axis=0, initial=np.inf)
            found += lengths
            sound = (found > lengths * _CANCELLATION + _SMALLEST) & np.isfinite(found)
        if len(unsure := np.flatnonzero(~sound.all(axis=0))):
            ruler = Ruler(points[part][unsure].astype(np.float64), SQUARED)
            found[0, unsure], own[unsure] = ruler.nearest(centers)
            found[1, unsure] = ruler.nearest(centers, barred=own[unsure] if k > 1 else None)[0]
            if others is not None:
                found[2, unsure] = ruler.nearest(others)[0]
    return squares, owners


def _origin(points: Rows) -> Rows | None:
    """A place to measure from, or None if zero is as good and so saves a subtraction."""
    sample = points[:: len(points) // 64 + 1].astype(np.float64)
    origin = middle(sample)
    spread = np.median(np.einsum("ij,ij->i", sample - origin, sample - origin))
    return origin.astype(points.dtype) if origin @ origin > 8 * spread else None
