"""Chooses the point that stands for a cell. The paper takes its centre, but any will do.

In d columns a centre lies about W·√(d/12) from the rows of a cell of width W, which can be many
times their cluster's radius. Any weight that noise leaves there is then paid for dearly.
"""

from __future__ import annotations

import numpy as np

from spark_coreset.clustering.solvers.solver import distinct
from spark_coreset.methods.paper.integer_grid import ROOT, IntegerGrid, Weighted
from spark_coreset.support.arrays import Floats, Words


def on_sampled_rows(grid: IntegerGrid, weights: list[Weighted]) -> tuple[Floats, Floats]:
    """Shares each heavy cell's weight among the sampled rows in it. Lists run from level −1.

    It goes to the rows that end in the cell, since it is what their sample fell short by. A cell
    with none gives it to those of its heavy children, and one with no row at all keeps its centre.
    """
    *heavy, rows = weights
    shares, centers = rows.weights.copy(), []
    ends_deeper = np.zeros(len(shares), bool)
    for level, cells in reversed(list(enumerate(heavy, ROOT))):
        owners = grid.owners(cells.keys, rows.keys, level)
        inside = np.flatnonzero(owners >= 0)
        owners, own = owners[inside], rows.weights[inside] * ~ends_deeper[inside]
        has_own = np.bincount(owners, own, len(cells.keys)) > 0
        claims = np.where(has_own[owners], own, shares[inside])
        totals = np.bincount(owners, claims, len(cells.keys))
        shares[inside] += cells.weights[owners] * claims / np.where(totals > 0, totals, 1)[owners]
        ends_deeper[inside] = True
        centers.append((grid.centers(cells.keys[totals == 0], level), cells.weights[totals == 0]))
    points, kept = zip((grid.centers(rows.keys, grid.levels[-1]), shares), *centers, strict=True)
    return distinct(np.vstack(points), np.concatenate(kept))


def nearest_to(anchors: Floats, grid: IntegerGrid, cells: Words, level: int) -> Floats:
    """The point of each cell that is nearest to any of the anchors."""
    low, high = grid.boxes(cells, level)
    best, least = low.copy(), np.full(len(cells), np.inf)
    for anchor in anchors:
        inside = np.clip(anchor, low, high)
        steps = (inside - anchor) / grid.size.steps
        gaps = np.einsum("ij,ij->i", steps, steps)
        closer = gaps < least
        best[closer], least[closer] = inside[closer], gaps[closer]
    return best
