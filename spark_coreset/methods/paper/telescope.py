"""The telescope sum (section 3.1): turns the values of cells into weights on their centres."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from spark_coreset.clustering.solvers.solver import distinct
from spark_coreset.methods.paper.integer_grid import ROOT, IntegerGrid, Weighted
from spark_coreset.support.arrays import Floats, Words

#: Gives the point that stands for each of some cells of a level. The paper's is the centre.
Placing = Callable[[Words, int], Floats]


def telescope_weights(grid: IntegerGrid, values: list[Weighted]) -> list[Weighted]:
    """Equation 3: a cell's weight is its value less its children's. Lists run from level −1."""
    weights = []
    for level, (cells, children) in enumerate(pairwise(values), ROOT):
        owed = Weighted(grid.cells(children.keys, level), -children.weights)
        weights.append(grid.summed([cells, owed]))
    return [*weights, values[-1]]


def weighted_points(weights: list[Weighted], place: Placing) -> tuple[Floats, Floats]:
    """The points of non-zero weight that stand for cells, which are listed from level −1."""
    points = [place(cells.keys, level) for level, cells in enumerate(weights, ROOT)]
    return distinct(np.vstack(points), np.concatenate([cells.weights for cells in weights]))


def weighted_centers(grid: IntegerGrid, weights: list[Weighted]) -> tuple[Floats, Floats]:
    return weighted_points(weights, grid.centers)
