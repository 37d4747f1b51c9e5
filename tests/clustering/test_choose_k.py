import numpy as np
import pytest

from spark_coreset import Coreset, CoresetError, CoresetWarning
from spark_coreset.clustering.answers import silhouette
from spark_coreset.clustering.weighted import thinned
from spark_coreset.spaces.metrics import EUCLIDEAN
from tests.clustering.samples import blobs, exact


@pytest.mark.parametrize(("dim", "k"), [(2, 2), (3, 7), (40, 4)])
def test_clear_clusters_are_counted(dim, k):
    coreset = exact(blobs(210, dim, k)[0], k=9)
    assert coreset.choose_k() == k
    assert len(coreset.solve("auto").centers) == k


def test_the_search_narrows_in_on_a_large_k(monkeypatch):
    monkeypatch.setattr(silhouette, "_MOST_TRIED", 6)
    assert exact(blobs(230, 8, 23)[0]).choose_k(40) == 23


def test_a_rare_cluster_beside_a_large_one_is_counted():
    means = np.repeat([[0, 0], [100, 0], [0, 22]], [150, 150, 6], axis=0)
    assert exact(means + np.random.default_rng(0).normal(size=means.shape)).choose_k(6) == 3


def test_the_silhouette_is_that_of_the_table_that_the_weights_count():
    metrics = pytest.importorskip("sklearn.metrics")
    (points, means), counts = blobs(60, 2, 3, spread=3), np.arange(60) % 4 + 1
    score = silhouette.best_k(points, counts + 0.0, means[:2], EUCLIDEAN, 0)
    rows = points.repeat(counts, axis=0)
    labels = metrics.pairwise_distances_argmin(rows, means[:2])
    assert score.silhouette == pytest.approx(metrics.silhouette_score(rows, labels))


@pytest.mark.parametrize(
    ("shape", "dim"), [("uniform", 1), ("uniform", 2), ("normal", 10), ("exponential", 2)]
)
def test_one_cloud_gets_a_warning(shape, dim):
    points = getattr(np.random.default_rng(0), shape)(size=(600, dim))
    with pytest.warns(CoresetWarning, match="no clear clusters"):
        assert 2 <= exact(points).choose_k(5) <= 5


def test_wild_rows_can_be_left_out():
    points = np.vstack([blobs(300, 3, 4)[0], [[1e6, 0, 0], [0, 1e6, 0]]])
    assert exact(points).choose_k(7, outliers=0.01) == 4


def test_places_on_the_date_line_are_one_cluster():
    places = np.repeat([[0, 180], [40, 20]], 50, axis=0) + blobs(100, 2, 1, spread=0)[0]
    places[:, 1] = (places[:, 1] + 180) % 360 - 180
    assert exact(places, space="haversine").choose_k(5) == 2


def test_a_few_repeated_rows_are_a_cluster_each():
    assert Coreset([[0], [1], [9]], [50, 60, 70]).choose_k() == 3
    assert Coreset([[4]], [9]).choose_k() == Coreset([[0], [1]], [5, 5], k=1).choose_k() == 1


def test_it_goes_no_higher_than_the_coreset_or_the_sites_allow():
    points, means = blobs(90, 3, 3)
    assert len(exact(points, k=8).solve("auto", candidates=means[:2]).centers) == 2
    with pytest.raises(CoresetError, match="max_k=9 is above"):
        exact(points, k=8).choose_k(9)


def test_thinning_keeps_every_clusters_weight():
    owners, rng = np.repeat([0, 1, 2], [5000, 3, 1]), np.random.default_rng(0)
    weights = rng.uniform(1, 9, len(owners))
    kept, raised = thinned(weights, owners, 100, rng)
    assert len(kept) <= 101
    np.testing.assert_allclose(np.bincount(owners[kept], raised), np.bincount(owners, weights))


@pytest.mark.parametrize(("best", "is_advised"), [(4, False), (5, True)])
def test_a_larger_k_is_advised_only_if_the_largest_was_best(monkeypatch, best, is_advised):
    score = silhouette.Score(best, 0.1, clear=False, all_clear=False)
    monkeypatch.setattr(silhouette, "best_k", lambda *_: score)
    with pytest.warns(CoresetWarning, match="no clear clusters") as caught:
        exact(blobs(60, 2, 3)[0]).choose_k(5)
    message = str(caught[0].message)
    assert ("larger" in message, "--max-k" in message) == (is_advised, is_advised)
