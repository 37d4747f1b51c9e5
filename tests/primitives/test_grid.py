import numpy as np
import pytest

from spark_coreset import CoresetError
from spark_coreset.paper import NestedGrid

POINTS = np.random.default_rng(0).integers(0, 64, (500, 3))


def same_cell(labels):
    labels = labels.reshape(len(labels), -1)
    return (labels[:, None] == labels).all(axis=2)


def test_widths_halve_down_to_single_points():
    grid = NestedGrid(3, 7)
    assert [grid.width(level) for level in range(7)] == [64, 32, 16, 8, 4, 2, 1]
    assert np.array_equal(grid.corners(grid.cells(POINTS, 6), 6), POINTS)


@pytest.mark.parametrize("step_bits", [1, 3])
def test_each_cell_holds_its_points_and_lies_in_its_parent(step_bits):
    grid = NestedGrid(3, 4, seed=1, step_bits=step_bits)
    for level in range(4):
        corners = grid.corners(grid.cells(POINTS, level), level)
        assert ((corners <= POINTS) & (corners + grid.width(level) > POINTS)).all()
        for corner in (corners, corners + grid.width(level) - 1):
            parent = max(level - 1, 0)
            assert np.array_equal(grid.cells(corner, parent), grid.cells(POINTS, parent))


def test_ids_are_equal_just_for_points_of_one_cell(kernels):
    grid = NestedGrid(3, 7, seed=2)
    for level, ids in enumerate(grid.cell_ids(POINTS)):
        assert np.array_equal(same_cell(ids), same_cell(grid.cells(POINTS, level)))


def test_two_points_are_parted_with_chance_distance_over_width():
    """The limit is four standard errors: a false alarm has chance below 1 in 10,000."""
    pair, seeds = np.array([[10], [14]]), 2000
    parted = [np.ptp(NestedGrid(1, 7, seed=seed).cells(pair, 2)) for seed in range(seeds)]
    assert np.mean(parted) == pytest.approx(4 / 16, abs=4 * np.sqrt(0.25 * 0.75 / seeds))


@pytest.mark.parametrize(("dim", "levels"), [(0, 3), (2, 0), (2, 64)])
def test_an_impossible_grid_is_refused(dim, levels):
    with pytest.raises(CoresetError, match="A grid needs"):
        NestedGrid(dim, levels)
