"""SparseCells as the default method uses it: a table a level, in which each cell owns a few slots.

It keeps the idea of Algorithm 5. A row picks one of its cell's slots, so a crowded cell spoils only
its own few, and the rows of sparse cells are left alone in theirs, where they can be read. It
never fails: `chance_hidden` says how likely each row was to be hidden.

A row has two picks, one for the even levels and one for the odd. Neighbouring levels thus give it
independent tries, and rows that share their cells fall into only 64 groups that share their slots.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spark_coreset.primitives.hashing import bucket
from spark_coreset.primitives.peeling import SlotTables
from spark_coreset.primitives.state import Addresses, add_entries
from spark_coreset.support.arrays import Flags, Floats, Words
from spark_coreset.support.compiled import inlined, kernel

_PICK_BITS = 3
SLOTS_PER_CELL = 1 << _PICK_BITS  # U in Algorithm 5
_PAIRS = SLOTS_PER_CELL**2
_PAIR_SHIFT = np.uint64(63 - 2 * _PICK_BITS)  # the top of a 63-bit hash, far from its stratum


class CellSlots(SlotTables):
    """Table t belongs to grid level t. `cells` are cell ids: one line a level, one column a row."""

    def update(
        self,
        banks: np.ndarray,
        cells: Words,
        hashes: Words,
        entries: Words,
        levels: range,
        shared: int = 0,
    ) -> None:
        """Adds at `levels`. All rows have one cell at the grid's first `shared` levels, so each
        group's entries are summed first for those."""
        pairs, first, stop = hashes >> _PAIR_SHIFT, levels.start, min(shared, levels.stop)
        own = stop if stop - first > 1 else first  # summing is as much work as one level
        self.add(banks, self._positions(cells[own : levels.stop], pairs, own), entries)
        if own == first or not len(entries):
            return
        groups = (banks - banks.min()).astype(np.uint32) * _PAIRS + pairs.astype(np.uint32)
        sums = np.zeros((groups.max() + 1, entries.shape[1]), np.uint64)
        add_entries(sums, groups[None], entries)
        used = np.flatnonzero(sums.any(axis=1))
        group_banks, group_pairs = np.divmod(used.astype(np.uint64), np.uint64(_PAIRS))
        group_cells = cells[first:own, :1].repeat(len(used), axis=1)
        positions = self._positions(group_cells, group_pairs, first)
        self.add(group_banks + banks.min(), positions, sums[used])

    def positions(self, cells: Words, hashes: Words) -> Addresses:
        return self._positions(cells, hashes >> _PAIR_SHIFT, 0)

    def choices(self, cells: Words) -> np.ndarray:
        """Every position that a row might have picked, as (pick, level, row)."""
        starts = np.arange(len(cells), dtype=np.uint32)[:, None] * np.uint32(self.size)
        picks = np.arange(SLOTS_PER_CELL, dtype=np.uint64)[:, None, None]
        return starts + _slot(cells, picks, self.size).astype(np.uint32)

    def _positions(self, cells: Words, pairs: Words, first_level: int) -> Addresses:
        positions = np.empty(cells.shape, np.uint32)
        _find_slots(positions, np.ascontiguousarray(cells), pairs, first_level, self.size)
        return positions


def chance_hidden(taken: Flags, choices: np.ndarray, own: Addresses, lone: Flags) -> Floats:
    """For each row, the share of its picks with which *other* rows are in its slot at every level.

    `own` is where each row really is, and `lone` says where it is there alone.
    """
    blocked = taken[choices] & ~(lone & (choices == own))
    even, odd = (blocked[:, parity::2].all(axis=1).mean(axis=0) for parity in (0, 1))
    return even * odd


@inlined
def _slot(cell: Any, pick: Any, size: int) -> Any:
    return bucket(cell + pick * (cell << np.uint64(32)), size)


@inlined
def _pick(pair: Any, level: Any) -> Any:
    return (pair >> (level % np.uint64(2) * np.uint64(_PICK_BITS))) & np.uint64(SLOTS_PER_CELL - 1)


def _find_slots_numpy(
    positions: Addresses, cells: Words, pairs: Words, first_level: int, size: int
) -> None:
    levels = np.arange(first_level, first_level + len(cells), dtype=np.uint64)[:, None]
    positions[:] = levels * np.uint64(size) + _slot(cells, _pick(pairs, levels), size)


@kernel(_find_slots_numpy)
def _find_slots(
    positions: Addresses, cells: Words, pairs: Words, first_level: int, size: int
) -> None:
    for line in range(len(cells)):
        level = np.uint64(first_level + line)
        start = level * np.uint64(size)
        for row in range(len(pairs)):
            positions[line, row] = start + _slot(cells[line, row], _pick(pairs[row], level), size)
