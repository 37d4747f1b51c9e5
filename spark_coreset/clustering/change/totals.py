"""Estimates by how much each cluster's totals changed, from two coresets and their difference.

The difference of two sketches is a sketch of the rows that changed, so it is sharp after a small
change. After a large one, subtracting the coresets is better. Both are blended by their variances.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_coreset.clustering.noise import SamplingNoise
from spark_coreset.support.arrays import Floats, Ints, Rows

#: A cell may lie across a border where no sampled row shows it. So every cluster is given this much
#: of one row's variance, which is what its interval was measured to need.
_UNSEEN = 0.25
#: Measured too: counters are less sure on real tables than they seem, by this factor of variance.
_DOUBT = 1.4
#: Yet most of their errors are smaller than they seem, so the blend takes this share of it.
_USUAL = 0.7
#: And a changed row that a coreset read is likely to be read from the difference as well.
_CORRELATION = 0.3


class Sample(NamedTuple):
    """Labelled rows. Those of a difference weigh less than nothing if they were deleted."""

    rows: Floats
    weights: Floats
    variances: Floats  # of each row's weight: 0 if the row was sure to be read
    labels: Ints  # from 0, with the outliers last

    def where(self, chosen: np.ndarray) -> Sample:
        return Sample(*(field[chosen] for field in self))


class Estimate(NamedTuple):
    values: Floats
    variances: Floats

    def blended(self, other: Estimate, trust: Floats | None = None) -> Estimate:
        """By default each counts by the inverse of its variance. Of two exact ones, this stands."""
        if trust is None:
            trust = _ratio(self.variances, self.variances + other.variances)
        own, others = (1 - trust) * np.sqrt(self.variances), trust * np.sqrt(other.variances)
        variances = own**2 + others**2 + 2 * _CORRELATION * own * others
        return Estimate(self.values + trust * (other.values - self.values), variances)

    def summing_to(self, total: float) -> Estimate:
        """Independent estimates, given their exact sum. The least sure take most of the gap."""
        shares = _ratio(self.variances, self.variances.sum())
        values = self.values + shares * (total - self.values.sum())
        return Estimate(values, self.variances * (1 - shares))


class Sizes(NamedTuple):
    """For each cluster. `after − before` and `added − removed` are both `net`."""

    before: Estimate
    after: Estimate
    added: Estimate
    removed: Estimate
    net: Estimate


class Pair:
    """The coresets of one spec before and after, which share the rows that both happened to read.

    A row is read or not by its hash, so their errors cancel as far as their rows are the same.
    """

    def __init__(self, before: Sample, after: Sample) -> None:
        self.before, self.after = before, after
        _, old, new = np.intersect1d(_keys(before.rows), _keys(after.rows), return_indices=True)
        in_common = np.sqrt(before.variances[old] * after.variances[new])
        #: Of a row's part in after − before. A shared row has all of it on the first side.
        self.unshared = before.variances.copy(), after.variances.copy()
        self.unshared[0][old] += np.maximum(after.variances[new], 0) - 2 * in_common
        self.unshared[1][new] = 0
        np.maximum(self.unshared[0], 0, out=self.unshared[0])

    def net(self, before: Estimate, after: Estimate, direct: Estimate) -> Estimate:
        """The change in size, given the difference's `direct` estimate of it."""
        labels, count = np.append(self.before.labels, self.after.labels), len(before.values)
        unshared = np.bincount(labels, np.concatenate(self.unshared), count)
        every = np.bincount(labels, np.append(self.before.variances, self.after.variances), count)
        # Errors cancel as much in the cells' counts as in the rows.
        variances = (before.variances + after.variances) * _ratio(unshared, every)
        unseen = _UNSEEN * unshared.sum() / max(len(self.before.rows), 1)
        is_held = (before.values > 0) | (after.values > 0)
        subtracted = Estimate(after.values - before.values, _DOUBT * variances + unseen * is_held)

        total, usual = float(subtracted.values.sum()), _USUAL * variances
        direct = direct.summing_to(total)
        trust = _ratio(direct.variances, direct.variances + usual)
        both = direct.blended(subtracted, trust)
        return Estimate(
            Estimate(both.values, usual * trust).summing_to(total).values, both.variances
        )


def sizes_of(sample: Sample, noise: SamplingNoise | None, count: int) -> Estimate:
    sizes = np.bincount(sample.labels, sample.weights, count).astype(np.float64)
    if noise is None:
        return Estimate(sizes, np.zeros(count))
    return Estimate(
        sizes, np.array([noise.size_variance(sample.labels == c) for c in range(count)])
    )


def changed_sizes(pair: Pair, before: Estimate, after: Estimate, changes: Sample) -> Sizes:
    count = len(before.values)
    added, removed = (_moved(changes, sign, count) for sign in (1, -1))
    net = Estimate(added.values - removed.values, added.variances + removed.variances)
    if net.variances.any():
        net = pair.net(before, after, net)
    gone = removed.blended(Estimate(added.values - net.values, added.variances)).values
    gone = np.maximum(gone, np.maximum(-net.values, 0))
    start = before.blended(Estimate(after.values - net.values, after.variances))
    old = np.maximum(start.summing_to(before.values.sum()).values, gone)
    # Each is at least as sure as the estimate that it started from.
    return Sizes(
        Estimate(old, _DOUBT * before.variances + _unseen(pair.before)),
        Estimate(old + net.values, _DOUBT * after.variances + _unseen(pair.after)),
        Estimate(gone + net.values, added.variances),
        Estimate(gone, removed.variances),
        net,
    )


def _unseen(sample: Sample) -> float:
    return _UNSEEN * float(sample.variances.mean()) if len(sample.rows) else 0.0


def _moved(changes: Sample, sign: int, count: int) -> Estimate:
    """The weight that came, or that went."""
    side = changes.where(sign * changes.weights > 0)
    values = np.bincount(side.labels, sign * side.weights, count).astype(np.float64)
    # A cluster with no sampled row is not thereby sure to have none, so each gets one more.
    one_more = side.variances.mean() if len(side.weights) else 0.0
    return Estimate(values, np.bincount(side.labels, side.variances, count) + one_more)


def _keys(rows: Rows) -> np.ndarray:
    rows = np.ascontiguousarray(rows)
    return rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()


def _ratio(part: np.ndarray, whole: np.ndarray) -> Floats:
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)
