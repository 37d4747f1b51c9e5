"""K-Set (section 3.3): returns every key with its net count, or fails."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.primitives.hashing import KeyHash, Seed, bucket, mix, salts
from spark_coreset.primitives.keys import checked_bank, checked_keys
from spark_coreset.primitives.peeling import Items, SlotTables, alone, peel
from spark_coreset.primitives.state import Addresses, StateArray
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import kernel

TABLES = 4


class KSet(SlotTables):
    """Four peeling tables of `size` slots. A large one returns up to about 3·`size` keys.

    However many keys pass through, only the net ones matter.

    Args:
        size: The slots in each table. See `size_for`.
        words: The number of 64-bit words in a key.
        seed: The source of all randomness.
        banks: Makes this many independent K-Sets in one array.

    Raises:
        CoresetError: If a size is not a whole number of at least 1.
    """

    def __init__(self, size: int, *, words: int = 1, seed: Seed = 0, banks: int = 1) -> None:
        size, words = as_count(size, "size"), as_count(words, "words")
        super().__init__(as_count(banks, "banks"), TABLES, size, words)
        self.hash = KeyHash(words, seed)
        self._salts = salts(seed, "k-set", TABLES)

    @staticmethod
    def size_for(capacity: int) -> int:
        """The table size that returns `capacity` keys in at least 99 cases of 100.

        Args:
            capacity: The most keys that will be left at a query.

        Returns:
            A `size` for the constructor.
        """
        return math.ceil((1.3 * capacity + 4 * math.sqrt(capacity) + 16) / TABLES)

    @property
    def arrays(self) -> list[StateArray]:
        return [self.slots]

    def positions(self, hashes: Words) -> Addresses:
        positions = np.empty((TABLES, len(hashes)), np.uint32)
        _find_slots(positions, hashes, self._salts, self.size)
        return positions

    def update(self, keys: ArrayLike, counts: ArrayLike = 1, *, bank: ArrayLike = 0) -> None:
        """Adds keys, or takes them away.

        Args:
            keys: Integers from 0 to 2⁶⁴ − 60, or lines of `words` of them.
            counts: One for each key, or one for all. A negative one deletes.
            bank: Which K-Set gets each key, or gets them all.

        Raises:
            CoresetError: If the keys, counts or banks are not integers of the right range and
                shape.
        """
        lines, amounts = checked_keys(keys, counts, self.hash.words)
        items = Items(lines, self.hash(lines), amounts)
        self.add(checked_bank(bank, self.banks), self.positions(items.hashes), items.entries())

    def query(self, *, bank: int = 0) -> tuple[Words, Ints] | None:
        """RETRSET: reads every key that is left.

        Args:
            bank: Which K-Set to read.

        Returns:
            The keys and their counts, or None for Fail.

        Raises:
            CoresetError: If there is no such bank.
        """
        if self.untouched(int(checked_bank(bank, self.banks))):
            return np.empty((0, self.hash.words), np.uint64), np.empty(0, np.int64)
        slots = self.bank(bank)
        found, _ = alone(slots, self.hash)
        items = peel(slots, found, self.hash, lambda _, hashes: self.positions(hashes))
        return None if items is None else (items.keys, items.counts)


def _find_slots_numpy(positions: Addresses, hashes: Words, table_salts: Words, size: int) -> None:
    starts = np.arange(TABLES, dtype=np.uint64)[:, None] * np.uint64(size)
    positions[:] = starts + bucket(mix(hashes ^ table_salts[:, None]), size)


@kernel(_find_slots_numpy)
def _find_slots(positions: Addresses, hashes: Words, table_salts: Words, size: int) -> None:
    for table in range(len(positions)):
        start, salt = np.uint64(table * size), table_salts[table]
        for key in range(len(hashes)):
            positions[table, key] = start + bucket(mix(hashes[key] ^ salt), size)
