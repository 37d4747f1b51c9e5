"""The offline constructions: section 3.2's, and Proposition C.9's with no negative weight."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.methods.paper.integer_grid import IntegerGrid, Weighted
from spark_coreset.methods.paper.parameters import Parameters
from spark_coreset.methods.paper.rectification import rectify_weights
from spark_coreset.methods.paper.stand_ins import on_sampled_rows
from spark_coreset.methods.paper.telescope import telescope_weights, weighted_centers
from spark_coreset.spaces.metrics import EUCLIDEAN, Metric
from spark_coreset.support.arrays import Flags, Floats, Ints, Words

_BISECTIONS = 16
_HEAVY_SAMPLES = 8  # given a size, a cell is heavy if this many of its points should be sampled
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Construction(ABC):
    """Each point has a uniform draw from [0, 1), and is in S_i if that is below π_i.

    A `rate` stands for the chances π_i = min(`rate` / 2^i, 1).
    """

    failures: int  # its theorem holds with chance 1 − `failures`·ρ

    def __init__(self, grid: IntegerGrid, points: Words, draws: Floats) -> None:
        self._grid, self._points, self._draws = grid, points, draws
        #: For each level, the cells that hold a point, and the cell of each point.
        self._levels: list[tuple[Words, Ints]] = []
        for level in grid.levels:
            cells = grid.cells(points, level)
            _, first, index = np.unique(grid.ids(cells), return_index=True, return_inverse=True)
            self._levels.append((cells[first], index))

    @abstractmethod
    def coreset(self, rate: float) -> tuple[Floats, Floats]:
        """The points and their weights."""

    @abstractmethod
    def proved(self, parameters: Parameters, guess: float) -> tuple[Floats, Floats]:
        """The coreset with the paper's own chances, for a guess o of OPT in grid steps."""

    def rate_for(self, size: int) -> float:
        """About the highest rate at which the coreset has at most `size` points."""
        low, high = -np.log2(len(self._draws) + 1) - 8, len(self._levels)
        if (fewest := len(self.coreset(2**low)[0])) > size:
            raise CoresetError(
                f"size is {size}, but the cells near the centres alone take {fewest} points. Raise "
                "size, or pass fewer centres or a coarser resolution."
            )
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            fits = len(self.coreset(2**middle)[0]) <= size
            low, high = (middle, high) if fits else (low, middle)
        return float(2**low)


class OfflineConstruction(Construction):
    """Counts the cells near a bi-criterion solution Z′ exactly, and samples the others' points."""

    failures = 8

    def __init__(
        self,
        grid: IntegerGrid,
        points: Words,
        centers: Floats,
        draws: Floats,
        metric: Metric = EUCLIDEAN,
    ) -> None:
        super().__init__(grid, points, draws)
        self._near = [  # C_{Z′}
            near_cells(grid, cells, level, centers, metric)
            for level, (cells, _) in enumerate(self._levels)
        ]

    def weights(self, rate: float) -> list[Weighted]:
        """The weighted cells of levels −1 to L."""
        values = [self._grid.root(len(self._draws))]
        for level, (cells, cell_of_point) in enumerate(self._levels):
            chance = np.where(self._near[level], 1, min(rate / 2**level, 1))
            sampled = cell_of_point[self._draws < chance[cell_of_point]]  # S_i
            counts = np.bincount(sampled, minlength=len(cells))
            values.append(Weighted(cells, counts / chance).where(counts > 0))
        return telescope_weights(self._grid, values)

    def coreset(self, rate: float) -> tuple[Floats, Floats]:
        return weighted_centers(self._grid, self.weights(rate))

    def proved(self, parameters: Parameters, guess: float) -> tuple[Floats, Floats]:
        depth = parameters.depth
        return self.coreset(parameters.offline_chance(depth, guess) * 2**depth)


class PositiveConstruction(Construction):
    """Counts the heavy cells exactly, samples the points that end in each, and rectifies."""

    failures = 4

    def coreset(self, rate: float, heavy_from: float | None = None) -> tuple[Floats, Floats]:
        """A cell of level i is heavy from `heavy_from`·2^i points on (Definition 4.1)."""
        grid, least = self._grid, _HEAVY_SAMPLES / rate if heavy_from is None else heavy_from
        heavy, ending = [grid.root(len(self._draws))], []
        goes_on = np.ones(len(self._draws), bool)  # whether a point's cells have all been heavy
        for level, (cells, cell_of_point) in enumerate(self._levels):
            counts = np.bincount(cell_of_point[goes_on], minlength=len(cells))
            is_heavy = (counts > 0) & (counts >= least * 2**level) & (level < grid.levels[-1])
            heavy.append(Weighted(cells, counts.astype(np.float64)).where(is_heavy))
            chance = min(rate / 2 ** (level - 1), 1)  # π_l, for the ending level l above this one
            sampled = goes_on & ~is_heavy[cell_of_point] & (self._draws < chance)  # S_l
            ending.append(Weighted(self._points, np.full(len(sampled), 1 / chance)).where(sampled))
            goes_on &= is_heavy[cell_of_point]
        return on_sampled_rows(grid, rectify_weights(grid, heavy, ending))

    def proved(self, parameters: Parameters, guess: float) -> tuple[Floats, Floats]:
        depth = parameters.depth
        rate = parameters.positive_chance(depth, guess) * 2**depth
        cells = parameters.k * (depth + 1) * 2**depth
        return self.coreset(rate, parameters.rho * parameters.dim * guess / cells)


def even_draws(grid: IntegerGrid, points: Words, rng: np.random.Generator) -> Floats:
    """Draws that are each uniform, but give every cell close to its share of any sample.

    In depth-first order a cell's points are a run, and multiples of the golden ratio spread any run
    evenly over [0, 1).
    """
    order = np.lexsort([grid.ids(grid.cells(points, level)) for level in reversed(grid.levels)])
    return (rng.random() + _GOLDEN_RATIO * np.argsort(order)) % 1


def near_cells(
    grid: IntegerGrid, cells: Words, level: int, centers: Floats, metric: Metric = EUCLIDEAN
) -> Flags:
    """Whether d(C, Z) ≤ W / (2d). Lemma 2.2 bounds the number of such cells."""
    low, width = grid.corners(cells), grid.width(level)
    near = np.zeros(len(cells), bool)
    for center in centers:
        gaps = np.clip(center, low, low + width) - center
        near |= metric.lengths(gaps) <= width / (2 * len(center))
    return near
