"""HEAVY-HITTER (Theorem 3.5): names the keys whose counts are large against the rest's ℓ2 norm.

Each bucket is a count-sketch counter for every bit of the key and of its hash. Where one key
outweighs the others in its bucket, the counters' signs spell it out and the hash confirms it, so
no universe is scanned. A plain count-sketch then gives its count.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.primitives.count_sketch import CountSketch
from spark_coreset.primitives.hashing import KeyHash, Seed, bucket, salts, sign_bit
from spark_coreset.primitives.keys import checked_keys
from spark_coreset.primitives.state import Counters, StateArray
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import LOOKAHEAD, inlined, kernel, prefetch, prefetch_line

_REPETITIONS = 2
_COUNT_ROWS = 5
_MOST_ROUNDS = 12
_LOW_BITS = np.uint64(0x0101010101010101)
_BYTE_CAPACITY = 255


class Hitters(NamedTuple):
    """Keys and estimated counts, largest first, and the standard error of one counter."""

    keys: Words
    counts: Ints
    noise: float


class HeavyHitters:
    """Names a key once its count is a few times sqrt(tail F₂ / `buckets`).

    Counts are off by about sqrt(tail F₂ / `counters`); `counters` is 4·`buckets` unless given.
    """

    def __init__(
        self, buckets: int, *, words: int = 1, seed: Seed = 0, counters: int | None = None
    ) -> None:
        buckets, words = as_count(buckets, "buckets"), as_count(words, "words")
        counters = 4 * buckets if counters is None else as_count(counters, "counters")
        self.hash = KeyHash(words, seed)
        # The last two axes are the bit within a byte, and the byte within key and hash.
        self._bits = Counters(_REPETITIONS, buckets, 8, 8 * (words + 1))
        self._counts = CountSketch(_COUNT_ROWS, counters, f"{seed}/hitters")
        self._multipliers = salts(seed, "hitter buckets", _REPETITIONS) | np.uint64(1)

    @property
    def arrays(self) -> list[StateArray]:
        return [self._bits, self._counts.counters]

    def update(self, keys: ArrayLike, counts: ArrayLike = 1) -> None:
        lines, amounts = checked_keys(keys, counts, self.hash.words)
        self.add(lines, self.hash(lines), amounts)

    def add(self, keys: Words, hashes: Words, counts: Ints) -> None:
        """`update`, for a caller that has checked and hashed the keys."""
        _add_bits(self._bits.values, self._multipliers, keys, hashes, counts)
        self._counts.add(hashes[None], counts)

    def query(self) -> Hitters:
        """Reads keys, takes them away, and reads again the keys that they were hiding."""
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
            _add_bits(bits, self._multipliers, keys[moved], hashes[moved], -corrections[moved])
        order = np.argsort(-np.abs(counts), kind="stable")[: np.count_nonzero(counts)]
        return Hitters(keys[order], counts[order], remainder.noise())

    def _spelled_keys(self, bits: Ints) -> Words:
        octets = np.packbits(bits > 0, axis=2, bitorder="little")
        lines = octets.reshape(-1, bits.shape[3]).view(np.uint64)
        # A key with a negative sign is spelled inverted. A hash's top bit is 0, which shows it.
        lines = np.where(lines[:, -1:] >> np.uint64(63), ~lines, lines)
        keys = lines[:, :-1]
        return keys[self.hash(keys) == lines[:, -1]]


def _add_bits_numpy(
    bits: Ints, multipliers: Words, keys: Words, hashes: Words, counts: Ints
) -> None:
    step = 1 + 2**15 // keys.shape[1]
    for counters, multiplier in zip(bits, multipliers, strict=True):
        spread = hashes * multiplier
        targets = bucket(spread, len(counters)).astype(np.intp)
        signed = np.where(sign_bit(spread), -counts, counts)
        order = np.argsort(targets)
        for start in range(0, len(order), step):
            part = order[start : start + step]
            octets = np.column_stack([keys[part], hashes[part]]).view(np.uint8)
            spelling = np.unpackbits(octets[:, None], axis=1, bitorder="little").view(np.int8)
            spelling = (2 * spelling - 1).reshape(len(part), -1)
            touched, starts = np.unique(targets[part], return_index=True)
            for target, rows in zip(touched, map(slice, starts, [*starts[1:], None]), strict=True):
                total = np.einsum("i,ij->j", signed[part[rows]], spelling[rows])
                counters[target] += total.reshape(8, -1)


@kernel(_add_bits_numpy)
def _add_bits(bits: Ints, multipliers: Words, keys: Words, hashes: Words, counts: Ints) -> None:
    """Adds ±count to one counter for each bit: plus where the bit is set.

    The keys of a bucket are taken together. Those with count ±1 are tallied in bytes, eight bits
    to an addition, and the tallies reach the wide counters once for up to 255 keys.
    """
    words = keys.shape[1]
    line = np.empty(words + 1, np.uint64)
    tallies = np.zeros((words + 1) * 8, np.uint64)
    for repetition in range(len(bits)):
        multiplier = multipliers[repetition]
        order, ends = _group(bucket(hashes * multiplier, bits.shape[1]), bits.shape[1])
        start = 0
        for target in range(len(ends)):
            counters, tallied = bits[repetition, target], 0
            for position in range(start, ends[target]):
                coming = order[np.uint64(min(position + LOOKAHEAD, len(order) - 1))]
                prefetch_line(keys, coming)
                prefetch(counts, coming)
                prefetch(hashes, coming)
                index = np.uint64(order[np.uint64(position)])
                count = counts[index]
                # Subtracting a key is adding its complement.
                flip = np.uint64(0) - (sign_bit(hashes[index] * multiplier) ^ np.uint64(count < 0))
                for word in range(words):
                    line[word] = keys[index, word] ^ flip
                line[words] = hashes[index] ^ flip
                if abs(count) != 1:
                    _add_weighted(counters, line.view(np.uint8), abs(count))
                    continue
                _tally(tallies, line)
                tallied += 1
                if tallied == _BYTE_CAPACITY:
                    _move_tallies(counters, tallies, tallied)
                    tallied = 0
            if tallied:
                _move_tallies(counters, tallies, tallied)
            start = ends[target]


@inlined
def _group(targets: Words, size: int) -> tuple[Ints, Ints]:
    """A counting sort: the order, and where each target's run ends."""
    ends = np.zeros(size, np.int64)
    for target in targets:
        ends[target] += 1
    total = 0
    for target in range(size):
        ends[target], total = total, total + ends[target]
    order = np.empty(len(targets), np.int64)
    for index in range(len(targets)):
        order[ends[targets[index]]] = index
        ends[targets[index]] += 1
    return order, ends


@inlined
def _tally(tallies: Words, line: Words) -> None:
    for bit in range(8):
        for word in range(len(line)):
            tallies[np.uint64(bit * len(line) + word)] += (line[word] >> np.uint64(bit)) & _LOW_BITS


@inlined
def _move_tallies(counters: Ints, tallies: Words, tallied: int) -> None:
    ones, octets = tallies.view(np.uint8), counters.shape[1]
    for bit in range(8):
        for octet in range(octets):
            counters[bit, octet] += 2 * np.int64(ones[np.uint64(bit * octets + octet)]) - tallied
    for word in range(len(tallies)):
        tallies[word] = 0


@inlined
def _add_weighted(counters: Ints, octets: np.ndarray, count: int) -> None:
    for bit in range(8):
        for octet in range(len(octets)):
            counters[bit, octet] += count if (octets[octet] >> bit) & 1 else -count
