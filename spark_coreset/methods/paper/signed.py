"""CoreSet and GetFreq (Algorithms 1 and 2): weights of either sign on points of grid cells."""

from __future__ import annotations

import math

import numpy as np

from spark_coreset.clustering.solvers.solver import seeded
from spark_coreset.errors import warn
from spark_coreset.methods.layout import Layout
from spark_coreset.methods.paper.budget import STRATA, Budget
from spark_coreset.methods.paper.guessing import Attempt, Guess, Guessing
from spark_coreset.methods.paper.integer_grid import Weighted
from spark_coreset.methods.paper.samples import Sample, Samples
from spark_coreset.methods.paper.signed_error import Level, likely_error
from spark_coreset.methods.paper.stand_ins import nearest_to
from spark_coreset.methods.paper.telescope import telescope_weights, weighted_points
from spark_coreset.primitives.kset import TABLES, KSet
from spark_coreset.spaces.metrics import EUCLIDEAN
from spark_coreset.support.arrays import Floats, Ints, Rows, Words

#: An anchor must not lean on any one sampled row, or the coreset would be biased.
_ROWS_AN_ANCHOR = 16
_SPARE_ANCHORS = 48
_ROUNDING = 1e-15  # of the count: what floats leave of values that cancel


class Signed(Guessing):
    """`Guessing.query` finds o*, the smallest guess whose attempt does not fail."""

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

    def _attempts(
        self, count: float, top: list[Weighted], samples: Samples, *, literal: bool
    ) -> Attempt:
        grid = self._grid
        rows = samples.largest(grid.levels[-1])
        fewest = -round(math.log2(rows[1])) if rows else 0
        anchors = None if literal or rows is None else self._anchors(rows[0])

        def place(cells: Words, level: int) -> Floats:
            if anchors is None:
                return grid.centers(cells, level)
            return nearest_to(anchors, grid, cells, level)

        def attempt(guess: Guess) -> tuple[Floats, Floats] | None:
            if rows is not None and not literal:
                # No level need be sampled more thinly than the last one can be read. The levels
                # that then share a sample cancel exactly, and leave its rows.
                guess = [min(halvings, max(guess[0], fewest)) for halvings in guess]
            levels = []
            for level, halvings in enumerate(guess):
                if (sample := samples.at(level, halvings)) is None:  # KS_{o,i}
                    return None
                levels.append(self._get_freq(level, halvings, top[level], sample.found))
            if not literal:
                levels = [level.adding_up_to(count) for level in levels]
            values = [grid.root(count), *(grid.summed([each.heavy, each.light]) for each in levels)]
            cells = telescope_weights(grid, values)  # f − g
            cells = [each.where(np.abs(each.weights) > _ROUNDING * count) for each in cells]
            points, weights = weighted_points(cells, place)
            if len(points) <= self._budget.points and rows is not None and not literal:
                self._check_error(likely_error(self.layout, grid, levels, place, *rows))
            return points, weights

        return attempt

    def _get_freq(self, level: int, halvings: int, top: Weighted, sampled: Weighted) -> Level:
        """GetFreq for a whole level: f_S for the cells of F, and f_K / π_i for the rest.

        At π_i = 1 the K-Set's counts are exact, so the heavy hitters' estimates are not used.
        """
        heavy = top.where(top.weights > 0) if halvings else self._grid.nothing()
        light = self._grid.summed([sampled])
        light = light.where(~self._grid.holds(heavy.keys, light.keys, level))
        # A negative count comes from a stray delete.
        return Level(heavy, light.where(light.weights > 0), 2.0**-halvings)

    def _anchors(self, rows: Weighted) -> Floats | None:
        """Rough centres of the table's clusters, from the rows that the last level sampled."""
        rows, space = rows.where(rows.weights > 0), self.layout.space
        if not len(rows.keys):
            return None
        vectors = space.embed(self._grid.centers(rows.keys, self._grid.levels[-1]))
        count = min(self.layout.k + _SPARE_ANCHORS, len(vectors) // _ROWS_AN_ANCHOR + 1)
        rng = np.random.default_rng(0)
        return space.restore(seeded(vectors, rows.weights, count, EUCLIDEAN, rng).centers)

    def _check_error(self, error: float) -> None:
        if error > self.layout.epsilon:
            warn(
                f"By its own samples, this signed coreset's costs may be off by about {error:.1%}, "
                f"which is above epsilon={self.layout.epsilon:g}. Sketch again with "
                "method='stratified' or 'positive', or with a lower epsilon."
            )

    def _read(self, level: int, stratum: int) -> Sample | None:
        found = self._ksets[level].query(bank=stratum)
        return None if found is None else Sample.of(*found)

    @staticmethod
    def estimated_bytes(layout: Layout, rows: int) -> int:
        budget = Budget.of(layout)
        slots = TABLES * KSet.size_for(budget.capacity)
        return budget.estimated_bytes(rows, slots, slots * (budget.words + 2))
