import itertools
import pickle

import numpy as np
import pytest

from spark_coreset import Coreset, CoresetError, CoresetWarning
from tests.clustering.samples import METRICS, blobs, exact, plain_cost, plain_distances

TRIANGLE = np.array([[0, 0], [2, 0], [1, 3**0.5]])


def test_the_median_is_geometric():
    solution = exact(TRIANGLE).solve(1)
    np.testing.assert_allclose(solution.centers, [[1, 3**-0.5]], atol=1e-4)
    assert solution.cost == pytest.approx(2 * 3**0.5, rel=1e-8)


@pytest.mark.parametrize(("weight", "stays"), [(1.74, True), (1.7, False)])
def test_a_point_holds_the_centre_only_if_it_outweighs_the_others_pull(weight, stays):
    center = Coreset(TRIANGLE, [weight, 1, 1]).solve(1).centers[0]  # they pull with √3
    assert (center.tolist() == [0, 0]) == stays


def test_manhattan_takes_medians_and_k_means_takes_means():
    coreset = Coreset([[0, 9], [1, 0], [8, 3]], [2, 2, 1])
    assert coreset.solve(1, "manhattan").centers.tolist() == [[1, 3]]
    np.testing.assert_allclose(coreset.solve(1, "sqeuclidean").centers, [[2, 4.2]])


@pytest.mark.parametrize("p", [1.05, 1.5, 3, 20, np.inf])
def test_no_place_on_a_fine_grid_beats_the_lp_median(p):
    rng = np.random.default_rng(0)
    points, weights = rng.exponential(size=(25, 2)), rng.uniform(1, 5, 25)
    grid = np.array(list(itertools.product(np.linspace(0, 2, 150), repeat=2)))
    least = (weights @ plain_distances(points, grid, p)).min()
    assert Coreset(points, weights).solve(1, p).cost <= least * 1.0001


def optimum_on_a_line(values, weights, k):
    """Dynamic programming: on a line, each cluster is a run of the sorted values."""
    count = len(values)
    paid = np.vstack([np.zeros(count), (weights * abs(values - values[:, None])).T.cumsum(axis=0)])
    runs = np.full((count + 1, count + 1), np.inf)
    for start in range(count):
        runs[start, start + 1 :] = (paid[start + 1 :] - paid[start]).min(axis=1)
    best = runs[0]
    for _ in range(k - 1):
        best = (best[:, None] + runs).min(axis=0)
    return best[-1]


@pytest.mark.parametrize("k", [3, 5, 8])
def test_it_is_within_a_thousandth_of_a_known_optimum(k):
    rng = np.random.default_rng(k)
    values = np.sort(rng.normal(rng.uniform(0, 100, 12)[rng.integers(12, size=600)]))
    weights = rng.uniform(1, 3, 600)
    slanted = values[:, None] * [0.6, 0.8]
    optimum = optimum_on_a_line(values, weights, k)
    assert Coreset(slanted, weights).solve(k).cost == pytest.approx(optimum, rel=1e-3)


def test_small_clusters_are_found_beside_a_high_floor_of_cost():
    """Finding all gives 0.998 of the planted centres' cost, and each miss adds about 0.003."""
    ratios = []
    for rng in map(np.random.default_rng, range(5)):
        means = rng.normal(0, 10, (50, 16))
        points = means.repeat([300] * 40 + [7] * 10, axis=0)
        points += rng.normal(size=points.shape)
        ratios.append(exact(points).solve(50).cost / plain_cost(points, means, "euclidean"))
    assert np.mean(ratios) < 1


@pytest.mark.parametrize("metric", METRICS)
def test_it_finds_every_planted_cluster(metric):
    points, means = blobs(360, 8, 12)
    solution = exact(points).solve(12, metric)
    assert solution.cost == pytest.approx(plain_cost(points, solution.centers, metric))
    assert solution.cost < plain_cost(points, means, metric)
    assert solution.sizes.tolist() == [30] * 12


def test_swaps_mend_a_start_that_descent_cannot():
    points, means = blobs(1000, 16, 10)
    crowded = points[::10][:10]  # all in one cluster
    assert exact(points).solve(10, initial_centers=crowded).cost < plain_cost(points, means)


def test_a_good_start_keeps_its_numbers():
    points, means = blobs(300, 3, 6)
    solution = exact(points).solve(6, initial_centers=means)
    assert solution.cost <= plain_cost(points, means)
    assert solution.predict(means).tolist() == list(range(6))


@pytest.mark.parametrize("start", [np.zeros((5, 2)), np.full((2, 2), 1e9), np.eye(9, 2)])
def test_any_start_gives_k_clusters_that_all_have_rows(start):
    sizes = exact(blobs(200, 2, 5)[0]).solve(5, initial_centers=start).sizes
    assert sizes.tolist() == [40] * 5


def test_equal_coresets_give_equal_solutions():
    coreset = exact(blobs(400, 5, 3, spread=1)[0], seed=3)
    twin = pickle.loads(pickle.dumps(coreset))
    twin.solve(2)
    assert twin == coreset
    assert twin.solve(7) == coreset.solve(7)


