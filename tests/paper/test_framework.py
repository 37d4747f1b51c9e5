"""The identities that the paper's proofs rest on."""

import itertools
import math

import numpy as np
import pytest

from spark_coreset import Coreset
from spark_coreset.methods.paper.integer_grid import ROOT, IntegerGrid, Weighted
from spark_coreset.methods.paper.offline import near_cells
from spark_coreset.methods.paper.rectification import rectify_weights
from spark_coreset.methods.paper.telescope import telescope_weights, weighted_centers
from spark_coreset.sketches.spec import layout_of
from tests.paper.tables import cell_counts, paper_spec


def table(dim, seed, rows=400):
    """A grid, rows of it that repeat, and their keys."""
    grid = IntegerGrid(layout_of(paper_spec(dim=dim, seed=seed, bounds=(0, 63))))
    rng = np.random.default_rng(seed)
    rows = rng.choice(rng.integers(0, 64, (rows // 2, dim)), rows).astype(float)
    return grid, rows, grid.points(rows)


@pytest.mark.parametrize("dim", [1, 2, 20])
def test_exact_cell_counts_make_the_telescope_sum_exact(dim):
    grid, rows, points = table(dim, seed=dim)
    values = [cell_counts(grid, points, level) for level in [ROOT, *grid.levels]]
    weights = telescope_weights(grid, values)
    assert not any(cells.weights.any() for cells in weights[:-1])

    centers, center_weights = weighted_centers(grid, weights)
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    found = sorted(np.column_stack([centers, center_weights]).tolist())
    assert found == np.column_stack([distinct, counts]).tolist()


@pytest.mark.parametrize("level", range(7))
def test_a_wrong_value_moves_weight_between_a_cell_and_its_parent(level):
    """Equation 4, from which Lemma 3.2 follows."""
    grid, rows, points = table(2, seed=0)
    values = [cell_counts(grid, points, number) for number in [ROOT, *grid.levels]]
    values[level + 1].weights[0] += 9
    coreset = Coreset(*weighted_centers(grid, telescope_weights(grid, values)))

    cell, center = values[level + 1].keys[:1], np.array([3.3, 50.1])
    here = np.linalg.norm(grid.centers(cell, level) - center)
    above = np.linalg.norm(grid.centers(grid.cells(cell, level - 1), level - 1) - center)
    true_cost = np.linalg.norm(rows - center, axis=1).sum()
    assert coreset.cost([center]) == pytest.approx(true_cost + 9 * (here - above))
    assert coreset.weights.sum() == len(rows)


@pytest.mark.parametrize(("dim", "delta"), [(1, 64), (2, 32), (3, 16), (5, 4)])
def test_lemma_2_2_few_cells_are_near_the_centres(dim, delta):
    """The mean is at most (1 + 1/d)^d < e cells a centre, and Markov's bound follows from it.

    The mean's limit allows four standard errors: a false alarm has chance below 1 in 1,000.
    """
    rho, seeds = 0.4, 60
    every_point = np.array(list(itertools.product(range(delta), repeat=dim)), float)
    centers = np.random.default_rng(0).uniform(0, delta - 1, (3, dim))
    near = []
    for seed in range(seeds):
        grid = IntegerGrid(layout_of(paper_spec(dim=dim, seed=seed, bounds=(0, delta - 1))))
        points = grid.points(every_point)
        cells = [cell_counts(grid, points, level).keys for level in grid.levels]
        near.append([near_cells(grid, cells[i], i, centers).sum() for i in grid.levels])
    near = np.array(near)

    assert near.min() >= 1
    coarse = near[:, :-1]  # whole-number shifts do not move the last level
    slack = 4 * coarse.std(axis=0) / math.sqrt(seeds)
    assert (coarse.mean(axis=0) <= (1 + 1 / dim) ** dim * len(centers) + slack).all()
    bound = math.e * len(centers) * len(grid.levels) / rho
    assert (near.max(axis=1) > bound).mean() <= rho


def test_near_means_within_w_over_2d():
    grid = IntegerGrid(layout_of(paper_spec(bounds=(0, 63))))
    cell = grid.cells(grid.points(np.array([[30.0, 30.0]])), 3)  # W = 8, so W/(2d) = 2
    corner = grid.corners(cell)
    offsets = [(4, 4), (-1.9, 4), (-2.1, 4), (9.4, 9.4), (9.5, 9.5)]
    near = [near_cells(grid, cell, 3, corner + offset)[0] for offset in offsets]
    assert near == [True, True, False, True, False]


def heavy_cells_and_samples(grid, points, distort):
    """Cells of 20 points or more are heavy, and every other point is kept where it ends."""
    heavy, samples = [grid.root(len(points))], []
    for level in grid.levels:
        cells = cell_counts(grid, points, level)
        cells = cells.where(cells.weights >= 20)
        ending = ~grid.holds(cells.keys, points, level)
        heavy.append(Weighted(cells.keys, distort(cells.weights)))
        samples.append(Weighted(points[ending], distort(np.ones(ending.sum()))))
        points = points[~ending]
    return heavy, samples


@pytest.mark.parametrize("seed", range(8))
def test_rectification_keeps_the_total_and_leaves_no_negative_weight(seed):
    grid, rows, points = table(2, seed, rows=3000)
    rng = np.random.default_rng(seed)
    heavy, samples = heavy_cells_and_samples(
        grid, points, lambda values: values * rng.lognormal(0, 0.7, len(values))
    )
    rectified = rectify_weights(grid, heavy, samples)
    weights = np.concatenate([cells.weights for cells in rectified])
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(len(rows))

    before, after = Weighted.join([heavy[-1], *samples]).weights, rectified[-1].weights
    assert (after <= before).all()
    assert (after < before).any()


def test_rectification_leaves_exact_values_alone():
    grid, rows, points = table(2, seed=0, rows=3000)
    rectified = rectify_weights(grid, *heavy_cells_and_samples(grid, points, lambda same: same))
    assert not any(cells.weights.any() for cells in rectified[:-1])
    assert rectified[-1].weights.tolist() == [1] * len(rows)
