"""The offline construction (section 3.2), from a bi-criterion solution Z′."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.methods.paper.integer_grid import IntegerGrid, Weighted
from spark_coreset.methods.paper.telescope import telescope_weights, weighted_centers
from spark_coreset.support.arrays import Flags, Floats, Ints, Words

_BISECTIONS = 16
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class _Level(NamedTuple):
    cells: Words  # those that hold a point
    cell_of_point: Ints
    near: Flags  # C_{Z′}


class OfflineConstruction:
    """Counts the cells near Z′ exactly, and samples the points of the others.

    Each point has a uniform draw from [0, 1), and is in S_i if that is below π_i.
    """

    def __init__(self, grid: IntegerGrid, points: Words, centers: Floats, draws: Floats) -> None:
        self._grid, self._draws = grid, draws
        self._levels = []
        for level in grid.levels:
            cells = grid.cells(points, level)
            _, first, index = np.unique(grid.ids(cells), return_index=True, return_inverse=True)
            near = near_cells(grid, cells[first], level, centers)
            self._levels.append(_Level(cells[first], index, near))

    def weights(self, rate: float) -> list[Weighted]:
        """The weighted cells of levels −1 to L, when π_i = min(`rate` / 2^i, 1)."""
        values = [self._grid.root(len(self._draws))]
        for number, (cells, cell_of_point, near) in enumerate(self._levels):
            chance = np.where(near, 1, min(rate / 2**number, 1))
            sampled = cell_of_point[self._draws < chance[cell_of_point]]  # S_i
            counts = np.bincount(sampled, minlength=len(cells))
            values.append(Weighted(cells, counts / chance).where(counts > 0))
        return telescope_weights(self._grid, values)

    def rate_for(self, size: int) -> float:
        """About the highest rate at which the coreset has at most `size` points."""
        low, high = -np.log2(len(self._draws) + 1) - 8, len(self._levels)
        if (fewest := self._size(2**low)) > size:
            raise CoresetError(
                f"size is {size}, but the cells near the centres alone take {fewest} points. Raise "
                "size, or pass fewer centres or a coarser resolution."
            )
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._size(2**middle) <= size else (low, middle)
        return float(2**low)

    def _size(self, rate: float) -> int:
        return len(weighted_centers(self._grid, self.weights(rate))[0])


def even_draws(grid: IntegerGrid, points: Words, rng: np.random.Generator) -> Floats:
    """Draws that are each uniform, but give every cell close to its share of any sample.

    In depth-first order a cell's points are a run, and multiples of the golden ratio spread any run
    evenly over [0, 1).
    """
    order = np.lexsort([grid.ids(grid.cells(points, level)) for level in reversed(grid.levels)])
    return (rng.random() + _GOLDEN_RATIO * np.argsort(order)) % 1


def near_cells(grid: IntegerGrid, cells: Words, level: int, centers: Floats) -> Flags:
    """Whether d(C, Z) ≤ W / (2d). Lemma 2.2 bounds the number of such cells."""
    low, width = grid.corners(cells), grid.width(level)
    near = np.zeros(len(cells), bool)
    for center in centers:
        gaps = np.clip(center, low, low + width) - center
        near |= np.linalg.norm(gaps, axis=1) <= width / (2 * len(center))
    return near
