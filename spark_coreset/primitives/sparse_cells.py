"""SparseCellsSingle and SparseCells (Algorithms 5 and 4): the points of cells that hold few.

A point p of cell c goes to the slot of (c, H(p)), where the tag H(p) takes only U values. However
many points a cell holds, it spoils at most U slots, and the points of other cells can still be
read. The paper spells p bit by bit in t K-Sets. Here one K-Set slot holds all its bits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.errors import CoresetError
from spark_coreset.primitives.hashing import KeyHash, Seed, bucket, mix, salts
from spark_coreset.primitives.keys import checked_bank, checked_keys
from spark_coreset.primitives.kset import KSet
from spark_coreset.primitives.peeling import Items, SlotTables, alone, occupied, peel_some
from spark_coreset.primitives.state import Addresses, StateArray
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import inlined, kernel

#: Gives each key's cell ID, an integer below 2⁶³. Keys come as one line of words each.
CellOf = Callable[[Words], Any]

_FAILURE_CHANCE = 0.02  # δ. Half of it goes to the K-Set of cells.
_MOST_SLOTS = 2**31  # addresses have 32 bits
_SINGLE_SLACK = 20  # a point is hidden by its own cell, or by another, with chance 1/20 each


class Shape(NamedTuple):
    copies: int  # A
    tags: int  # U
    size: int  # slots in each copy


class SparsePoints(NamedTuple):
    """Every point of the cells that could be read, and the IDs of the other, crowded cells."""

    keys: Words
    counts: Ints
    crowded: Words


class SparseCellsSingle:
    """Returns each point of a cell with at most `beta` points with chance 0.9 or more, or fails.

    It never fails while at most `alpha` cells hold a point.

    Args:
        alpha: α, the most cells that may hold a point.
        beta: β, the most points in a cell that is to be read.
        cell_of: Gives each key's cell ID, an integer below 2⁶³. It gets one line of words a key.
        words: The number of 64-bit words in a key.
        seed: The source of all randomness.

    Raises:
        CoresetError: If a size is not a whole number of at least 1, or the tables would be too
            large.
    """

    def __init__(
        self, alpha: int, beta: int, cell_of: CellOf, *, words: int = 1, seed: Seed = 0
    ) -> None:
        tags = _SINGLE_SLACK * as_count(beta, "beta")
        size = _SINGLE_SLACK * as_count(alpha, "alpha") * tags
        self._table = _TaggedSlots(Shape(1, tags, size), cell_of, words, seed, banks=1)

    def update(self, keys: ArrayLike, counts: ArrayLike = 1) -> None:
        """Adds points, or takes them away.

        Args:
            keys: Integers from 0 to 2⁶⁴ − 60, or lines of `words` of them.
            counts: One for each key, or one for all. A negative one deletes.

        Raises:
            CoresetError: If the keys, counts or cell IDs are not integers of the right range and
                shape.
        """
        points, cells = self._table.checked(keys, counts)
        self._table.add(
            np.asarray(0), self._table.positions(cells, points.hashes), points.entries()
        )

    def query(self) -> tuple[Words, Ints] | None:
        """The points that have their slot to themselves, with their counts, or None for Fail."""
        slots = self._table.bank(0)
        if np.count_nonzero(occupied(slots)) * _SINGLE_SLACK > len(slots):
            return None
        points, _ = alone(slots, self._table.hash)
        return points.keys, points.counts


class SparseCells:
    """Returns all the points of every cell with at most `beta` points, or fails.

    While at most `alpha` cells hold a point, it fails with chance at most 0.02.

    Args:
        alpha: α, the most cells that may hold a point.
        beta: β, the most points in a cell that is to be read.
        cell_of: Gives each key's cell ID, an integer below 2⁶³. It gets one line of words a key.
        words: The number of 64-bit words in a key.
        seed: The source of all randomness.
        banks: Makes this many independent instances.
        shape: The copies A, tags U and slots a copy. One that is smaller than the default fails
            more often, but is never wrong.

    Raises:
        CoresetError: If a size is not a whole number of at least 1, or the tables would be too
            large.
    """

    def __init__(
        self,
        alpha: int,
        beta: int,
        cell_of: CellOf,
        *,
        words: int = 1,
        seed: Seed = 0,
        banks: int = 1,
        shape: Shape | None = None,
    ) -> None:
        alpha, self._beta = as_count(alpha, "alpha"), as_count(beta, "beta")
        # Each copy of the default shape hides a point with chance at most 1/4 + 1/4.
        copies = math.ceil(math.log2(4 * alpha * beta / _FAILURE_CHANCE))
        shape = shape or Shape(copies, 4 * beta, 16 * alpha * beta)
        self._singles = _TaggedSlots(shape, cell_of, words, seed, banks)  # R_1 … R_A
        self._cell_counts = KSet(KSet.size_for(alpha), seed=seed, banks=banks)  # T

    @property
    def arrays(self) -> list[StateArray]:
        return [self._singles.slots, self._cell_counts.slots]

    def update(self, keys: ArrayLike, counts: ArrayLike = 1) -> None:
        """Adds points, or takes them away.

        Args:
            keys: Integers from 0 to 2⁶⁴ − 60, or lines of `words` of them.
            counts: One for each key, or one for all. A negative one deletes.

        Raises:
            CoresetError: If the keys, counts or cell IDs are not integers of the right range and
                shape.
        """
        points, cells = self._singles.checked(keys, counts)
        self.add(np.asarray(0), points, cells, points.entries())

    def add(self, banks: np.ndarray, points: Items, cells: Words, entries: Words) -> None:
        """`update`, for a caller that already has the points' hashes, cell IDs and entries."""
        self._singles.add(banks, self._singles.positions(cells, points.hashes), entries)
        self._cell_counts.update(cells, points.counts, bank=banks)

    def query(self, *, bank: int = 0) -> SparsePoints | None:
        """Reads the cells that hold few points.

        Args:
            bank: Which instance to read.

        Returns:
            Their points, the points' counts and the other cells' IDs, or None for Fail.

        Raises:
            CoresetError: If there is no such bank.
        """
        if self._singles.untouched(int(checked_bank(bank, self._singles.banks))):
            nothing = Items.none(self._singles.hash.words)
            return SparsePoints(nothing.keys, nothing.counts, nothing.hashes)
        counted = self._cell_counts.query(bank=bank)
        if counted is None:
            return None
        cells, sizes = counted[0][:, 0], counted[1]
        points = self._singles.read(bank)
        cell_of_point = self._singles.cells(points.keys)

        ids, index = np.unique(np.append(cells, cell_of_point), return_inverse=True)
        unread = np.zeros(len(ids), np.int64)
        np.add.at(unread, index, np.append(sizes, -points.counts))
        if unread[index[: len(cells)]][np.abs(sizes) <= self._beta].any():
            return None
        points = points.where(unread[index[len(cells) :]] == 0)
        return SparsePoints(points.keys, points.counts, ids[unread != 0])


