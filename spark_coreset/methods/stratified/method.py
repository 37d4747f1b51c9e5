"""The default method: a weighted sample of rows, from some of Algorithm 6's data structures.

A row's hash puts it in stratum j with chance 2^-(j+1); the strata stand in for the paper's guesses
of OPT. The query keeps the rows that it can read, weights each by the inverse of its chance of
being readable, and calibrates the weights against the grid cells' counts. The coreset holds only
real rows, or their codes. Its error is measured, not proved.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spark_coreset.errors import warn
from spark_coreset.methods.base import Listing, Method, Stored, Summary
from spark_coreset.methods.layout import Layout
from spark_coreset.methods.storage import Storage
from spark_coreset.methods.stratified.calibration import calibrate
from spark_coreset.methods.stratified.footprint import estimated_bytes
from spark_coreset.methods.stratified.lumps import evened_chances
from spark_coreset.methods.stratified.reading import StratumReader
from spark_coreset.methods.stratified.sizes import Sizes
from spark_coreset.methods.stratified.update import Tables
from spark_coreset.support.arrays import Floats, Ints, Words

_SHORT_OF_MIN_ROWS = 0.9  # the number of distinct rows is only an estimate
_GRID_CURE = "Set `resolution` and `bounds` to suit the data (see propose_grid), and sketch again."


class Stratified(Method):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._sizes, self._storage = Sizes.of(layout), Storage.of(layout)
        self._tables = Tables(self._sizes, layout.seed)
        self.arrays = self._tables.arrays

    def update(self, rows: Stored, counts: Ints) -> None:
        self._tables.update(_keys(rows), counts, self._storage.places(rows))

    def query(self, count: int) -> Summary:
        reader = StratumReader(self._tables, self.layout)
        items, chances, _ = reader.sample()
        strays = self._storage.strays(reader.stored(items.keys), items.counts / chances)
        total = count + (strays.estimate if strays else 0)
        if strays:
            items, chances = items.where(items.counts > 0), chances[items.counts > 0]

        cells = reader.cells(items.keys)
        if not self._is_short_of_rows(chances) and chances.min(initial=1) < 1:
            self._check_scale(cells)
        rows, counts = reader.stored(items.keys), items.counts
        evened = evened_chances(counts, chances, lambda some: self._storage.places(rows[some]))
        weights, noise = calibrate(counts, evened, cells, self._tables.cell_counts, total)
        # Sharing a lump hides its luck, and does not remove it.
        noise = replace(noise, variances=(counts / chances) ** 2 * (1 - chances))
        return self._storage.summary(rows, weights, noise, strays)

    def recover(self) -> tuple[Stored, Ints] | None:
        reader = StratumReader(self._tables, self.layout)
        items = reader.everything()
        return None if items is None else (reader.stored(items.keys), items.counts)

    def listing(self) -> Listing:
        reader = StratumReader(self._tables, self.layout)
        items, chances, whole = reader.sample()
        return self._storage.listing(reader.stored(items.keys), items.counts, chances, whole)

    @staticmethod
    def plain_rows(layout: Layout) -> int:
        # The fullest stratum then has 2T rows, and its K-Set alone returns 3T. Thin strata promise
        # nothing, so a table that deletes had made small could not be given its plain form.
        sizes = Sizes.of(layout)
        return 0 if sizes.thin_strata else 4 * sizes.table_size

    @staticmethod
    def estimated_bytes(layout: Layout, rows: int) -> int:
        return estimated_bytes(layout, rows)

    def _is_short_of_rows(self, chances: Floats) -> bool:
        """Whether `min_rows` left out strata that this table needs. If so, it warns."""
        distinct, promised = (1 / chances).sum(), self.layout.min_rows or 0
        if not self._sizes.thin_strata or distinct >= _SHORT_OF_MIN_ROWS * promised:
            return False
        warn(
            f"The table has about {distinct:,.0f} distinct rows, fewer than min_rows={promised:,}, "
            f"so its coreset of {len(chances):,} points may miss `epsilon`. If the table will not "
            "grow, lower min_rows or leave it out, and sketch again."
        )
        return True

    def _check_scale(self, cells: Words) -> None:
        """Warns if no grid level is near the data's scale, which leaves a uniform sample."""
        sizes, layout = self._sizes, self.layout
        if layout.space.prepare:  # its grid is in the spreads that were measured
            return
        finest = (sizes.thin_levels if sizes.thin_strata else sizes.levels) - 1
        wanted = min((1 if sizes.thin_strata else 4) * layout.k, cells.shape[1] // 16)
        # No cells can part what a code has blurred, and that has a warning of its own.
        is_blurred = layout.space.is_directions and self._storage.code
        if len(np.unique(cells[finest])) < wanted and not is_blurred:
            warn(
                f"The rows differ by less than the finest grid cells ({sizes.width(finest):g} "
                f"wide), so small clusters may be missed. {_GRID_CURE}"
            )
        elif layout.space.is_flat and len(np.unique(cells[0])) > sizes.level_size // 4:
            warn(
                f"The rows spread far beyond the coarsest grid cells ({sizes.width(0):g} wide), so "
                f"small, far clusters may be missed. {_GRID_CURE}"
            )


def _keys(rows: Stored) -> Words:
    if rows.shape[1] * rows.itemsize % 8:
        rows = np.pad(rows, ((0, 0), (0, 1)))
    return np.ascontiguousarray(rows).view(np.uint64)
