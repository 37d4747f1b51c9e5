"""A sample of a table's distinct rows, which also tells how many there are."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.digits import FRACTION_DIGITS, digits_of, weights_of
from spark_coreset.support.arrays import Floats, Ints, Rows, Words
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.ranks import ranks_of
from spark_coreset.tables.table import Table, surveyed

_MOST_ROWS, _FEWEST_ROWS, _MOST_VALUES = 2048, 512, 2**20
#: A table that can leave rows out cheaply is first asked for one in 2 to this power.
_THINNING_BITS = 6


class _Kept(NamedTuple):
    ranks: Words  # ascending
    rows: Floats
    digits: Ints  # of each row's net weight


class DistinctSample:
    """The rows of least rank. It depends on neither the order of the rows nor their split."""

    def __init__(self) -> None:
        self._kept: _Kept | None = None

    @staticmethod
    def of(table: Table, rules: RowRules) -> DistinctSample:
        """A full sample of a table's first ranks is that of the whole, and far cheaper."""
        if rules.decoder is None and (thinned := table.thinned(_THINNING_BITS)):
            with suppress(CoresetError):  # only the whole table tells how many rows are at fault
                if (sample := surveyed(thinned, DistinctSample, rules))._last_rank is not None:
                    return sample
        return surveyed(table, DistinctSample, rules)

    def add(self, rows: Rows, counts: np.ndarray) -> None:
        ranks, last = ranks_of(rows), self._last_rank
        wanted = np.arange(len(ranks)) if last is None else np.flatnonzero(ranks <= last)
        if len(wanted):
            digits = digits_of(counts[wanted])
            digits = np.pad(digits, [(0, 0), (0, 1 + FRACTION_DIGITS - digits.shape[1])])
            self._keep(_Kept(ranks[wanted], np.add(rows[wanted], 0.0, dtype=np.float64), digits))

    def absorb(self, other: DistinctSample) -> DistinctSample:
        if other._kept is not None:
            self._keep(other._kept)
        return self

    def remaining(self) -> Floats:
        """The sampled rows that were not deleted."""
        if self._kept is None:
            return np.empty((0, 0))
        return self._kept.rows[weights_of(self._kept.digits) > 0]

    @property
    def share(self) -> float:
        """Of the table's distinct rows, those that are sampled. Ranks are spread evenly."""
        last = self._last_rank
        return 1.0 if last is None else float(last) / 2.0**64

    @property
    def _last_rank(self) -> np.uint64 | None:
        """None while there is room for any row."""
        kept = self._kept
        return kept.ranks[-1] if kept and len(kept.ranks) == _room(kept.rows) else None

    def _keep(self, more: _Kept) -> None:
        if self._kept is not None:
            if self._kept.rows.shape[1] != more.rows.shape[1]:
                raise CoresetError("The features have rows of different lengths. Filter them.")
            more = _Kept._make(map(np.concatenate, zip(self._kept, more, strict=True)))
        order, room = np.argsort(more.ranks), _room(more.rows)
        ranks, starts = np.unique(more.ranks[order], return_index=True)
        # A row whose weight has come to 0 stays, or the order of the rows would tell.
        net = np.add.reduceat(more.digits[order], starts)
        self._kept = _Kept(ranks[:room], more.rows[order[starts[:room]]], net[:room].copy())


def _room(rows: Rows) -> int:
    return min(max(_MOST_VALUES // rows.shape[1], _FEWEST_ROWS), _MOST_ROWS)