class _TaggedSlots(SlotTables):
    """Copies of Algorithm 5's table, each with a hash function H of its own."""

    def __init__(self, shape: Shape, cell_of: CellOf, words: int, seed: Seed, banks: int) -> None:
        if as_count(banks, "banks") * shape.copies * shape.size > _MOST_SLOTS:
            raise CoresetError("These tables would have over 2**31 slots. Lower alpha or beta.")
        super().__init__(banks, shape.copies, shape.size, as_count(words, "words"))
        self.hash = KeyHash(words, seed)
        self._tags, self._cell_of = shape.tags, cell_of
        self._salts = salts(seed, "tags", shape.copies)

    def cells(self, keys: Words) -> Words:
        cells = checked_keys(self._cell_of(keys), 1, 1)[0][:, 0]
        if len(cells) != len(keys):
            raise CoresetError("cell_of must give cell IDs, one for each key.")
        return cells

    def checked(self, keys: ArrayLike, counts: ArrayLike) -> tuple[Items, Words]:
        lines, amounts = checked_keys(keys, counts, self.hash.words)
        return Items(lines, self.hash(lines), amounts), self.cells(lines)

    def positions(self, cells: Words, hashes: Words) -> Addresses:
        return _positions(cells, hashes, self._salts, self._tags, self.size)

    def read(self, bank: int) -> Items:
        """R_1 ∪ … ∪ R_A, and more: a point read in one copy is taken out of the others."""
        slots = self.bank(bank)
        found, _ = alone(slots, self.hash)
        return peel_some(
            slots, found, self.hash, lambda keys, hashes: self.positions(self.cells(keys), hashes)
        )


@inlined
def _slot(cell: Any, key_hash: Any, salt: Any, tags: int, size: int) -> Any:
    tag = bucket(mix(key_hash ^ salt), tags)  # H(p)
    return bucket(mix(mix(cell ^ salt) + tag), size)


def _positions_numpy(
    cells: Words, hashes: Words, copy_salts: Words, tags: int, size: int
) -> Addresses:
    starts = np.arange(len(copy_salts), dtype=np.uint32)[:, None] * np.uint32(size)
    return starts + _slot(cells, hashes, copy_salts[:, None], tags, size).astype(np.uint32)


@kernel(_positions_numpy)
def _positions(cells: Words, hashes: Words, copy_salts: Words, tags: int, size: int) -> Addresses:
    positions = np.empty((len(copy_salts), len(hashes)), np.uint32)
    for copy in range(len(copy_salts)):
        start, salt = np.uint64(copy * size), copy_salts[copy]
        for point in range(len(hashes)):
            positions[copy, point] = start + _slot(cells[point], hashes[point], salt, tags, size)
    return positions
