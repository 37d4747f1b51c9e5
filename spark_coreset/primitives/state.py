"""The two kinds of array that hold a sketch's state, each with its addition rule.

Both are read and added to as numbered lines of 64-bit words. Adding, subtracting, comparing and
storing sketches need nothing more, so they are written once for every method.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from spark_coreset.primitives import residues
from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import LOOKAHEAD, kernel, prefetch_line
from spark_coreset.support.instructions import LANES, add_modulo

Addresses = NDArray[np.uint32]

_HUGE_PAGE_BYTES = 2**22  # NumPy asks Linux for huge pages for a new array of this size


class StateArray(Protocol):
    lines: int
    width: int

    def read(self, start: int, stop: int) -> tuple[Ints, Words]:
        """The numbers and values of the lines in the range that are not all zero."""

    def add_lines(self, numbers: Ints, values: Words, subtract: bool = False) -> None:
        """Adds values to distinct lines."""

    def accepts(self, values: Words) -> bool:
        """Whether stored values could have come from this kind of array."""


class Counters:
    """Signed counters that add modulo 2⁶⁴, so only their net values have to fit."""

    width = 64

    def __init__(self, *shape: int) -> None:
        size = int(np.prod(shape))
        self.lines = -(-size // self.width)
        self._lines = np.zeros((self.lines, self.width), np.uint64)
        self.values: Ints = self._lines.view(np.int64).reshape(-1)[:size].reshape(shape)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle or a deep copy parts a view from its array, so the views are made again."""
        Counters.__init__(self, *state["values"].shape)
        self.values[...] = state["values"]

    def read(self, start: int, stop: int) -> tuple[Ints, Words]:
        numbers = start + np.flatnonzero(self._lines[start:stop].any(axis=1))
        return numbers, self._lines[numbers]

    def add_lines(self, numbers: Ints, values: Words, subtract: bool = False) -> None:
        self._lines[numbers] += -values if subtract else values

    def accepts(self, values: Words) -> bool:
        return True


class Slots:
    """Lines that add modulo a prime. Most stay empty, so a line gets memory when first used."""

    def __init__(self, lines: int, width: int) -> None:
        self.lines, self.width = lines, width
        # Place 0 in the pool is the all-zero line that every unused slot points to.
        self._places: Addresses = np.zeros(lines, np.uint32)
        self._pool = np.zeros((1, width), np.uint64)
        self._used = 1

    def scatter(self, addresses: Addresses, entries: Words) -> None:
        """Adds entry i to slot `addresses[t, i]` for every t. Overwrites `addresses`."""
        self._used = _claim_places(self._places, self._used, addresses)
        if self._used > len(self._pool):
            self._grow(self._used + self._used // 8)
        add_entries(self._pool, addresses, np.ascontiguousarray(entries))

    def dense(self, start: int, stop: int) -> Words:
        return self._pool.take(self._places[start:stop], axis=0)

    def untouched(self, start: int, stop: int) -> bool:
        return not self._places[start:stop].any()

    def read(self, start: int, stop: int) -> tuple[Ints, Words]:
        numbers = start + np.flatnonzero(self._places[start:stop])
        values = self._pool.take(self._places[numbers], axis=0)
        # A line whose first word is not zero needs no further look, and that is nearly all.
        doubtful = np.flatnonzero(values[:, 0] == 0)
        cancelled = doubtful[~values[doubtful].any(axis=1)]
        if len(cancelled):
            return np.delete(numbers, cancelled), np.delete(values, cancelled, axis=0)
        return numbers, values

    def add_lines(self, numbers: Ints, values: Words, subtract: bool = False) -> None:
        entries = residues.negate(values) if subtract else values
        self.scatter(numbers.astype(np.uint32)[None], entries)

    def accepts(self, values: Words) -> bool:
        return bool(values.max() < residues.PRIME)

    def _grow(self, lines: int) -> None:
        # An unpickled array may not own its memory, and then cannot be resized.
        if self._pool.nbytes < _HUGE_PAGE_BYTES or not self._pool.flags.owndata:
            small, self._pool = self._pool, np.zeros((lines, self.width), np.uint64)
            self._pool[: len(small)] = small
        else:  # in place, because a copy would briefly double a sketch's memory
            self._pool.resize((lines, self.width), refcheck=False)


def _claim_places_numpy(places: Addresses, used: int, addresses: Addresses) -> int:
    new = np.unique(addresses[places[addresses] == 0])
    places[new] = used + np.arange(len(new))
    addresses[:] = places[addresses]
    return used + len(new)


@kernel(_claim_places_numpy)
def _claim_places(places: Addresses, used: int, addresses: Addresses) -> int:
    """Replaces each address with its place in the pool, and returns the places now in use."""
    for table in range(len(addresses)):
        for entry in range(addresses.shape[1]):
            address = addresses[table, entry]
            place = places[address]
            if place == 0:
                place = places[address] = np.uint32(used)
                used += 1
            addresses[table, entry] = place
    return used


def _add_entries_numpy(pool: Words, places: Addresses, entries: Words) -> None:
    if not len(entries):
        return
    # Sums of half words cannot overflow, so they need reducing only once.
    half = np.uint64(32)
    halves = np.stack([entries & np.uint64(2**32 - 1), entries >> half], axis=1)
    for table in places:
        order = np.argsort(table)
        targets, starts = np.unique(table[order], return_index=True)
        low, high = np.add.reduceat(halves[order], starts).swapaxes(0, 1)
        total = residues.add(residues.reduce(high << half), low + (high >> half) * residues.WRAP)
        pool[targets] = residues.add(pool[targets], total)


@kernel(_add_entries_numpy, scatters=True)
def add_entries(pool: Words, places: Addresses, entries: Words) -> None:
    """Adds entry i to line `places[t, i]` of the pool, for every t. Both must be contiguous."""
    width = pool.shape[1]
    in_vectors = width - width % LANES
    for table in range(len(places)):  # in turn, so that the slots being added to stay in the cache
        for entry in range(len(entries)):
            if entry + LOOKAHEAD < len(entries):
                prefetch_line(pool, places[table, entry + LOOKAHEAD])
            line, start = np.int64(places[table, entry]) * width, entry * width
            for word in range(0, in_vectors, LANES):
                add_modulo(pool, line + word, entries, start + word, residues.PRIME)
            place = places[table, entry]
            for extra in range(width % LANES):
                last = np.uint64(in_vectors + extra)
                pool[place, last] = residues.add(pool[place, last], entries[entry, last])
