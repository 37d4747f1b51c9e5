"""The default method: Algorithm 6's parts, sized and weighted so that they work in practice.

A row's hash puts it in stratum j with chance 2^-(j+1); the strata stand in for the paper's guesses
of OPT. The query keeps the rows that it can read, weights each by the inverse of its chance of
being readable, and calibrates the weights against the grid cells' counts. The coreset holds only
real rows. Its error is measured, not proved.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.errors import warn
from spark_coreset.methods.base import Method, Summary, find_strays
from spark_coreset.methods.layout import Layout
from spark_coreset.methods.stratified.calibration import calibrate
from spark_coreset.methods.stratified.sizes import STRATA, Sizes
from spark_coreset.methods.stratified.update import Tables
from spark_coreset.primitives.cell_slots import chance_hidden
from spark_coreset.primitives.hashing import trailing_zeros
from spark_coreset.primitives.peeling import Items, alone, occupied, peel
from spark_coreset.primitives.state import Addresses
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows, Words

_HEAVY_SIGMAS = 5


@dataclass
class _Stratum:
    """The rows read from one stratum. `taken` marks its occupied slots, unless all were read."""

    items: Items
    taken: Flags | None = None
    lone: Flags | None = None  # the slots that hold a single row


class Stratified(Method):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._sizes = Sizes.of(layout)
        self._tables = Tables(self._sizes, layout.seed)
        self.arrays = self._tables.arrays

    def update(self, rows: Rows, counts: Ints) -> None:
        self._tables.update(self._keys(rows), counts, rows)

    def query(self, count: int) -> Summary:
        strata = [self._read_stratum(number) for number in range(STRATA)]
        items = Items.join([stratum.items for stratum in strata])
        chances = self._inclusion_chances(items, strata)
        if any(stratum.taken is not None for stratum in strata):
            items, chances = self._with_heavy_rows(items, chances)

        strays = find_strays(self._rows(items.keys), items.counts / chances)
        total = count + (strays.estimate if strays else 0)
        items, chances = items.where(items.counts > 0), chances[items.counts > 0]

        cells = self._cells(items.keys)
        if chances.min(initial=1) < 1:
            self._check_scale(cells)
        weights, noise = calibrate(items.counts, chances, cells, self._tables.cell_counts, total)
        return Summary(self._rows(items.keys).astype(np.float64), weights, noise, strays)

    def recover(self) -> tuple[Rows, Ints] | None:
        if occupied(self._tables.kset.bank(0)).mean() > 0.97:
            return None  # far more rows than `plain_rows`, which is the usual case
        found = []
        for number in range(STRATA):
            found.append(self._read_stratum(number))
            if found[-1].taken is not None:
                return None
        items = Items.join([stratum.items for stratum in found])
        return self._rows(items.keys), items.counts

    @staticmethod
    def plain_rows(layout: Layout) -> int:
        # The fullest stratum then has 2T rows, and its K-Set alone returns 3T.
        return 4 * Sizes.of(layout).table_size

    @staticmethod
    def estimated_bytes(layout: Layout, rows: int) -> int:
        return Sizes.of(layout).estimated_bytes(rows)

    def _read_stratum(self, number: int) -> _Stratum:
        """All its rows if peeling empties it, and otherwise only those alone before peeling.

        A partial peel finds more rows, but with chances that cannot be worked out.
        """
        if self._tables.kset.untouched(number) and self._tables.sparse_cells.untouched(number):
            return _Stratum(Items.none(self._sizes.words))
        slots = np.vstack([self._tables.kset.bank(number), self._tables.sparse_cells.bank(number)])
        taken = occupied(slots)
        found, lone = alone(slots, self._tables.hash)
        everything = peel(slots, found, self._tables.hash, self._positions)
        return _Stratum(found, taken, lone) if everything is None else _Stratum(everything)

    def _inclusion_chances(self, items: Items, strata: list[_Stratum]) -> Floats:
        """π: the chance that a row is read, over the stratum and slots that it might have got."""
        cells, home = self._cells(items.keys), trailing_zeros(items.hashes, STRATA - 1)
        own = self._positions(items.keys, items.hashes)
        offset, tables = self._tables.kset.bank_size, self._tables.kset.tables
        choices = self._tables.sparse_cells.choices(cells) + np.uint32(offset)
        missed = np.zeros(len(home))
        for number, stratum in enumerate(strata):
            if stratum.taken is None or stratum.lone is None:
                continue
            lone = stratum.lone[own] & (home == number)
            filled = stratum.taken[:offset].reshape(tables, -1).sum(axis=1, keepdims=True)
            hidden_in_kset = ((filled - lone[:tables]) / self._tables.kset.size).prod(axis=0)
            hidden_in_cells = chance_hidden(stratum.taken, choices, own[tables:], lone[tables:])
            share = 2.0 ** -min(number + 1, STRATA - 1)
            missed += share * hidden_in_kset * hidden_in_cells
        return 1 - missed

    def _with_heavy_rows(self, items: Items, chances: Floats) -> tuple[Items, Floats]:
        """Much-repeated rows are kept for certain: sampling them would be all or nothing."""
        keys, counts, noise = self._tables.heavy.query()
        heavy = Items(keys, self._tables.hash(keys), counts).where(
            np.abs(counts) > _HEAVY_SIGMAS * noise
        )
        # A row that was also read from a slot has its exact count there.
        chances = np.where(np.isin(items.hashes, heavy.hashes), 1.0, chances)
        unread = heavy.where(~np.isin(heavy.hashes, items.hashes))
        return Items.join([items, unread]), np.append(chances, np.ones(len(unread.keys)))

    def _check_scale(self, cells: Words) -> None:
        """Warns if no grid level is near the data's scale, which leaves a uniform sample."""
        coarsest, finest = len(np.unique(cells[0])), len(np.unique(cells[-1]))
        cure = (
            "Set `resolution` and `bounds` to suit the data (see propose_grid), and sketch again."
        )
        if finest < min(4 * self.layout.k, cells.shape[1] // 16):
            warn(
                f"The rows differ by less than the finest grid cells ({self._sizes.resolution:g} "
                f"wide), so small clusters may be missed. {cure}"
            )
        elif coarsest > self._sizes.level_size // 4:
            width = self._sizes.resolution * 8 ** (self._sizes.levels - 1)
            warn(
                f"The rows spread far beyond the coarsest grid cells ({width:g} wide), so small, "
                f"far clusters may be missed. {cure}"
            )

    def _positions(self, keys: Words, hashes: Words) -> Addresses:
        """A row's slots within its stratum: the K-Set's tables, then the levels'."""
        in_cells = self._tables.sparse_cells.positions(self._cells(keys), hashes)
        return np.vstack(
            [self._tables.kset.positions(hashes), in_cells + np.uint32(self._tables.kset.bank_size)]
        )

    def _cells(self, keys: Words) -> Words:
        return self._tables.cells(self._rows(keys))

    def _keys(self, rows: Rows) -> Words:
        if rows.shape[1] * rows.itemsize % 8:
            rows = np.pad(rows, ((0, 0), (0, 1)))
        return np.ascontiguousarray(rows).view(np.uint64)

    def _rows(self, keys: Words) -> Rows:
        return np.ascontiguousarray(keys.view(self.layout.dtype)[:, : self.layout.dim])
