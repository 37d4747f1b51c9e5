import numpy as np
import pytest

from spark_coreset import CoresetError
from spark_coreset.spaces.metrics import EUCLIDEAN, Metric, Ruler, nearest
from spark_coreset.spaces.screen import Screen
from tests.clustering.samples import METRICS, blobs, plain_distances


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("dim", [1, 2, 40])
def test_nearest_agrees_with_plain_distances(metric, dim):
    points, centers = blobs(3000, dim, 30, spread=2)
    table = plain_distances(points, centers, metric)
    distances, owners = nearest(points, centers, metric)
    np.testing.assert_array_equal(owners, table.argmin(axis=1))
    np.testing.assert_allclose(distances, table.min(axis=1), rtol=1e-12)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_a_barred_centre_gives_the_runner_up(metric):
    points, centers = blobs(500, 3, 6, spread=2)
    table, ruler = plain_distances(points, centers, metric), Ruler(points, Metric.parse(metric))
    rows = np.arange(0, 500, 3)
    distances, owners = ruler.nearest(centers, rows, barred=table.argmin(axis=1)[rows])
    np.testing.assert_array_equal(owners, table.argsort(axis=1)[rows, 1])
    np.testing.assert_allclose(distances, np.sort(table, axis=1)[rows, 1], rtol=1e-7)


def test_close_centres_far_from_the_rest_are_told_apart():
    near, means = blobs(200, 4, 4, spread=5)
    points, centers = np.vstack([near, near + 1e12]), np.vstack([means, means + 1e12])
    table = plain_distances(points, centers)
    np.testing.assert_array_equal(nearest(points, centers)[1], table.argmin(axis=1))
    np.testing.assert_allclose(Ruler(points, EUCLIDEAN).table(centers), table.T, rtol=1e-7)


def test_a_point_is_at_zero_from_itself():
    points = blobs(50, 7, 5)[0] + 1e6
    assert not Ruler(points, EUCLIDEAN).nearest(points)[0].any()


@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_a_large_p_neither_overflows_nor_underflows(scale):
    distance = nearest(np.array([[1.0, 1.0]]) * scale, np.zeros((1, 2)), 500)[0][0]
    assert distance / scale == pytest.approx(2 ** (1 / 500))


@pytest.mark.parametrize(
    ("given", "name"), [("Manhattan", "manhattan"), (1, "manhattan"), ("2", "euclidean"), ("3", 3)]
)
def test_a_metric_has_one_name(given, name):
    assert Metric.parse(given).name == name


@pytest.mark.parametrize("metric", ["jaccard", "", 0.5, -1, float("nan"), True, None])
def test_unknown_metrics_are_refused(metric):
    with pytest.raises(CoresetError, match=r"Unknown metric .* p >= 1"):
        Metric.parse(metric)


@pytest.mark.parametrize("dim", [2, 16, 300])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1, 1e4), (1e-25, 0), (1e19, 0), (1e60, 0)])
def test_ties_too_near_for_float32_are_decided_rightly(dim, scale, offset):
    rng = np.random.default_rng(dim)
    centers = rng.normal(size=(20, dim))
    first, second = centers[rng.integers(20, size=(2, 500))]
    leaning = rng.choice([-1, 1], (500, 1)) * 10 ** rng.uniform(-10, -0.5, (500, 1))
    points = (first + (second - first) * (0.5 + leaning) + offset) * scale
    centers = (centers + offset) * scale
    expected = plain_distances(points, centers).argmin(axis=1)
    np.testing.assert_array_equal(nearest(points, centers)[1], expected)


def test_float32_settles_nearly_all_ordinary_rows_among_many_centres():
    points, centers = blobs(2000, 24, 300, spread=2)
    owners, unsure = Screen(centers).owners(points.astype(np.float32))
    assert unsure.mean() < 0.01
    expected = Ruler(points, EUCLIDEAN).nearest(centers)[1]
    np.testing.assert_array_equal(owners[~unsure], expected[~unsure])
