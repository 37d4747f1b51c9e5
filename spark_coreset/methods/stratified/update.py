"""The default method's tables, and how a batch of rows is added to them.

A row comes as a key, which is what the tables store, and as a place, which is where the grid sees
it. Its hash puts it in stratum j with chance 2^-(j+1).
"""

from __future__ import annotations

import bisect

import numpy as np

from spark_coreset.methods.stratified.lattice import Lattice
from spark_coreset.methods.stratified.sizes import (
    CELL_COUNT_ROWS,
    FINEST_BITS,
    STEP_BITS,
    STRATA,
    Sizes,
)
from spark_coreset.primitives.cell_slots import CellSlots
from spark_coreset.primitives.count_sketch import CountSketch
from spark_coreset.primitives.grid import NestedGrid
from spark_coreset.primitives.hashing import trailing_zeros
from spark_coreset.primitives.heavy_hitters import HeavyHitters
from spark_coreset.primitives.kset import KSet
from spark_coreset.primitives.peeling import hashed_entries
from spark_coreset.primitives.state import StateArray
from spark_coreset.support.arrays import Ints, Rows, Words

# Rows go through the steps in blocks that fit the last-level cache. A block's length is kept off
# the powers of two, at which the lines of its arrays would evict each other.
_BLOCK_WORDS, _MOST_BLOCK_ROWS = 600_000, 33_000
_FEW_ROWS = 512  # fewer are not worth grouping


class Tables:
    """A K-Set and cell slots for each stratum, and the cells' counts and heavy rows for all."""

    def __init__(self, sizes: Sizes, seed: int) -> None:
        self.sizes = sizes
        words, counters = sizes.words, sizes.counters
        self._lattice = Lattice(sizes.place_columns, sizes.resolution / 2**FINEST_BITS, seed)
        self._grid = NestedGrid(
            self._lattice.axes,
            sizes.levels,
            seed=seed,
            step_bits=STEP_BITS,
            finest_bits=FINEST_BITS,
        )
        self.kset = KSet(sizes.kset_size, words=words, seed=seed, banks=STRATA)
        self.sparse_cells = CellSlots(STRATA, sizes.levels, sizes.level_size, words)
        self.cell_counts = CountSketch(CELL_COUNT_ROWS, counters, seed, banks=sizes.levels)
        self.heavy = HeavyHitters(sizes.heavy_buckets, words=words, seed=seed, counters=counters)
        self.hash = self.kset.hash  # the heavy rows' is the same, as they share its seed
        self.arrays: list[StateArray] = [
            self.kset.slots,
            self.sparse_cells.slots,
            self.cell_counts.counters,
            *self.heavy.arrays,
        ]

    def update(self, keys: Words, counts: Ints, places: Rows) -> None:
        """Adds `counts[i]` of key i, which the grid sees at `places[i]`."""
        hashes = np.empty(len(keys), np.uint64)
        step = min(max(250, _BLOCK_WORDS // (self.sizes.words + 2)), _MOST_BLOCK_ROWS)
        for start in range(0, len(keys), step):
            block = slice(start, start + step)
            cells = self.cells(places[block])
            shared = _shared_levels(cells)
            self.cell_counts.add(cells, counts[block], shared)
            hashes[block], entries = hashed_entries(keys[block], counts[block], self.hash)
            self._add_to_strata(hashes[block], entries, cells, shared)
            del cells, entries  # so that the next block gets their memory, which is in the cache
        self.heavy.add(keys, hashes, counts)

    def cells(self, places: Rows) -> Words:
        """The id of each place's cell: one line a level, coarsest first, and one column a place."""
        return self._grid.cell_ids(self._lattice(places))

    def _add_to_strata(self, hashes: Words, entries: Words, cells: Words, shared: int) -> None:
        """A thin stratum keeps only its coarsest cell slots, so most rows may stop at those."""
        strata, levels = trailing_zeros(hashes, STRATA - 1), range(self.sizes.levels)
        if self.sizes.thin_strata:
            coarse, levels = levels[: self.sizes.thin_levels], levels[self.sizes.thin_levels :]
            self.sparse_cells.update(strata, cells, hashes, entries, coarse, shared)
            full = np.flatnonzero(strata >= self.sizes.thin_strata)
            strata, hashes, entries = strata[full], hashes[full], entries.take(full, axis=0)
            cells = cells.take(full, axis=1)
        self.kset.add(strata, self.kset.positions(hashes), entries)
        self.sparse_cells.update(strata, cells, hashes, entries, levels, shared)


def _shared_levels(cells: Words) -> int:
    """At how many levels, from the coarsest, all the rows have one cell. Cells nest."""
    if cells.shape[1] < _FEW_ROWS:
        return 0
    return bisect.bisect(cells, False, key=lambda line: bool((line != line[0]).any()))
