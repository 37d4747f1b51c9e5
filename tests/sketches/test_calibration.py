"""Calibration, the evening out of lumps and the lattice, each on its own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_coreset.methods.stratified.calibration import calibrate
from spark_coreset.methods.stratified.lattice import MOST_AXES, Lattice
from spark_coreset.methods.stratified.lumps import evened_chances
from spark_coreset.primitives.count_sketch import CountSketch
from spark_coreset.primitives.hashing import mix
from spark_coreset.support.compiled import KERNELS_VARIABLE


def calibrated(cell_of_row, counts, chances, true_sizes):
    """One level, whose cells truly hold `true_sizes` rows."""
    ids = mix(np.arange(1, len(true_sizes) + 1, dtype=np.uint64))
    cell_counts = CountSketch(3, 1000, seed=0)
    cell_counts.add(ids[None], np.array(true_sizes, np.int64))
    return calibrate(counts, chances, ids[cell_of_row][None], cell_counts, sum(true_sizes))


def test_counted_cells_correct_an_unlucky_sample():
    cells = np.repeat([0, 1], [30, 70])  # which would say 3,000 and 7,000
    weights, noise = calibrated(cells, np.ones(100, int), np.full(100, 0.01), [6000, 4000])
    np.testing.assert_allclose(np.bincount(cells, weights), [6000, 4000], rtol=1e-3)
    assert noise.cost_variance(cells * 1.0) < 1  # before, it was about 500²


def test_rows_that_were_certain_keep_their_counts():
    counts, chances = np.array([7, 1, 1, 1]), np.array([1, 0.1, 0.1, 0.1])
    weights, _ = calibrated(np.zeros(4, int), counts, chances, [67])
    np.testing.assert_allclose(weights, [7, 20, 20, 20])


@given(st.integers(0, 2**32))
def test_weights_sum_to_the_table_and_none_is_below_its_count(seed):
    rng = np.random.default_rng(seed)
    cells, counts = np.arange(60) % 6, rng.zipf(2, 60).clip(max=1000)
    sizes = np.bincount(cells, counts).astype(int) + rng.integers(0, 5000, 6)
    weights, _ = calibrated(cells, counts, rng.uniform(0.01, 0.99, 60), sizes.tolist())
    assert weights.sum() == pytest.approx(sizes.sum())
    assert (weights >= counts - 1e-6).all()


LINE = np.arange(100.0)[:, None]


def test_equal_counts_are_left_alone():
    chances = np.random.default_rng(0).uniform(0.01, 1, 100)
    assert evened_chances(np.full(100, 5), chances, LINE.__getitem__) is chances


def test_a_lump_is_shared_with_its_nearest_sampled_rows_and_the_total_stays():
    counts, chances = np.ones(100, int), np.full(100, 0.1)
    counts[50], chances[51] = 7, 1  # the mean count is 1.06, so it makes four shares
    weights = counts / evened_chances(counts, chances, LINE.__getitem__)
    assert weights.sum() == pytest.approx((counts / chances).sum())
    assert np.flatnonzero(weights > 10.001).tolist() == [48, 49, 50, 52]
    np.testing.assert_allclose(weights[[49, 50, 51]], [10 + 63 / 4, 7 + 63 / 4, 1])


@pytest.fixture(params=["numpy", "numba"])
def kernels(request, monkeypatch):
    monkeypatch.setenv(KERNELS_VARIABLE, request.param)


@pytest.mark.usefixtures("kernels")
class TestTheLattice:
    def test_it_counts_whole_steps_down_from_each_value(self):
        rows = np.array([[0.0, -0.1], [0.49, 0.5], [-1.0, 1e9]])
        assert Lattice(2, 0.5, 0)(rows).tolist() == [[0, -1], [0, 1], [-2, 2 * 10**9]]

    def test_near_rows_stay_near_at_any_offset_and_far_ones_do_not_wrap_onto_them(self):
        rows = np.array([[2.0**70], [2.0**70 + 2**20], [2.0**71], [0]])
        first, second, far, origin = Lattice(1, 1, 0)(rows)[:, 0].tolist()
        assert second - first == 2**20
        assert min(abs(first - far), abs(first - origin), abs(far - origin)) > 2**40

    def test_wide_rows_keep_their_distances_on_average(self):
        """The mean of 2,000 ratios has a standard error under 0.01: a false alarm is negligible."""
        rows = np.random.default_rng(0).normal(size=(2000, 200))
        points = Lattice(200, 1e-6, 0)(rows) * 1e-6
        assert points.shape[1] == MOST_AXES
        assert np.mean((points**2).sum(axis=1) / (rows**2).sum(axis=1)) == pytest.approx(
            1, abs=0.06
        )