def test_the_centres_do_not_depend_on_row_order_or_on_how_weight_is_split():
    points = blobs(200, 3, 4, spread=1)[0]
    doubled = Coreset(points, np.full(200, 2))
    shuffled = exact(np.random.default_rng(0).permutation(np.vstack([points, points])))
    np.testing.assert_array_equal(doubled.solve(5).centers, shuffled.solve(5).centers)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "sqeuclidean", 3])
@pytest.mark.parametrize(
    ("scale", "offset", "constant"),
    [(1e-12, 0, 0), (1e15, 0, 0), (1e-90, 0, 0), (1e90, 0, 0), (1, 1e12, 0), (1e-12, 0, 1e15)],
)
def test_scale_offset_and_constant_columns_make_no_difference(metric, scale, offset, constant):
    points = blobs(150, 3, 6)[0]
    moved = np.column_stack([points * scale + offset, np.full(150, constant)])
    solution = exact(moved).solve(6, metric)
    assert solution.centers[:, 3].tolist() == [constant] * 6
    restored = (solution.centers[:, :3] - offset) / scale
    usual = exact(points).solve(6, metric).cost
    assert plain_cost(points, restored, metric) == pytest.approx(usual, rel=1e-4)


def test_clusters_are_numbered_from_the_largest():
    solution = Coreset([[0], [10], [20]], [1, 5, 3]).solve(3)
    assert (solution.centers.ravel().tolist(), solution.sizes.tolist()) == ([10, 20, 0], [5, 3, 1])


def test_fewer_distinct_points_than_k_give_fewer_centres_and_a_warning():
    coreset = Coreset([[0.0, 1], [-0.0, 1], [2, 2], [9, 9]], [1, 2, 1, 0])
    with pytest.warns(CoresetWarning, match="only 2 distinct points, fewer than k=3"):
        solution = coreset.solve(3)
    assert (solution.centers.tolist(), solution.cost) == ([[0, 1], [2, 2]], 0)


@pytest.mark.parametrize("weights", [[], [0], [1, -2]])
def test_an_empty_table_cannot_be_solved(weights):
    with pytest.raises(CoresetError, match="the table is empty"):
        Coreset(np.eye(len(weights), 2), weights).solve(1)


@pytest.mark.parametrize("k", [0, -1, 2.5, "3", True])
def test_k_must_be_a_whole_number(k):
    with pytest.raises(CoresetError, match="whole number of at least 1"):
        exact(TRIANGLE).solve(k)


def test_k_is_the_coresets_own_by_default_and_at_most():
    coreset = exact(TRIANGLE, k=2)
    assert len(coreset.solve().centers) == 2
    with pytest.raises(CoresetError, match="build the sketch with k=3"):
        coreset.solve(3)


class TestElbow:
    @pytest.mark.parametrize("metric", ["euclidean", "manhattan", "sqeuclidean"])
    def test_it_never_rises(self, metric):
        elbow = exact(np.random.default_rng(0).standard_t(2, (200, 3)), k=15).elbow(metric=metric)
        assert elbow["k"].tolist() == list(range(1, 16))
        assert elbow["cost"].is_monotonic_decreasing

    def test_it_bends_at_the_true_k_and_agrees_with_solve(self):
        coreset = exact(blobs(300, 4, 5)[0])
        costs = coreset.elbow(7)["cost"].to_numpy()
        assert (costs[:-1] / costs[1:]).argmax() + 2 == 5
        np.testing.assert_allclose(costs, [coreset.solve(k).cost for k in range(1, 8)], rtol=0.01)

    def test_it_is_zero_once_every_point_can_be_a_centre(self):
        assert exact([[0], [1], [5]]).elbow(5)["cost"].tolist() == [5, 1, 0, 0, 0]
        assert exact([[7]]).elbow(2)["cost"].tolist() == [0, 0]


class TestNegativeWeights:
    #: A centre would gain by fleeing from the negative point.
    coreset = Coreset([[0], [1], [2], [100], [101]], [4, 3, -5, 6, -1])

    def test_they_count_in_a_cost(self):
        assert self.coreset.cost([[0]]) == 3 - 10 + 600 - 101

    def test_solve_says_that_it_moved_them(self):
        with pytest.warns(CoresetWarning, match="2 of the coreset's 5 weights .* first moved"):
            solution = self.coreset.solve(2)
        assert (solution.centers.tolist(), solution.sizes.tolist()) == ([[100], [0]], [5, 2])
        assert solution.cost == self.coreset.cost(solution.centers)

    def test_moving_them_keeps_the_total(self):
        rng = np.random.default_rng(0)
        coreset = Coreset(rng.normal(size=(300, 3)), rng.normal(0.2, 1, 300))
        with pytest.warns(CoresetWarning, match="first moved"):
            smaller = coreset.reduce(200)
        assert smaller.weights.min() > 0
        assert smaller.weights.sum() == pytest.approx(coreset.weights.sum())
