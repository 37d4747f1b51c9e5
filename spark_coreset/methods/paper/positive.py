"""PositiveCoreSet (Algorithm 6): sampled points, weighted to agree with heavy cells' counts."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from spark_coreset.methods.layout import Layout
from spark_coreset.methods.paper.budget import BETA, STRATA, Budget
from spark_coreset.methods.paper.guessing import Attempt, Guess, Guessing
from spark_coreset.methods.paper.integer_grid import IntegerGrid, Weighted
from spark_coreset.methods.paper.rectification import rectify_weights
from spark_coreset.methods.paper.samples import Sample, Samples
from spark_coreset.methods.paper.stand_ins import on_sampled_rows
from spark_coreset.methods.paper.telescope import weighted_centers
from spark_coreset.primitives.kset import TABLES, KSet
from spark_coreset.primitives.sparse_cells import SparseCells
from spark_coreset.support.arrays import Floats, Ints, Rows, Words


class Positive(Guessing):
    """`Guessing.query` finds o*, the smallest guess whose attempt does not fail."""

    name = "positive"

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._sparse_cells = [
            SparseCells(
                self._budget.capacity,
                BETA,
                partial(_cell_ids, self._grid, level),
                words=self._grid.words,
                seed=layout.seed,
                banks=STRATA,
                shape=self._budget.shape,
            )
            for level in self._grid.levels
        ]
        self.arrays += [array for cells in self._sparse_cells for array in cells.arrays]

    def update(self, rows: Rows, counts: Ints) -> None:
        points, strata = self._take_in(rows, counts)
        entries = points.entries()
        for level, sparse_cells in enumerate(self._sparse_cells):
            cells = self._cells(points, level)  # c_q^i
            self._hitters[level].add(*cells)  # HH_i
            sparse_cells.add(strata, points, cells.hashes, entries)  # SC_{o,i}, for all o

    def _attempts(
        self, count: float, top: list[Weighted], samples: Samples, *, literal: bool
    ) -> Attempt:
        def attempt(guess: Guess) -> tuple[Floats, Floats] | None:
            cells = self._weights(guess, count, top, samples)
            placed = weighted_centers if literal else on_sampled_rows
            return None if cells is None else placed(self._grid, cells)

        return attempt

    def _weights(
        self, guess: Guess, count: float, top: list[Weighted], samples: Samples
    ) -> list[Weighted] | None:
        heavy, ending = [self._grid.root(count)], []
        for level, halvings in enumerate(guess):
            sample = samples.at(level, halvings)  # B_i
            if sample is None:
                return None
            parents = heavy[-1]
            cells = self._heavy_cells(level, halvings, top[level], parents, sample.crowded)  # C_i
            if not np.isin(sample.crowded, self._grid.ids(cells.keys)).all():
                return None  # that cell's rows would be neither counted nor sampled
            heavy.append(cells)
            ending.append(self._ending_points(level, sample.found, parents, cells))  # S_i
        return rectify_weights(self._grid, heavy, ending)

    def _heavy_cells(
        self, level: int, halvings: int, top: Weighted, parents: Weighted, crowded: Words
    ) -> Weighted:
        """Definition 4.1: the top cells that have a heavy parent and hold enough rows.

        The threshold is a multiple of 1/π_i, as in the paper. It grows with d, as does the harm of
        weight left on a centre. At π_i = 1 points are exact, so only crowded cells are heavy.
        """
        samples = self.layout.dim * math.sqrt(self._budget.points) / 16
        threshold = samples * 2.0**halvings if halvings else math.inf
        large = (top.weights >= threshold) | np.isin(self._grid.ids(top.keys), crowded)
        return top.where(large & self._grid.holds(parents.keys, top.keys, level - 1))

    def _ending_points(
        self, level: int, points: Weighted, parents: Weighted, cells: Weighted
    ) -> Weighted:
        """Definition 4.2: the points whose ending level l(p) is `level` − 1."""
        return points.where(
            self._grid.holds(parents.keys, points.keys, level - 1)
            & ~self._grid.holds(cells.keys, points.keys, level)
            & (points.weights > 0)  # a negative count comes from a stray delete
        )

    def _read(self, level: int, stratum: int) -> Sample | None:
        found = self._sparse_cells[level].query(bank=stratum)
        return None if found is None else Sample.of(*found)

    @staticmethod
    def estimated_bytes(layout: Layout, rows: int) -> int:
        budget = Budget.of(layout)
        for_points = budget.shape.copies * budget.shape.size
        for_cells = TABLES * KSet.size_for(budget.capacity)
        words = for_points * (budget.words + 2) + for_cells * 3
        return budget.estimated_bytes(rows, for_points + for_cells, words)


def _cell_ids(grid: IntegerGrid, level: int, points: Words) -> Words:
    return grid.ids(grid.cells(points, level))
