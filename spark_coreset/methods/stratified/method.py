"""The default method: a weighted sample of rows, from some of Algorithm 6's data structures.

A row's hash puts it in stratum j with chance 2^-(j+1); the strata stand in for the paper's guesses
of OPT. The query keeps the rows that it can read, weights each by the inverse of its chance of
being readable, and calibrates the weights against the grid cells' counts. The coreset holds only
real rows, or their codes. Its error is measured, not proved.
"""

from __future__ import annotations

import numpy as np

from spark_coreset.methods.base import Listing, Method, Stored, Summary
from spark_coreset.methods.layout import Layout
from spark_coreset.methods.storage import Storage
from spark_coreset.methods.stratified.calibration import calibrate
from spark_coreset.methods.stratified.coverage import coverage, weight_variances, with_added_weight
from spark_coreset.methods.stratified.footprint import estimated_bytes
from spark_coreset.methods.stratified.lumps import evened_chances
from spark_coreset.methods.stratified.reading import StratumReader
from spark_coreset.methods.stratified.sizes import Sizes
from spark_coreset.methods.stratified.update import Tables
from spark_coreset.support.arrays import Ints, Words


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
        rows, counts = reader.stored(items.keys), items.counts
        evened = evened_chances(counts, chances, lambda some: self._storage.places(rows[some]))
        # Sharing a lump hides its luck, and does not remove it.
        errors = weight_variances(counts, chances, total) + reader.count_variances(items)
        weights, noise = calibrate(counts, evened, cells, self._tables.cell_counts, total, errors)
        noise = with_added_weight(noise, weights, counts, chances)
        seen = coverage(counts, chances, reader.chances_hidden(cells), self.layout)
        summary = self._storage.summary(rows, weights, noise, strays)
        return summary._replace(counts=counts, coverage=seen)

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


def _keys(rows: Stored) -> Words:
    if rows.shape[1] * rows.itemsize % 8:
        rows = np.pad(rows, ((0, 0), (0, 1)))
    return np.ascontiguousarray(rows).view(np.uint64)
