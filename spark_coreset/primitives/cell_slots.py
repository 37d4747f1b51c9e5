"""SparseCells as the default method uses it: a table a level, in which each cell owns a few slots.

It keeps the idea of Algorithm 5. A row picks one of its cell's slots, so a crowded cell spoils only
its own few, and the rows of sparse cells are left alone in theirs, where they can be read. It
never fails: `crowding` says how likely each row was to be hidden.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spark_coreset.arrays import Flags, Floats, Words
from spark_coreset.compiled import inlined, kernel
from spark_coreset.primitives.hashing import bucket, mix
from spark_coreset.primitives.peeling import SlotTables
from spark_coreset.primitives.state import Addresses

_PICK_BITS = 3
SLOTS_PER_CELL = 1 << _PICK_BITS  # U in Algorithm 5
MOST_LEVELS = 64 // _PICK_BITS  # one word holds a row's pick at every level


class CellSlots(SlotTables):
    """Table t belongs to grid level t. `cells` are cell ids: one line a level, one column a row."""

    def positions(self, cells: Words, hashes: Words) -> Addresses:
        return _positions(cells, hashes, self.size)

    def choices(self, cells: Words) -> np.ndarray:
        """Every position that a row might have picked, as (pick, level, row)."""
        picks = np.arange(SLOTS_PER_CELL, dtype=np.uint64)[:, None, None]
        return _level_starts(cells, self.size) + _slot(cells, picks, self.size).astype(np.uint32)


def crowding(taken: Flags, choices: np.ndarray, own: Addresses, lone: Flags) -> Floats:
    """For each level and row, the share of the row's choices that *other* rows occupy.

    `own` is where each row really is, and `lone` says where it is there alone.
    """
    blocked = taken[choices] & ~(lone & (choices == own))
    return blocked.sum(axis=0, dtype=np.uint8) / SLOTS_PER_CELL


@inlined
def _slot(cell: Any, pick: Any, size: int) -> Any:
    return bucket(cell + pick * (cell << np.uint64(32)), size)


@inlined
def _pick(key_hash: Any, level: Any) -> Any:
    return (mix(key_hash) >> (level * np.uint64(_PICK_BITS))) & np.uint64(SLOTS_PER_CELL - 1)


def _level_starts(cells: Words, size: int) -> Addresses:
    return np.arange(len(cells), dtype=np.uint32)[:, None] * np.uint32(size)


def _positions_numpy(cells: Words, hashes: Words, size: int) -> Addresses:
    picks = _pick(hashes, np.arange(len(cells), dtype=np.uint64)[:, None])
    return _level_starts(cells, size) + _slot(cells, picks, size).astype(np.uint32)


@kernel(_positions_numpy)
def _positions(cells: Words, hashes: Words, size: int) -> Addresses:
    positions = np.empty(cells.shape, np.uint32)
    for level in range(len(cells)):
        start = np.uint64(level * size)
        for row in range(len(hashes)):
            pick = _pick(hashes[row], np.uint64(level))
            positions[level, row] = start + _slot(cells[level, row], pick, size)
    return positions
