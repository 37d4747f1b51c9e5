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

    However many keys pass through, only the net ones matter. `banks` makes that many independent
    K-Sets in one array.
    """

    def __init__(self, size: int, *, words: int = 1, seed: Seed = 0, banks: int = 1) -> None:
        size, words = as_count(size, "size"), as_count(words, "words")
        super().__init__(as_count(banks, "banks"), TABLES, size, words)
        self.hash = KeyHash(words, seed)
        self._salts = salts(seed, "k-set", TABLES)

    @staticmethod
    def size_for(capacity: int) -> int:
        """The table size that returns `capacity` keys in at least 99 cases of 100."""
        return math.ceil((1.3 * capacity + 4 * math.sqrt(capacity) + 16) / TABLES)

    @property
    def arrays(self) -> list[StateArray]:
        return [self.slots]

    def positions(self, hashes: Words) -> Addresses:
        return _positions(hashes, self._salts, self.size)

    def update(self, keys: ArrayLike, counts: ArrayLike = 1, *, bank: ArrayLike = 0) -> None:
        lines, amounts = checked_keys(keys, counts, self.hash.words)
        items = Items(lines, self.hash(lines), amounts)
        self.add(checked_bank(bank, self.banks), self.positions(items.hashes), items.entries())

    def query(self, *, bank: int = 0) -> tuple[Words, Ints] | None:
        """RETRSET: the keys and their counts, or None for Fail."""
        if self.untouched(int(checked_bank(bank, self.banks))):
            return np.empty((0, self.hash.words), np.uint64), np.empty(0, np.int64)
        slots = self.bank(bank)
        found, _ = alone(slots, self.hash)
        items = peel(slots, found, self.hash, lambda _, hashes: self.positions(hashes))
        return None if items is None else (items.keys, items.counts)


def _positions_numpy(hashes: Words, table_salts: Words, size: int) -> Addresses:
    starts = np.arange(TABLES, dtype=np.uint32)[:, None] * np.uint32(size)
    return starts + bucket(mix(hashes ^ table_salts[:, None]), size).astype(np.uint32)


@kernel(_positions_numpy)
def _positions(hashes: Words, table_salts: Words, size: int) -> Addresses:
    positions = np.empty((TABLES, len(hashes)), np.uint32)
    for table in range(TABLES):
        start, salt = np.uint64(table * size), table_salts[table]
        for key in range(len(hashes)):
            positions[table, key] = start + bucket(mix(hashes[key] ^ salt), size)
    return positions
