"""Reads rows back from the default method's tables, with the chance that each had of being read."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_coreset.methods.base import Stored
from spark_coreset.methods.layout import Layout
from spark_coreset.methods.storage import Storage
from spark_coreset.methods.stratified.sizes import FINEST_BITS, STEP_BITS, STRATA
from spark_coreset.methods.stratified.update import Tables
from spark_coreset.primitives.cell_slots import chance_hidden
from spark_coreset.primitives.hashing import trailing_zeros
from spark_coreset.primitives.peeling import Items, alone, occupied, peel
from spark_coreset.primitives.state import Addresses, add_entries
from spark_coreset.support.arrays import Flags, Floats, Words

_HEAVY_SIGMAS = 5
_MEDIAN_OF_FIVE = 0.54  # the standard error of a count, over that of one of its counters
_BLOCK_WORDS = 2**18


class Sample(NamedTuple):
    """`whole` says that these are all the net rows."""

    items: Items
    chances: Floats
    whole: bool


@dataclass
class _Stratum:
    """The rows read from one stratum. `taken` marks its occupied slots, unless all were read."""

    items: Items
    taken: Flags | None = None
    lone: Flags | None = None  # the slots that hold a single row


class StratumReader:
    """One look at the tables, which it leaves as they are."""

    def __init__(self, tables: Tables, layout: Layout) -> None:
        self._tables, self._sizes, self._layout = tables, tables.sizes, layout

    def sample(self) -> Sample:
        strata = self._strata
        items = Items.join([stratum.items for stratum in strata])
        if all(stratum.taken is None for stratum in strata):
            return Sample(items, np.ones(len(items.keys)), whole=True)
        return self._with_heavy_rows(items, self._inclusion_chances(items, strata))

    def chances_hidden(self, cells: Words) -> Floats:
        """For each level, the chance of not reading a row whose cells are its own from there down.

        One more, at the end, is for a row that shares even its finest cell with a crowd. `cells`
        are the sample's. Coordinates wrap around, so the widest cells are few along an axis, and
        even a far row may fall in one of those.
        """
        kset, levels = self._tables.kset, self._sizes.levels
        apart = np.ones(levels)
        for level in range(levels):
            along = 2 ** (64 - FINEST_BITS - STEP_BITS * (levels - 1 - level))
            if along < 100 * cells.shape[1]:
                apart[level] = max(1 - len(np.unique(cells[level])) / along, 0)
        hidden = np.zeros(levels + 1)
        for number, stratum in enumerate(self._strata):
            if stratum.taken is not None:
                in_kset, in_cells = np.split(stratum.taken, [kset.bank_size])
                free = 1 - in_cells.reshape(levels, -1).mean(axis=1)
                filled = np.append(1 - apart * free, 1)
                blocked = in_kset.reshape(kset.tables, -1).mean(axis=1).prod()
                hidden += _share(number) * blocked * filled[::-1].cumprod()[::-1]
        return hidden

    def count_variances(self, items: Items) -> Floats:
        """A heavy row that no slot gave up has only an estimate of its count."""
        read = np.concatenate([stratum.items.hashes for stratum in self._strata])
        unread = ~np.isin(items.hashes, read)
        variance = (_MEDIAN_OF_FIVE * self._heavy[1]) ** 2 if unread.any() else 0.0
        return unread.astype(np.float64) * variance

    def everything(self) -> Items | None:
        """All the net rows, if every stratum peels. It gives up early on a large table."""
        if occupied(self._tables.kset.bank(self._sizes.thin_strata)).mean() > 0.97:
            return None
        found = []
        for number in range(STRATA):
            found.append(self._stratum(number))
            if found[-1].taken is not None:
                return None
        return Items.join([stratum.items for stratum in found])

    def stored(self, keys: Words) -> Stored:
        storage = Storage.of(self._layout)
        return np.ascontiguousarray(keys.view(storage.dtype)[:, : storage.columns])

    def cells(self, keys: Words) -> Words:
        blocks = np.array_split(keys, keys.size // _BLOCK_WORDS + 1)
        places = Storage.of(self._layout).places
        return np.hstack([self._tables.cells(places(self.stored(b))) for b in blocks])

    @functools.cached_property
    def _strata(self) -> list[_Stratum]:
        strata = [self._stratum(number) for number in range(STRATA)]
        for number in range(self._sizes.thin_strata):
            if strata[number].taken is not None:
                strata[number] = self._with_hints(number) or strata[number]
        return strata

    def _stratum(self, number: int) -> _Stratum:
        """All its rows if peeling empties it, and otherwise only those alone before peeling.

        A partial peel finds more rows, but with chances that cannot be worked out.
        """
        tables = self._tables
        if tables.kset.untouched(number) and tables.sparse_cells.untouched(number):
            return _Stratum(Items.none(self._sizes.words))
        if number < self._sizes.thin_strata:
            slots, locate, first = (
                self._thin_slots(number),
                self._thin_positions,
                tables.kset.bank_size,
            )
        else:
            slots = np.vstack([tables.kset.bank(number), tables.sparse_cells.bank(number)])
            locate, first = self._positions, 0
        # A table that a thin stratum lacks hides every row, as a full one would.
        taken = np.ones(tables.kset.bank_size + tables.sparse_cells.bank_size, bool)
        lone, present = ~taken, slice(first, first + len(slots))
        taken[present] = occupied(slots)
        found, lone[present] = alone(slots, tables.hash)
        everything = peel(slots, found, tables.hash, locate)
        return _Stratum(found, taken, lone) if everything is None else _Stratum(everything)

    def _with_hints(self, number: int) -> _Stratum | None:
        """In a small table every row is heavy, which makes up for a thin stratum's K-Set."""
        heavy, noise = self._heavy
        if noise:
            return None
        hints = heavy.where(trailing_zeros(heavy.hashes, STRATA - 1) == number)
        slots, key_hash = self._thin_slots(number), self._tables.hash
        positions = self._thin_positions(hints.keys, hints.hashes)
        add_entries(slots, positions, hints._replace(counts=-hints.counts).entries())
        rest = peel(slots, alone(slots, key_hash)[0], key_hash, self._thin_positions)
        if rest is None:
            return None
        # A hint's count is an estimate. Where it was wrong, the difference is among the rest.
        both = Items.join([hints, rest])
        hashes, first, which = np.unique(both.hashes, return_index=True, return_inverse=True)
        counts = np.zeros(len(hashes), np.int64)
        np.add.at(counts, which, both.counts)
        return _Stratum(Items(both.keys[first], hashes, counts).where(counts != 0))

    def _inclusion_chances(self, items: Items, strata: list[_Stratum]) -> Floats:
        """π: the chance that a row is read, over the stratum and slots that it might have got."""
        kset = self._tables.kset
        home = trailing_zeros(items.hashes, STRATA - 1)
        own = self._positions(items.keys, items.hashes)
        offset, tables = kset.bank_size, kset.tables
        choices = self._tables.sparse_cells.choices(self.cells(items.keys)) + np.uint32(offset)
        missed = np.zeros(len(home))
        for number, stratum in enumerate(strata):
            if stratum.taken is None or stratum.lone is None:
                continue
            lone = stratum.lone[own] & (home == number)
            filled = stratum.taken[:offset].reshape(tables, -1).sum(axis=1, keepdims=True)
            hidden_in_kset = ((filled - lone[:tables]) / kset.size).prod(axis=0)
            hidden_in_cells = chance_hidden(stratum.taken, choices, own[tables:], lone[tables:])
            missed += _share(number) * hidden_in_kset * hidden_in_cells
        return 1 - missed

    def _with_heavy_rows(self, items: Items, chances: Floats) -> Sample:
        """Much-repeated rows are kept for certain: sampling them would be all or nothing."""
        named, noise = self._heavy
        heavy = named.where(np.abs(named.counts) > _HEAVY_SIGMAS * noise)
        # A row that was also read from a slot has its exact count there.
        chances = np.where(np.isin(items.hashes, heavy.hashes), 1.0, chances)
        unread = heavy.where(~np.isin(heavy.hashes, items.hashes))
        chances = np.append(chances, np.ones(len(unread.keys)))
        return Sample(Items.join([items, unread]), chances, whole=False)

    @functools.cached_property
    def _heavy(self) -> tuple[Items, float]:
        keys, counts, noise = self._tables.heavy.query()
        return Items(keys, self._tables.hash(keys), counts), noise

    def _thin_slots(self, number: int) -> Words:
        cells = self._tables.sparse_cells
        start = number * cells.bank_size
        return cells.slots.dense(start, start + self._sizes.thin_levels * cells.size)

    def _thin_positions(self, keys: Words, hashes: Words) -> Addresses:
        cells = self.cells(keys)[: self._sizes.thin_levels]
        return self._tables.sparse_cells.positions(cells, hashes)

    def _positions(self, keys: Words, hashes: Words) -> Addresses:
        """A row's slots within a full stratum: the K-Set's tables, then the levels'."""
        kset, in_cells = (
            self._tables.kset,
            self._tables.sparse_cells.positions(self.cells(keys), hashes),
        )
        return np.vstack([kset.positions(hashes), in_cells + np.uint32(kset.bank_size)])


def _share(stratum: int) -> float:
    return 2.0 ** -min(stratum + 1, STRATA - 1)
