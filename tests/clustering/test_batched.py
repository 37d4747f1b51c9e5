"""The search for a few centres, in batches and on a sample."""

import numpy as np
import pytest

from spark_coreset import Coreset
from spark_coreset.clustering.solvers.batched.batch import Batch
from spark_coreset.clustering.solvers.partition import Partition
from spark_coreset.spaces.metrics import Metric, Ruler
from tests.clustering.samples import blobs, exact, plain_cost


@pytest.mark.parametrize("name", ["euclidean", "sqeuclidean", "cosine"])
def test_each_set_steps_as_it_would_alone(name):
    rng, metric = np.random.default_rng(0), Metric.parse(name)
    points, weights = rng.normal(size=(2000, 20)), rng.pareto(1, 2000) + 1
    if metric.sphere:
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    sets, batch = points[:30].reshape(6, 5, 20), Batch(points, weights, metric, fixed=1)
    batch.place(sets)
    batch.step()
    batch.step()
    for start, centers, cost in zip(sets, batch.centers, batch.costs, strict=True):
        alone = Partition(Ruler(points, metric), weights, start, fixed=1)
        alone.polish(2, 0)
        np.testing.assert_allclose(centers, alone.centers, atol=1e-9)
        assert cost == pytest.approx(alone.cost)


def test_a_tied_point_pulls_one_centre():
    batch = Batch(np.array([[0.0], [1], [2]]), np.ones(3), Metric.parse("sqeuclidean"), fixed=0)
    batch.place(np.array([[[0.0], [2]]]))
    batch.step()
    assert batch.centers.ravel().tolist() == [0.5, 2]


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean"])
@pytest.mark.parametrize("seed", range(4))
def test_the_sample_keeps_far_clusters_of_one_to_three_rows(metric, seed):
    crowd = blobs(8000, 6, 3, seed=seed)[0]
    far = np.eye(6)[[0, 1, 1, 2, 2, 2]] * 3000 + np.random.default_rng(seed).normal(size=(6, 6))
    solution = exact(np.vstack([crowd, far]), seed=seed).solve(6, metric)
    assert solution.sizes.tolist() == [2667, 2667, 2666, 3, 2, 1]


def test_the_luck_of_the_sample_never_makes_a_start_worse():
    points = np.random.default_rng(0).random((3000, 4))  # many optima, of nearly equal cost
    best = exact(points).solve(6)
    for seed in range(1, 6):
        again = exact(points, seed=seed).solve(6, initial_centers=best.centers)
        assert again.cost <= best.cost * (1 + 1e-12)
        best = again


def test_weights_that_leave_no_room_for_a_sample():
    points = blobs(1000, 2, 5)[0]
    weights = np.r_[1000.0 ** np.arange(4, 0, -1) * 1e6, np.ones(996)]
    solution = Coreset(points, weights).solve(5)
    np.testing.assert_array_equal(solution.centers[:4], points[:4])
    assert solution.cost <= plain_cost(points, points[:5], weights=weights)


@pytest.mark.parametrize("k", [2, 3, 9])
def test_one_point_more_than_centres_pairs_the_closest_two(k):
    assert exact(2.0 ** np.arange(k + 1)[:, None]).solve(k).cost == pytest.approx(1)


def test_the_sample_takes_weights_whose_products_underflow():
    points = blobs(1000, 2, 5)[0]
    coresets = (Coreset(points, np.full(1000, unit)) for unit in (1, 1e-200))
    usual, light = (coreset.solve(5, "sqeuclidean").cost for coreset in coresets)
    assert light * 1e200 == pytest.approx(usual, rel=1e-3)
