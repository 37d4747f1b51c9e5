"""Distances and centres with a scale, under cosine and on the globe."""

import itertools

import numpy as np
import pytest

from spark_coreset import CoresetError
from spark_coreset.clustering.answers.reduction import reduced
from spark_coreset.clustering.matching import stable_order
from spark_coreset.clustering.solvers import solver
from spark_coreset.spaces.space import Space

GLOBE, COSINE = Space("haversine"), Space("cosine")
DEGREE = 6371.0088 * np.pi / 180


def solved(space, rows, k, weights=None, metric=None):
    rows = np.array(rows, float)
    weights = np.ones(len(rows)) if weights is None else np.array(weights, float)
    return space.restore(solver.solve(space.embed(rows), weights, k, space.metric(metric), 0))


def kilometres(places, others):
    """Vincenty's formula for a sphere: a row for each place, a column for each other."""
    (a, x), (b, y) = np.radians(places).T[:, :, None], np.radians(others).T[:, None]
    north = np.cos(a) * np.sin(b) - np.sin(a) * np.cos(b) * np.cos(y - x)
    along = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(y - x)
    return 6371.0088 * np.arctan2(np.hypot(np.cos(b) * np.sin(y - x), north), along)


@pytest.mark.parametrize(
    ("place", "other", "degrees"),
    [
        ((0, 179.5), (0, -179.5), 1),
        ((12, 180), (12, -180), 0),
        ((12, 350), (12, -10), 0),
        ((90, 10), (90, -77), 0),
        ((89, 0), (89, 180), 2),
        ((30, 20), (-30, -160), 180),
        ((30, 20), (-29.999999, -160), 179.999999),
        ((48.85, 2.35), (48.850001, 2.35), 1e-6),
    ],
)
def test_places_pay_kilometres_to_within_a_micrometre(place, other, degrees):
    distance = GLOBE.nearest(np.array([place], float), np.array([other], float))[0][0]
    assert distance == pytest.approx(degrees * DEGREE, rel=0, abs=1e-9 if degrees else 0)


def test_the_nearest_place_is_found_all_over_the_globe():
    places = np.random.default_rng(0).uniform([-90, -180], [90, 180], (2000, 2))
    table = kilometres(places[30:], places[:30])
    distances, owners = GLOBE.nearest(places[30:], places[:30])
    np.testing.assert_array_equal(owners, table.argmin(axis=1))
    np.testing.assert_allclose(distances, table.min(axis=1), rtol=1e-11)


def test_centres_lie_on_the_date_line_and_at_the_pole():
    center = solved(GLOBE, [[1, 179], [-1, 179], [1, -179], [-1, -179]], 1)
    assert kilometres(center, [[0, 180]]) < 0.01
    assert kilometres(solved(GLOBE, [[80, 0], [80, 120], [80, -120]], 1), [[90, 0]]) < 0.1


def test_a_centre_on_a_place_reads_as_that_place():
    places = [[48.8566, 2.3522], [-48.8566, -177.6478], [40.7, -74]]
    assert solved(GLOBE, places, 1, [5, 1, 1]).tolist() == places[:1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("reach", [1e-4, 1])
def test_no_place_on_a_fine_grid_beats_the_geodesic_median(seed, reach):
    rng = np.random.default_rng(seed)
    places, weights = rng.uniform([-90, -180], [90, 180], (9, 2)) * reach, rng.uniform(1, 3, 9)
    grid = np.array(list(itertools.product(range(-90, 91, 2), range(-180, 180, 2)))) * reach
    cost = weights @ kilometres(places, solved(GLOBE, places, 1, weights))
    assert cost[0] <= (weights @ kilometres(places, grid)).min() * (1 + 1e-6)


@pytest.mark.parametrize("size", [1e-310, 1e-160, 1, 1e100])
def test_cosine_ignores_a_rows_length(size):
    distances, owners = COSINE.nearest(np.array([[3.0, 4], [-1, 0]]) * size, np.eye(2) * 7)
    np.testing.assert_allclose(distances, [0.2, 1])
    assert owners.tolist() == [1, 1]


def test_a_cosine_centre_is_the_mean_direction_of_the_scaled_rows():
    center = solved(Space("cosine", (1, 100)), [[5, 0], [0, 1]], 1)
    np.testing.assert_allclose(center, np.array([[1, 100]]) / np.hypot(1, 100))


def test_opposite_directions_still_get_a_centre_of_length_one():
    assert np.linalg.norm(solved(COSINE, [[1, 0], [-1, 0]], 1)) == pytest.approx(1)


def test_euclidean_under_cosine_is_between_directions():
    rows = np.random.default_rng(0).normal(1, 1, (20, 2))
    turns = np.linspace(0, 2 * np.pi, 5000)
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    least = np.linalg.norm(COSINE.embed(rows)[:, None] - circle, axis=2).sum(axis=0).min()
    cost = COSINE.nearest(rows, solved(COSINE, rows, 1, metric="euclidean"), "euclidean")[0].sum()
    assert cost == pytest.approx(least, rel=1e-4)


def test_a_scale_lets_a_narrow_column_decide():
    rows = [[0, 0], [10, 0], [0, 1], [10, 1]]
    centers = solved(Space(scale=(100, 0.5)), rows, 2, metric="sqeuclidean")
    np.testing.assert_allclose(sorted(centers.tolist()), [[5, 0], [5, 1]])


@pytest.mark.parametrize(
    ("space", "metric", "cure"),
    [
        (Space(), "cosine", "space='cosine'"),
        (COSINE, "haversine", "space='haversine'"),
        (COSINE, "manhattan", "Leave metric out"),
        (GLOBE, "euclidean", "Leave metric out"),
    ],
)
def test_a_metric_of_another_space_is_refused(space, metric, cure):
    with pytest.raises(CoresetError, match=cure):
        space.metric(metric)


def test_a_centre_with_no_direction_is_refused():
    with pytest.raises(CoresetError, match="all zeros"):
        COSINE.nearest(np.eye(2), np.zeros((1, 2)))


def test_a_scale_that_would_overflow_a_distance_is_refused():
    with pytest.raises(CoresetError, match="larger scale"):
        Space(scale=(1e-100,)).nearest(np.array([[1e100]]), np.zeros((1, 1)))


def test_clusters_are_matched_across_the_date_line():
    centers, earlier = np.array([[0, 100.0], [0, -179]]), np.array([[0, 179.0], [0, 97]])
    order, moved = stable_order(centers, earlier, GLOBE)
    assert order.tolist() == [1, 0]
    np.testing.assert_allclose(moved, [2 * DEGREE, 3 * DEGREE])


@pytest.mark.parametrize("space", [GLOBE, COSINE, Space(scale=(1, 50))])
def test_a_reduction_keeps_rows_and_their_cost(space):
    rows = np.random.default_rng(0).uniform([-90, -180], [90, 180], (600, 2))
    kept, weights = reduced(rows, np.ones(600), 150, 3, 0, space)
    assert set(map(tuple, kept)) < set(map(tuple, rows))
    cost = weights @ space.nearest(kept, rows[:3])[0]
    assert cost == pytest.approx(space.nearest(rows, rows[:3])[0].sum(), rel=0.02)
