"""One column's quartiles, in bounded memory, from a summary that is the same in any order.

A histogram holds every row's count, in the finest bins of which at most `capacity` were touched.
Bins are a float's leading bits, so they suit any offset and any tail. Where wild values force
them to be wide, a sample of the distinct values shows how a bin's count is spread within it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spark_coreset.primitives.hashing import mix
from spark_coreset.spaces.digits import weights_of
from spark_coreset.support.arrays import Floats, Ints, Words

_SIGN, _ALL = np.uint64(2**63), np.uint64(2**64 - 1)
_SHARES = np.array([0.25, 0.75])
#: A sampled value stands for at most this many times its fair share of its bin. What is left
#: over belongs to a much-repeated value that the sample missed.
_MOST_STRETCH = 2


class Counted(NamedTuple):
    """Distinct keys in order, and the digits of each one's net weight."""

    keys: Words = np.empty(0, np.uint64)
    counts: Ints = np.empty((0, 1), np.int64)


@dataclass
class Quartiles:
    """Exact up to `capacity` distinct values. A key whose count is 0 stays, or order would tell."""

    capacity: int
    #: A bin is a value's key without this many bits.
    shift: int = 0
    bins: Counted = field(default_factory=Counted)
    #: The `capacity` keys of least hash.
    sample: Counted = field(default_factory=Counted)

    def add(self, values: Floats, digits: Ints) -> None:
        distinct = _summed(Counted(_keys(values), digits))
        self.absorb(Quartiles(self.capacity, 0, distinct, distinct))

    def absorb(self, other: Quartiles) -> None:
        shift = max(self.shift, other.shift)
        bins = _summed(*(_coarser(part.bins, shift - part.shift) for part in (self, other)))
        if len(bins.keys) > self.capacity:
            # Neighbours share a bin once every bit in which they differ is dropped.
            differences = np.sort(bins.keys[1:] ^ bins.keys[:-1])
            bits = int(differences[-self.capacity]).bit_length()
            shift, bins = shift + bits, _coarser(bins, bits)
        self.shift, self.bins = shift, bins
        self.sample = self._least_hashed(_summed(self.sample, self._least_hashed(other.sample)))

    def range(self) -> tuple[float, float]:
        """The lower quartile, and the way from it to the upper, as `numpy.percentile` has them."""
        values, weights = self.distribution()
        order = np.argsort(values, kind="stable")
        values, reached = values[order], np.cumsum(weights[order])
        if self.bins.counts.shape[1] > 1:  # fractional weights give no rows to interpolate between
            lower, upper = values[np.searchsorted(reached, reached[-1] * _SHARES)]
            return float(lower), float(upper - lower)
        ranks = (reached[-1] - 1) * _SHARES
        below, above = (
            values[np.minimum(np.searchsorted(reached, rank, "right"), len(values) - 1)]
            for rank in (np.floor(ranks), np.ceil(ranks))
        )
        # Differences first, so that a large offset costs no digits.
        lower, upper = (below - below[0]) + (above - below) * (ranks % 1)
        return float(below[0] + lower), float(upper - lower)

    def _least_hashed(self, counted: Counted) -> Counted:
        if len(counted.keys) <= self.capacity:
            return counted
        hashes = mix(counted.keys)
        kept = hashes <= np.partition(hashes, self.capacity - 1)[self.capacity - 1]
        return Counted(counted.keys[kept], counted.counts[kept])

    def distribution(self) -> tuple[Floats, Floats]:
        """Values and their weights: the sample, and each bin's middle for what that leaves."""
        in_bins = np.maximum(weights_of(self.bins.counts), 0)
        if not self.shift:
            return _values(self.bins.keys), in_bins
        shift = np.uint64(self.shift)
        sampled = np.maximum(weights_of(self.sample.counts), 0)
        owners = np.searchsorted(self.bins.keys, self.sample.keys >> shift)
        seen = np.bincount(owners, sampled, len(in_bins))
        chance = float(mix(self.sample.keys).max()) / 2**64
        explained = np.minimum(in_bins, seen * _MOST_STRETCH / chance)
        weights = sampled * (explained / np.where(seen > 0, seen, 1))[owners]
        middles = _values((self.bins.keys << shift) | np.uint64(1 << (self.shift - 1)))
        values = np.concatenate([_values(self.sample.keys), middles])
        return values, np.concatenate([weights, in_bins - explained])


def _keys(values: Floats) -> Words:
    """Words that sort as the floats do."""
    bits = (values.astype(np.float64) + 0.0).view(np.uint64)
    return bits ^ np.where(bits >= _SIGN, _ALL, _SIGN)


def _values(keys: Words) -> Floats:
    return (keys ^ np.where(keys >= _SIGN, _SIGN, _ALL)).view(np.float64)


def _summed(*parts: Counted) -> Counted:
    keys = np.concatenate([part.keys for part in parts])
    width = max(part.counts.shape[1] for part in parts)
    counts = np.concatenate(
        [
            c if c.shape[1] == width else np.pad(c, [(0, 0), (0, width - c.shape[1])])
            for _, c in parts
        ]
    )
    order = np.argsort(keys)
    return _coarser(Counted(keys[order], counts[order]), 0)


def _coarser(counted: Counted, bits: int) -> Counted:
    """Drops the keys' last bits, and adds up the counts of those that are then equal."""
    keys = counted.keys >> np.uint64(bits)
    if not len(keys):
        return counted
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    return Counted(keys[starts], np.add.reduceat(counted.counts, starts))
