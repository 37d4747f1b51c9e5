"""Count-sketch buckets that have a signed counter for each bit of a key and of its hash.

A key of 16 words moves 1,088 counters in each of its buckets, which is too much memory to touch for
every row. So a key with count ±1 is only tallied: its set bits are summed in nibbles, 16 to an
addition. Nibbles carry into 16-bit tallies, and those reach the counters when full or when read.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spark_coreset.primitives.count_sketch import locate
from spark_coreset.primitives.state import Counters
from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import aligned_zeros, kernel
from spark_coreset.support.instructions import add_shifts, prefetch
from spark_coreset.support.interrupts import deferred_interrupts

Octets = NDArray[np.uint8]
#: A line a bucket: how many keys its counters lack, nibbles (as words and as bytes), and tallies.
#: Byte i of n counts for the tallies i, in its low half, and n + i, in its high half.
Pending = tuple[Ints, Words, Octets, NDArray[np.uint16]]

_LOW_BITS = np.uint64(0x1111111111111111)  # the lowest of each nibble
_NIBBLE_CAPACITY = 15
_HALF_A_TALLY = 2**15
_AT_ONCE = 2**16  # values in NumPy's temporary arrays


class BitCounters(Counters):
    """A key adds ±count to each counter of its bucket: plus where the key's bit is set.

    The axes are the repetition, of which each has one of the `multipliers`; the bucket; the bit
    within a byte; and the byte within key and hash. `values` lags until `settle` is called.
    """

    def __init__(self, multipliers: Words, buckets: int, words: int) -> None:
        super().__init__(len(multipliers), buckets, 8, 8 * (words + 1))
        self._multipliers = multipliers
        self._buckets = self.values.reshape(len(multipliers) * buckets, -1)
        self._pending: Pending | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        _, buckets, _, octets = state["values"].shape
        BitCounters.__init__(self, state["_multipliers"], buckets, octets // 8 - 1)
        self.values[...] = state["values"]
        self._pending = deepcopy(state.get("_pending"))  # settling empties it
        self.settle()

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
        if self._pending is not None:
            _empty_tallies(self._buckets, self._pending, least=1)
            self._pending = None

    def read(self, start: int, stop: int) -> tuple[Ints, Words]:
        self.settle()
        return super().read(start, stop)

    def _tally(self, keys: Words, hashes: Words, signs: Ints) -> None:
        self._pending = pending = self._pending or _nothing_pending(*self._buckets.shape)
        for start in range(0, len(keys), _HALF_A_TALLY):
            part = slice(start, start + _HALF_A_TALLY)
            batch = keys[part], hashes[part], signs[part]
            _tally_bits(self._buckets, self._multipliers, *batch, pending)
            _empty_tallies(self._buckets, pending, least=_HALF_A_TALLY)


def _nothing_pending(buckets: int, bits: int) -> Pending:
    nibbles = aligned_zeros(buckets, bits // 16)
    tallies = np.zeros((buckets, bits), np.uint16)
    return np.zeros(buckets, np.int64), nibbles, nibbles.view(np.uint8), tallies


def _empty_tallies(buckets: Ints, pending: Pending, least: int) -> None:
    """Moves the tallies of at least this many keys into their buckets' counters."""
    tallied, _, nibbles, tallies = pending
    due, step = np.flatnonzero(tallied >= least), 1 + _AT_ONCE // tallies.shape[1]
    for start in range(0, len(due), step):
        part = due[start : start + step]
        ones = tallies[part] + np.hstack([nibbles[part] & 15, nibbles[part] >> 4])
        # From (half of a byte, word, bit in the half, byte in the word) to the counters' order.
        ones = ones.reshape(len(part), 2, -1, 4, 8).swapaxes(2, 3).reshape(len(part), -1)
        changes = 2 * ones.astype(np.int32) - tallied[part, None].astype(np.int32)
        with deferred_interrupts():
            buckets[part] += changes
            tallied[part] = nibbles[part] = tallies[part] = 0


def _tally_bits_numpy(
    buckets: Ints, multipliers: Words, keys: Words, hashes: Words, signs: Ints, pending: Pending
) -> None:
    add_bits(buckets, multipliers, keys, hashes, signs, _add_weighted_numpy)


@kernel(_tally_bits_numpy)
def _tally_bits(
    buckets: Ints, multipliers: Words, keys: Words, hashes: Words, signs: Ints, pending: Pending
) -> None:
    tallied, nibbles, nibble_pairs, tallies = pending
    words, pairs, each = keys.shape[1], nibble_pairs.shape[1], len(buckets) // len(multipliers)
    for repetition in range(len(multipliers)):  # in turn, so that one's nibbles stay in the cache
        first, multiplier = repetition * each, multipliers[repetition]
        for row in range(len(keys)):
            coming, _ = locate(hashes[np.uint64(min(row + 4, len(keys) - 1))], multiplier, each)
            ahead = (first + np.int64(coming)) * nibbles.shape[1]
            column, sign = locate(hashes[row], multiplier, each)
            target = np.uint64(first) + column
            # Subtracting a key is adding its complement.
            flip = np.uint64(0) - np.uint64(sign != signs[row])
            start = np.int64(target) * nibbles.shape[1]
            for word in range(words):
                prefetch(nibbles, ahead + 4 * word)
                add_shifts(nibbles, start + 4 * word, keys[row, word], flip, _LOW_BITS)
            add_shifts(nibbles, start + 4 * words, hashes[row], flip, _LOW_BITS)
            tallied[target] += 1
            if tallied[target] % _NIBBLE_CAPACITY == 0:  # carry, before a nibble can overflow
                for pair in range(pairs):
                    tallies[target, pair] += nibble_pairs[target, pair] & 15
                    tallies[target, np.uint64(pairs + pair)] += nibble_pairs[target, pair] >> 4
                    nibble_pairs[target, pair] = 0


def _add_weighted_numpy(buckets: Ints, targets: Ints, octets: Octets, counts: Ints) -> None:
    step = 1 + 32 * _AT_ONCE // buckets.shape[1]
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


def add_bits(
    counters: Ints,
    multipliers: Words,
    keys: Words,
    hashes: Words,
    counts: Ints,
    add: Callable[[Ints, Ints, Octets, Ints], None] = _add_weighted,
) -> None:
    """Adds keys of any count straight to counters, a bucket's keys one after another."""
    octets = np.column_stack([keys, hashes]).view(np.uint8)
    repetitions = counters.reshape(len(multipliers), -1, 8 * octets.shape[1])
    for buckets, multiplier in zip(repetitions, multipliers, strict=True):
        targets, signs = locate(hashes, multiplier, len(buckets))
        # In the smallest type that holds them, which NumPy sorts by counting.
        order = np.argsort(targets.astype(np.min_scalar_type(len(buckets))), kind="stable")
        add(buckets, targets[order].view(np.int64), octets.take(order, 0), (signs * counts)[order])
