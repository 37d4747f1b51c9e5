"""HEAVY-HITTER (Theorem 3.5): names the keys whose counts are large against the rest's ℓ2 norm.

Each bucket is a count-sketch counter for every bit of the key and of its hash. Where one key
outweighs the others in its bucket, the counters' signs spell it out and the hash confirms it, so
no universe is scanned. A plain count-sketch then gives its count.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.primitives.bit_counters import BitCounters, add_bits
from spark_coreset.primitives.count_sketch import CountSketch
from spark_coreset.primitives.hashing import KeyHash, Seed, salts
from spark_coreset.primitives.keys import checked_keys
from spark_coreset.primitives.state import Counters, StateArray
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Ints, Words

_REPETITIONS = 2
_COUNT_ROWS = 5
_MOST_ROUNDS = 12


class Hitters(NamedTuple):
    """Keys and estimated counts, largest first, and the standard error of one counter."""

    keys: Words
    counts: Ints
    noise: float


class HeavyHitters:
    """Names a key once its count is a few times sqrt(tail F₂ / `buckets`).

    Args:
        buckets: More of them name lighter keys.
        words: The number of 64-bit words in a key.
        seed: The source of all randomness.
        counters: Counts are off by about sqrt(tail F₂ / `counters`). By default, 4·`buckets`.

    Raises:
        CoresetError: If a size is not a whole number of at least 1.
    """

    def __init__(
        self, buckets: int, *, words: int = 1, seed: Seed = 0, counters: int | None = None
    ) -> None:
        buckets, words = as_count(buckets, "buckets"), as_count(words, "words")
        counters = 4 * buckets if counters is None else as_count(counters, "counters")
        self.hash = KeyHash(words, seed)
        self._multipliers = salts(seed, "hitter buckets", _REPETITIONS) | np.uint64(1)
        self._bits = BitCounters(self._multipliers, buckets, words)
        self._counts = CountSketch(_COUNT_ROWS, counters, f"{seed}/hitters")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if type(self._bits) is Counters:  # as version 0.1 pickled them
            self._bits = BitCounters(self._multipliers, self._bits.values.shape[1], self.hash.words)
            self._bits.values[...] = state["_bits"].values

    @property
    def arrays(self) -> list[StateArray]:
        return [self._bits, self._counts.counters]

    def update(self, keys: ArrayLike, counts: ArrayLike = 1) -> None:
        """Adds keys, or takes them away.

        Args:
            keys: Integers from 0 to 2⁶⁴ − 60, or lines of `words` of them.
            counts: One for each key, or one for all. A negative one deletes.

        Raises:
            CoresetError: If the keys or counts are not integers of that range and shape.
        """
        lines, amounts = checked_keys(keys, counts, self.hash.words)
        self.add(lines, self.hash(lines), amounts)

    def add(self, keys: Words, hashes: Words, counts: Ints) -> None:
        """`update`, for a caller that has checked and hashed the keys."""
        self._bits.add(keys, hashes, counts)
        self._counts.add(hashes[None], counts)

    def query(self) -> Hitters:
        """Reads keys, takes them away, and reads again the keys that they were hiding.

        Returns:
            The keys and their estimated counts, largest first, and a counter's standard error.
        """
        self._bits.settle()
        bits, remainder = self._bits.values.copy(), self._counts.remainder()
        keys, counts = np.empty((0, self.hash.words), np.uint64), np.empty(0, np.int64)
        for _ in range(_MOST_ROUNDS):
            seen = np.vstack([keys, self._spelled_keys(bits)])
            hashes, first = np.unique(self.hash(seen), return_index=True)
            keys, counts = seen[first], np.pad(counts, (0, len(seen) - len(counts)))[first]
            corrections = np.zeros_like(counts)
            # In turns, since keys that share counters would otherwise correct them twice.
            for turn in np.array_split(np.arange(len(keys)), 8):
                corrections[turn] = remainder.estimate(hashes[turn])
                remainder.subtract(hashes[turn], corrections[turn])
            if not corrections.any():
                break
            counts += corrections
            moved = corrections != 0
            add_bits(bits, self._multipliers, keys[moved], hashes[moved], -corrections[moved])
        order = np.argsort(-np.abs(counts), kind="stable")[: np.count_nonzero(counts)]
        return Hitters(keys[order], counts[order], remainder.noise())

    def _spelled_keys(self, bits: Ints) -> Words:
        octets = np.packbits(bits > 0, axis=2, bitorder="little")
        lines = octets.reshape(-1, bits.shape[3]).view(np.uint64)
        # A key with a negative sign is spelled inverted. A hash's top bit is 0, which shows it.
        lines = np.where(lines[:, -1:] >> np.uint64(63), ~lines, lines)
        keys = lines[:, :-1]
        return keys[self.hash(keys) == lines[:, -1]]
