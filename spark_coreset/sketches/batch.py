"""Rows on their way to a sketch's tables, which take a large batch faster than many small ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_coreset.methods.base import Stored
from spark_coreset.methods.storage import Storage
from spark_coreset.support.arrays import Ints, Rows
from spark_coreset.support.compiled import aligned


class PlainRows(NamedTuple):
    rows: Stored
    counts: Ints


class Batch:
    """A row is copied once, to its place here. Fresh memory is slow, so the places are reused."""

    def __init__(self, storage: Storage, capacity: int) -> None:
        self._storage, self._size = storage, 0
        self._rows = aligned(np.empty, (capacity, storage.columns), storage.dtype)
        self._counts = np.empty(capacity, np.int64)

    @property
    def room(self) -> int:
        return len(self._rows) - self._size

    @property
    def filled(self) -> PlainRows:
        return PlainRows(self._rows[: self._size], self._counts[: self._size])

    def emptied(self) -> PlainRows:
        """Gives up its rows, which last until the next `append`."""
        filled, self._size = self.filled, 0
        return filled

    def append(self, rows: Rows, counts: Ints) -> None:
        place = slice(self._size, self._size + len(rows))
        self._storage.store(rows, self._rows[place])
        self._counts[place] = counts
        self._size = place.stop
