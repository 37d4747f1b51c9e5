"""A sample of a table that is densest at the clusters' borders, where prices decide.

It is a priority sample (Duffield, Lund and Thorup, 2007). A row's chance is its weight over its
centre's lead on the next, so a change of prices of any size meets about as many sampled rows. The
luck is a hash of the row, so samples of parts merge in any order and a delete cancels its insert.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.primitives.hashing import KeyHash
from spark_coreset.support.arrays import Floats, Ints

#: The most rows in a sample, and the most values in them or in their table of distances.
_MOST_ROWS, _MOST_VALUES = 2**15, 2**23


@dataclass(frozen=True, eq=False)
class Borders:
    """Distinct rows, as vectors. They go from the lowest priority up, which is luck × remoteness.

    Attributes:
        room: How many are kept. If that many are there, the last only marks where the sample ends.
        keys: A hash of each row with the size of its weight.
        remoteness: The lead over that size.
        weights: Each key's net weight.
    """

    room: int
    keys: np.ndarray
    remoteness: Floats
    points: Floats
    owners: Ints
    weights: Floats

    @staticmethod
    def empty(k: int, dim: int) -> Borders:
        room, none = min(_MOST_ROWS, _MOST_VALUES // max(dim, k)), np.empty(0)
        keys, owners = none.astype(np.uint64), none.astype(np.int64)
        return Borders(room, keys, none, np.empty((0, dim)), owners, none)

    def with_rows(self, points: Floats, weights: Floats, owners: Ints, leads: Floats) -> Borders:
        """No weight may be 0, and no lead."""
        sizes = np.abs(weights)
        words = (np.column_stack([points, sizes]) + 0.0).view(np.uint64)
        keys = KeyHash(words.shape[1], 0)(words)
        return self + Borders(self.room, keys, leads / sizes, points, owners, weights)

    def __add__(self, other: Borders) -> Borders:
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        return Borders(self.room, *map(np.concatenate, pairs))._trimmed()

    @property
    def is_whole(self) -> bool:
        return len(self.keys) < self.room

    def standing_for(self, centers: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Points and weights that stand for the table, and give each cluster its exact size."""
        if self.is_whole:
            return self.points, self.weights
        k, owners = len(centers), self.owners[:-1]
        chances = np.minimum(self._priorities()[-1] / self.remoteness[:-1], 1)
        weights, is_drawn = self.weights[:-1] / chances, chances < 1
        unseen = np.maximum(sizes - np.bincount(owners, weights * ~is_drawn, k), 0)
        drawn = np.bincount(owners, weights * is_drawn, k)
        factors = np.divide(unseen, drawn, out=np.zeros(k), where=drawn > 0)
        weights[is_drawn] *= factors[owners[is_drawn]]
        # A cluster far from all borders may have had no draw. Its centre then stands for it.
        return np.concatenate([self.points[:-1], centers]), np.r_[weights, unseen * (drawn <= 0)]

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.keys, self.remoteness, self.points, self.owners, self.weights

    def _priorities(self) -> Floats:
        return (self.keys.astype(np.float64) + 1) / 2.0**63 * self.remoteness

    def _trimmed(self) -> Borders:
        _, firsts, inverse = np.unique(self.keys, return_index=True, return_inverse=True)
        order = self._priorities()[firsts].argsort(kind="stable")[: self.room]
        kept, weights = firsts[order], np.bincount(inverse, self.weights, len(firsts))[order]
        rows = self.keys[kept], self.remoteness[kept], self.points[kept], self.owners[kept]
        return Borders(self.room, *rows, weights.astype(np.float64))
