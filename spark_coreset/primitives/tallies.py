"""Counts, in each bucket, how many keys have each bit set.

The tallies are bit-sliced: a bucket's plane p holds bit p of every one, so a few logical operations
add 256 bits at once, as in Harley and Seal's population count. The keys are sorted by bucket, so
that a run of them can be summed in registers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spark_coreset.primitives.count_sketch import locate
from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import LOOKAHEAD, aligned, inlined, kernel
from spark_coreset.support.instructions import (
    LANES,
    load_vector,
    prefetch,
    store_vector,
    zero_vector,
)
from spark_coreset.support.interrupts import deferred_interrupts

#: Keys' numbers. That of a key which is subtracted has every bit flipped, and so is negative.
Order = NDArray[np.int32]

_PLANES = 16
#: Half of what a tally holds. A bucket with this many keys must be emptied before more are added.
MOST_AT_ONCE = 2 ** (_PLANES - 1)
_RUN, _RUN_PLANES = 60, 6  # a multiple of four, and the planes that hold it
_EMPTIED_AT_ONCE = 2**16  # tallies in NumPy's temporary arrays


class Tallies:
    """A plane is a key's words, then its hash, and then padding up to a whole number of vectors."""

    def __init__(self, multipliers: Words, buckets: int, words: int) -> None:
        self._multipliers = multipliers
        self._keys = np.zeros((len(multipliers), buckets), np.int64)  # how many were tallied
        shape = len(multipliers), buckets, _PLANES, (words // LANES + 1) * LANES
        self._planes = aligned(np.zeros, shape, np.uint64)

    def add(self, keys: Words, hashes: Words, signs: Ints) -> None:
        keys, buckets = np.ascontiguousarray(keys), self._keys.shape[1]
        for repetition, multiplier in enumerate(self._multipliers):
            order, starts = _sort_by_bucket(hashes, signs, multiplier, buckets)
            _tally(self._planes[repetition], keys, hashes, order, starts)
            self._keys[repetition] += np.diff(starts)

    def empty_into(self, counters: Ints, least: int) -> None:
        """Moves the buckets of at least this many keys into a `BitCounters`' values."""
        step, words = 1 + _EMPTIED_AT_ONCE // counters[0, 0].size, counters.shape[3] // 8
        for planes, tallied, buckets in zip(self._planes, self._keys, counters, strict=True):
            due = np.flatnonzero(tallied >= least)
            for start in range(0, len(due), step):
                part = due[start : start + step]
                ones = _unsliced(planes[part, : int(tallied[part].max()).bit_length(), :words])
                changes = 2 * ones.astype(np.int32) - tallied[part, None].astype(np.int32)
                with deferred_interrupts():
                    buckets[part] += changes.reshape(len(part), -1, 8).swapaxes(1, 2)
                    tallied[part] = planes[part] = 0


def _bits(lines: Words) -> NDArray[np.uint8]:
    return np.unpackbits(np.ascontiguousarray(lines).view(np.uint8), axis=1, bitorder="little")


def _unsliced(planes: Words) -> NDArray[np.uint16]:
    """Each bucket's tallies as numbers."""
    tallies = np.zeros((len(planes), 64 * planes.shape[2]), np.uint16)
    for plane in reversed(range(planes.shape[1])):
        tallies += tallies
        tallies += _bits(planes[:, plane])
    return tallies


def _sort_by_bucket_numpy(
    hashes: Words, signs: Ints, multiplier: np.uint64, buckets: int
) -> tuple[Order, Ints]:
    targets, own_signs = locate(hashes, multiplier, buckets)
    order = np.argsort(targets, kind="stable")
    starts = np.searchsorted(targets[order].view(np.int64), np.arange(buckets + 1))
    return (order ^ (signs * own_signs)[order] >> 1).astype(np.int32), starts


@kernel(_sort_by_bucket_numpy)
def _sort_by_bucket(
    hashes: Words, signs: Ints, multiplier: np.uint64, buckets: int
) -> tuple[Order, Ints]:
    """A counting sort. It also gives where each bucket starts, and where the last one ends."""
    order, starts = np.empty(len(hashes), np.int32), np.empty(buckets + 1, np.int64)
    for bucket in range(buckets + 1):
        starts[bucket] = 0
    for key in range(len(hashes)):
        starts[locate(hashes[key], multiplier, buckets)[0]] += 1
    for bucket in range(buckets):
        starts[bucket + 1] += starts[bucket]
    for from_end in range(len(hashes)):
        key = len(hashes) - 1 - from_end
        target, sign = locate(hashes[np.uint64(key)], multiplier, buckets)
        starts[target] -= 1
        order[np.uint64(starts[target])] = key ^ (sign * signs[np.uint64(key)]) >> 1
    return order, starts


def _tally_numpy(planes: Words, keys: Words, hashes: Words, order: Order, starts: Ints) -> None:
    used, flips = np.flatnonzero(np.diff(starts)), order.astype(np.int64) >> 63
    lines = np.column_stack([keys, hashes])[order ^ flips] ^ flips.view(np.uint64)[:, None]
    for word in range(lines.shape[1]):
        tallies = _unsliced(planes[used, :, word][..., None])
        tallies += np.add.reduceat(_bits(lines[:, word, None]), starts[used], dtype=np.uint16)
        for plane in range(_PLANES):
            octets = np.packbits(tallies & np.uint16(1 << plane) != 0, bitorder="little")
            planes[used, plane, word] = octets.view(np.uint64)


@kernel(_tally_numpy)
def _tally(planes: Words, keys: Words, hashes: Words, order: Order, starts: Ints) -> None:
    """Gathers each run of a bucket's keys as lines, and adds those. Arrays must be contiguous."""
    words, width, last = keys.shape[1], planes.shape[2], len(order) - 1
    in_vectors, lines = width - LANES, np.empty((_RUN, width), np.uint64)
    for bucket in range(len(planes)):
        for start in range(starts[bucket], starts[bucket + 1], _RUN):
            size = min(_RUN, starts[bucket + 1] - start)
            for line in range(size):
                coming = order[np.uint64(min(start + line + LOOKAHEAD, last))]
                ahead = (coming ^ coming >> 31) * words
                prefetch(keys, ahead + words - 1)
                prefetch(planes, (bucket + 1) * _PLANES * width + 8 * line)
                signed = order[np.uint64(start + line)]
                key = signed ^ signed >> 31
                flip = np.uint64(signed >> 31)  # subtracting a key is adding its complement
                for word in range(0, in_vectors, LANES):
                    prefetch(keys, ahead + word)
                    bits = load_vector(keys, key * words + word)
                    store_vector(lines, line * width + word, bits ^ flip)
                for extra in range(words % LANES):
                    rest = np.uint64(in_vectors + extra)
                    lines[line, rest] = keys[np.uint64(key), rest] ^ flip
                lines[line, words] = hashes[np.uint64(key)] ^ flip
            for word in range(size * width, (size + -size % 4) * width, LANES):
                store_vector(lines, word, zero_vector())
            for word in range(width // LANES):
                run = _sum_of_lines(lines, word * LANES, size)
                _add_planes(planes, bucket * _PLANES * width + word * LANES, run)


@inlined
def _sum_of_lines(lines: Words, word: int, size: int) -> tuple[Any, ...]:
    """The planes of the sum of one vector from each line. It takes the lines in fours."""
    width = lines.shape[1]
    ones = twos = fours = eights = sixteens = thirty_twos = zero_vector()
    for four in range((size + 3) // 4):
        at = 4 * four * width + word
        ones, first = _full_adder(ones, load_vector(lines, at), load_vector(lines, at + width))
        at += 2 * width
        ones, second = _full_adder(ones, load_vector(lines, at), load_vector(lines, at + width))
        twos, carry = _full_adder(twos, first, second)
        fours, carry = fours ^ carry, fours & carry
        eights, carry = eights ^ carry, eights & carry
        sixteens, thirty_twos = sixteens ^ carry, thirty_twos | sixteens & carry
    return ones, twos, fours, eights, sixteens, thirty_twos


@inlined
def _add_planes(planes: Words, at: int, run: tuple[Any, ...]) -> None:
    carry = zero_vector()
    for plane in range(_PLANES):
        term = run[plane] if plane < _RUN_PLANES else zero_vector()
        total, carry = _full_adder(load_vector(planes, at), term, carry)
        store_vector(planes, at, total)
        at += planes.shape[2]


@inlined
def _full_adder(first: Any, second: Any, third: Any) -> tuple[Any, Any]:
    """The low and the high bit of each sum of three bits."""
    odd = first ^ second
    return odd ^ third, first & second | odd & third
