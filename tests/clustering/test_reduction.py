import itertools

import numpy as np
import pytest

from spark_coreset import Coreset, CoresetError, Sketch, SketchSpec
from tests.clustering.samples import blobs, exact, plain_distances


@pytest.mark.parametrize("size", [1, 2, 7, 100, 299])
def test_it_keeps_that_many_real_points_and_the_total_weight(size):
    points = blobs(300, 3, 5)[0]
    smaller = Coreset(points, np.arange(1, 301), k=5, columns=["a", "b", "c"]).reduce(size)
    assert (len(smaller), smaller.k, smaller.columns) == (size, 5, ("a", "b", "c"))
    assert set(map(tuple, smaller.points)) <= set(map(tuple, points))
    assert smaller.weights.min() > 0
    assert smaller.weights.sum() == 300 * 301 / 2


def test_a_small_enough_coreset_is_left_alone():
    coreset = exact(np.eye(3))
    assert coreset.reduce(3) == coreset
    repeated = exact(np.repeat(np.eye(2), 5, axis=0)).reduce(4)
    assert repeated.weights.tolist() == [5, 5]


@pytest.mark.parametrize("size", [0, -5, 2.5, "9"])
def test_size_must_be_a_whole_number(size):
    with pytest.raises(CoresetError, match=r"size is .* whole number"):
        exact(np.eye(3)).reduce(size)


def test_ninety_points_give_every_1_median_cost_within_two_percent():
    rng = np.random.default_rng(0)
    means = rng.uniform(100, 412, (5, 2))
    points = rng.normal(means[rng.integers(5, size=65_536)], 30).round().clip(1, 512)
    sketch = Sketch(SketchSpec(dim=2, k=1))
    sketch.insert(points)
    coreset, table = (
        sketch.coreset(size=90),
        Coreset(*np.unique(points, axis=0, return_counts=True)),
    )
    assert len(coreset) == 90
    assert coreset == sketch.coreset(size=90)
    places = [*itertools.product(range(1, 513, 48), repeat=2), *means, *coreset.points]
    assert max(abs(coreset.cost(place) / table.cost(place) - 1) for place in places) <= 0.02


def test_few_points_a_cluster_do_not_understate_the_cost_in_high_dimension():
    points, means = blobs(2000, 64, 10)
    coreset = exact(points, k=10)
    assert coreset.reduce(40).cost(means) == pytest.approx(coreset.cost(means), rel=0.02)


def test_a_tiny_far_cluster_keeps_its_weight():
    far = np.full((3, 4), 1e4) + np.eye(3, 4)
    smaller = exact(np.vstack([blobs(1000, 4, 3)[0], far]), k=4).reduce(10)
    assert smaller.weights[plain_distances(smaller.points, far).min(axis=1) == 0].sum() == 3


@pytest.mark.parametrize(("scale", "offset"), [(1e-90, 0), (1e90, 0), (1, 1e12)])
def test_any_scale_and_offset_will_do(scale, offset):
    points, means = blobs(500, 2, 4)
    coreset, centers = exact(points * scale + offset, k=4), means[:3] * scale + offset
    assert coreset.reduce(60).cost(centers) / coreset.cost(centers) == pytest.approx(1, abs=0.02)
