"""Count-sketch buckets that have a signed counter for each bit of a key and of its hash.

A key of 16 words moves 1,088 counters in each of its buckets, which is too much memory to touch for
every row. So a key with count ±1 is only tallied, and the tallies reach the counters when they are
full or when those are read.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spark_coreset.primitives.count_sketch import locate
from spark_coreset.primitives.state import Counters
from spark_coreset.primitives.tallies import MOST_AT_ONCE, Tallies
from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import kernel

Octets = NDArray[np.uint8]

_AT_ONCE = 2**21  # values in NumPy's temporary arrays


class BitCounters(Counters):
    """A key adds ±count to each counter of its bucket: plus where the key's bit is set.

    The axes are the repetition, of which each has one of the `multipliers`; the bucket; the bit
    within a byte; and the byte within key and hash. `values` lags until `settle` is called.
    """

    def __init__(self, multipliers: Words, buckets: int, words: int) -> None:
        super().__init__(len(multipliers), buckets, 8, 8 * (words + 1))
        self._multipliers = multipliers
        self._buckets = self.values.reshape(len(multipliers) * buckets, -1)
        self._tallies: Tallies | None = None

    def __getstate__(self) -> dict[str, Any]:
        self.settle()
        return {"values": self.values, "_multipliers": self._multipliers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _, buckets, _, octets = state["values"].shape
        BitCounters.__init__(self, state["_multipliers"], buckets, octets // 8 - 1)
        self.values[...] = state["values"]
        if pending := state.get("_pending"):
            self._buckets += _pickled_tallies(*pending)

    def add(self, keys: Words, hashes: Words, counts: Ints) -> None:
        single = np.abs(counts) == 1
        if not single.any():
            add_bits(self._buckets, self._multipliers, keys, hashes, counts)
        elif single.all():
            self._tally(keys, hashes, counts)
        else:
            for chosen in (single, ~single):
                self.add(keys[chosen], hashes[chosen], counts[chosen])

    def settle(self) -> None:
        """Moves what was only tallied into the counters."""
        if self._tallies is not None:
            self._tallies.empty_into(self.values, least=1)
            self._tallies = None

    def read(self, start: int, stop: int) -> tuple[Ints, Words]:
        self.settle()
        return super().read(start, stop)

    def _tally(self, keys: Words, hashes: Words, signs: Ints) -> None:
        if self._tallies is None:
            self._tallies = Tallies(self._multipliers, self.values.shape[1], keys.shape[1])
        for start in range(0, len(keys), MOST_AT_ONCE):
            part = slice(start, start + MOST_AT_ONCE)
            self._tallies.add(keys[part], hashes[part], signs[part])
            self._tallies.empty_into(self.values, least=MOST_AT_ONCE)


def _pickled_tallies(tallied: Ints, _: Words, nibbles: Octets, tallies: np.ndarray) -> Ints:
    """What the counters lack in a pickle of version 0.2, which kept its tallies in this form."""
    ones = tallies + np.hstack([nibbles & 15, nibbles >> 4])
    # From (half of a byte, word, bit in the half, byte in the word) to the counters' order.
    ones = ones.reshape(len(ones), 2, -1, 4, 8).swapaxes(2, 3).reshape(len(ones), -1)
    return 2 * ones.astype(np.int64) - tallied[:, None]


def _add_weighted_numpy(buckets: Ints, targets: Ints, octets: Octets, counts: Ints) -> None:
    step = 1 + _AT_ONCE // buckets.shape[1]
    for start in range(0, len(targets), step):
        part = slice(start, start + step)
        signs = 2 * np.unpackbits(octets[part, None], axis=1, bitorder="little").view(np.int8) - 1
        touched, starts = np.unique(targets[part], return_index=True)
        for target, rows in zip(touched, map(slice, starts, [*starts[1:], None]), strict=True):
            buckets[target] += np.einsum("i,ijk->jk", counts[part][rows], signs[rows]).ravel()


@kernel(_add_weighted_numpy)
def _add_weighted(buckets: Ints, targets: Ints, octets: Octets, counts: Ints) -> None:
    for row in range(len(targets)):
        target, count = np.uint64(targets[row]), counts[row]
        for bit in range(8):
            start, mask = np.uint64(bit * octets.shape[1]), np.uint8(1 << bit)
            for octet in range(octets.shape[1]):
                change = count if octets[row, octet] & mask else -count
                buckets[target, start + np.uint64(octet)] += change


def add_bits(counters: Ints, multipliers: Words, keys: Words, hashes: Words, counts: Ints) -> None:
    """Adds keys of any count straight to counters, a bucket's keys one after another."""
    octets = np.column_stack([keys, hashes]).view(np.uint8)
    repetitions = counters.reshape(len(multipliers), -1, 8 * octets.shape[1])
    for buckets, multiplier in zip(repetitions, multipliers, strict=True):
        targets, signs = locate(hashes, multiplier, len(buckets))
        # In the smallest type that holds them, which NumPy sorts by counting.
        order = np.argsort(targets.astype(np.min_scalar_type(len(buckets))), kind="stable")
        changes = (signs * counts)[order]
        _add_weighted(buckets, targets[order].view(np.int64), octets.take(order, 0), changes)
