"""The default method's tables, and how a batch of rows is added to them.

A row comes as a key, which is what the tables store, and as a place, which is where the grid sees
it. Its hash puts it in stratum j with chance 2^-(j+1).
"""

from __future__ import annotations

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
from spark_coreset.primitives.peeling import Items
from spark_coreset.primitives.state import StateArray
from spark_coreset.support.arrays import Ints, Rows, Words

_CHUNK_WORDS = 2**17  # rows go through the update's steps in chunks that fit the cache


class Tables:
    """A K-Set and cell slots for each stratum, and the cells' counts and heavy rows for all."""

    def __init__(self, sizes: Sizes, seed: int) -> None:
        self.sizes = sizes
        words, counters = sizes.words, 2 * sizes.table_size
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
        batch = Items(keys, self.hash(keys), counts)
        self.heavy.add(*batch)
        strata = trailing_zeros(batch.hashes, STRATA - 1)
        order = np.argsort(strata, kind="stable")  # so that a chunk touches few tables
        thin, full = np.split(order, [np.count_nonzero(strata < self.sizes.thin_strata)])
        step = max(256, _CHUNK_WORDS // (self.sizes.words + 2))
        for part, levels in ((thin, self.sizes.thin_levels), (full, self.sizes.levels)):
            for start in range(0, len(part), step):
                chunk = part[start : start + step]
                items, banks = batch.at(chunk), strata[chunk]
                cells, entries = self.cells(places.take(chunk, axis=0)), items.entries()
                if part is full:
                    self.kset.add(banks, self.kset.positions(items.hashes), entries)
                self.sparse_cells.update(banks, cells[:levels], items.hashes, entries)
                self.cell_counts.add(cells, items.counts)

    def cells(self, places: Rows) -> Words:
        """The id of each place's cell: one line a level, coarsest first, and one column a place."""
        return self._grid.cell_ids(self._lattice(places))
