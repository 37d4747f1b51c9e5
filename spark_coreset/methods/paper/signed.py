"""CoreSet and GetFreq (Algorithms 1 and 2): weights of either sign on the centres of grid cells."""

from __future__ import annotations

from spark_coreset.methods.layout import Layout
from spark_coreset.methods.paper.budget import STRATA, Budget
from spark_coreset.methods.paper.guessing import Guess, Guessing
from spark_coreset.methods.paper.integer_grid import Weighted
from spark_coreset.methods.paper.samples import Sample, Samples
from spark_coreset.methods.paper.telescope import telescope_weights
from spark_coreset.primitives.kset import TABLES, KSet
from spark_coreset.support.arrays import Ints, Rows


class Signed(Guessing):
    """`Guessing.query` finds o*, the smallest guess for which `_weights` does not fail."""

    name = "signed"

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        size, words = KSet.size_for(self._budget.capacity), self._grid.words
        self._ksets = [
            KSet(size, words=words, seed=layout.seed, banks=STRATA) for _ in self._grid.levels
        ]
        self.arrays += [kset.slots for kset in self._ksets]

    def update(self, rows: Rows, counts: Ints) -> None:
        points, strata = self._take_in(rows, counts)
        for level, kset in enumerate(self._ksets):
            cells = self._cells(points, level)  # c_q^i
            self._hitters[level].add(*cells)  # HH_i
            kset.add(strata, kset.positions(cells.hashes), cells.entries())  # KS_{o,i}, for all o

    def _weights(
        self, guess: Guess, count: float, top: list[Weighted], samples: Samples
    ) -> list[Weighted] | None:
        values = [self._grid.root(count)]  # f ← m
        for level, halvings in enumerate(guess):
            sample = samples.at(level, halvings)  # KS_{o,i}
            if sample is None:
                return None
            values.append(self._get_freq(level, top[level], sample.found, exact=halvings == 0))
        return telescope_weights(self._grid, values)  # f − g

    def _get_freq(self, level: int, top: Weighted, sampled: Weighted, *, exact: bool) -> Weighted:
        """GetFreq for a whole level: f_S for the cells of F, and f_K / π_i for the rest.

        At π_i = 1 the K-Set's counts are exact, so the heavy hitters' estimates are not used.
        """
        light = sampled.where(~self._grid.holds(top.keys, sampled.keys, level))
        values = self._grid.summed([sampled] if exact else [top, light])
        return values.where(values.weights > 0)  # a negative count comes from a stray delete

    def _read(self, level: int, stratum: int) -> Sample | None:
        found = self._ksets[level].query(bank=stratum)
        return None if found is None else Sample.of(*found)

    @staticmethod
    def estimated_bytes(layout: Layout, rows: int) -> int:
        budget = Budget.of(layout)
        slots = TABLES * KSet.size_for(budget.capacity)
        return budget.estimated_bytes(rows, slots, slots * (budget.words + 2))
