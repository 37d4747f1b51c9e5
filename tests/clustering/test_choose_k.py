import numpy as np
import pytest

from spark_coreset import Coreset, CoresetError, CoresetWarning
from spark_coreset.clustering.answers import silhouette
from spark_coreset.clustering.weighted import thinned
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
    coreset, rows = Coreset(points, counts), points.repeat(counts, axis=0)
    solution = coreset.solve(2, candidates=means)
    expected = metrics.silhouette_score(rows, solution.predict(rows))
    assert coreset.silhouette(solution) == pytest.approx(expected)
    assert Coreset(points, counts / 1e6).silhouette(solution) == pytest.approx(expected)


def test_a_silhouette_leaves_outliers_out_and_is_0_for_one_cluster():
    points = blobs(200, 2, 3)[0]
    wild = exact(np.vstack([points, [[1e6, 0], [0, 1e6]]]))
    solution = wild.solve(3, outliers=0.01)
    assert wild.silhouette(solution) == pytest.approx(exact(points).silhouette(solution))
    assert wild.silhouette(wild.solve(1)) == 0


@pytest.mark.parametrize("seed", range(3))
def test_neither_the_weights_unit_nor_repeats_move_k(seed):
    rng = np.random.default_rng(seed)
    towns = np.repeat([[48, 5], [38, -95], [-28, 140]], 8, axis=0) + rng.normal(0, 5, (24, 2))
    people = np.ceil(rng.lognormal(12, 1.5, 24))
    for weights in (people, people / people.sum(), np.full(24, 1000)):
        assert Coreset(towns, weights, k=12, space="haversine").choose_k() == 3


@pytest.mark.parametrize("rows", [60, 600, 20_000])
def test_two_groups_of_whole_answers_are_two(rows):
    rng = np.random.default_rng(0)
    answers = np.rint(rng.choice([1.6, 4.4], (rows, 1)) + rng.normal(0, 0.6, (rows, 3))).clip(1, 5)
    assert Coreset(*np.unique(answers, axis=0, return_counts=True)).choose_k(12) == 2


def test_evenly_spread_whole_answers_have_no_k():
    answers = np.random.default_rng(0).integers(1, 6, (2000, 2))
    with pytest.warns(CoresetWarning, match="no clear clusters"):
        exact(answers).choose_k(10)


def test_a_much_repeated_row_is_a_cluster_with_or_without_strays():
    points = blobs(150, 2, 3)[0]
    assert Coreset(np.vstack([points, [[500, 500]]]), [1] * 150 + [600]).choose_k(7) == 4
    places = [[0, 0], [5, 5], [9, 0], *points[:20]]
    assert Coreset(places, [3000] * 3 + [1] * 20).choose_k(7) == 3


@pytest.mark.parametrize(
    ("shape", "test"),
    [((400, 1), "as dense at their borders"), ((400, 40), "below 0.15"), ((12, 5), "of its own")],
)
def test_the_warning_says_which_test_failed(shape, test):
    with pytest.warns(CoresetWarning, match=test):
        exact(np.random.default_rng(0).random(shape)).choose_k(12 if shape[0] == 12 else 4)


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
    score = silhouette.Score(best, 0.1, "is weak")
    monkeypatch.setattr(silhouette, "best_k", lambda *_: score)
    with pytest.warns(CoresetWarning, match="no clear clusters") as caught:
        exact(blobs(60, 2, 3)[0]).choose_k(5)
    message = str(caught[0].message)
    assert ("larger" in message, "--max-k" in message) == (is_advised, is_advised)
