"""`slack` gives up at most its share of the cost, and moves no more than that takes."""

import numpy as np
import pytest

from spark_coreset import Coreset, CoresetError

PLACES = np.array([[10.0, 10], [30, 10], [10, 30]])
ROWS = np.random.default_rng(0).normal(PLACES.repeat(60, axis=0))
SITES = np.vstack([PLACES + 0.2, PLACES, PLACES + 3])


def coreset_of(rows=ROWS, **settings):
    return Coreset(rows, np.ones(len(rows)), **settings)


@pytest.mark.parametrize(
    "settings", [{}, {"scale": (3, 7)}, {"space": "haversine"}, {"space": "cosine"}], ids=str
)
def test_centres_that_are_good_enough_stay_bit_for_bit(settings):
    coreset = coreset_of(**settings)
    old = coreset.solve(3).centers * [1.001, 1]
    assert coreset.solve(3, initial_centers=old, slack=0.05).centers.tolist() == old.tolist()
    assert coreset.solve(3, initial_centers=old).centers.tolist() != old.tolist()


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({}, {"metric": "manhattan"}),
        ({}, {"outliers": 0.05}),
        ({"space": "haversine"}, {}),
        ({"space": "cosine"}, {}),
    ],
    ids=str,
)
def test_others_move_until_they_are_and_no_farther(settings, options):
    coreset, old = coreset_of(**settings), np.add(PLACES, [1.5, -1])
    best = coreset.solve(3, initial_centers=old, **options)
    steady = coreset.solve(3, initial_centers=old, slack=0.1, **options)
    assert 1.09 < steady.cost / best.cost <= 1.1
    assert steady.sizes.tolist() == np.bincount(steady.predict(ROWS) + 1, minlength=4)[1:].tolist()


def test_an_equally_good_rival_does_not_take_over():
    """A square can be halved across or up, and chance makes one of them a little cheaper."""
    rows = np.random.default_rng(1).random((600, 2))
    coreset, halves = coreset_of(rows), np.array([[0.25, 0.5], [0.75, 0.5]])
    old = max(halves, halves[:, ::-1], key=coreset.cost)
    labels = np.linalg.norm(rows[:, None] - old, axis=2).argmin(axis=1)
    moved = [
        np.mean(coreset.solve(2, initial_centers=old, slack=slack).predict(rows) != labels)
        for slack in (0, 0.05)
    ]
    assert moved[0] > 0.3 and moved[1] < 0.02


def test_a_centre_that_lost_its_rows_jumps_and_the_others_stay():
    old = np.vstack([PLACES[:2] + 0.1, [-200, -200]])
    steady = coreset_of().solve(3, initial_centers=old, slack=0.05)
    assert steady.centers[:2].tolist() == old[:2].tolist() and steady.sizes.tolist() == [60] * 3


@pytest.mark.parametrize("old", [PLACES[:2] + 0.1, np.vstack([[99, 99], PLACES + 0.1])])
def test_k_may_change(old):
    steady = coreset_of().solve(3, initial_centers=old, slack=0.05)
    assert sum(center in old.tolist() for center in steady.centers.tolist()) == min(len(old), 3)
    assert steady.sizes.tolist() == [60] * 3


def test_sites_stay_sites_and_medoids_rows():
    coreset = coreset_of()
    steady = coreset.solve(3, initial_centers=SITES[:3], candidates=SITES, slack=0.1)
    assert steady.sites.tolist() == [0, 1, 2] and not steady.medoids
    far = coreset.solve(3, initial_centers=SITES[6:], candidates=SITES, slack=0.1)
    assert far.centers.tolist() == SITES[far.sites].tolist() and far.sites.max() < 6

    best = coreset.solve(3, medoids=True)
    steady = coreset.solve(3, initial_centers=PLACES + 1, medoids=True, slack=0.1)
    assert all(center in ROWS.tolist() for center in steady.centers.tolist())
    assert steady.medoids and steady.sites is None and best.cost < steady.cost <= 1.1 * best.cost


def test_with_no_earlier_centres_it_does_nothing():
    assert coreset_of().solve(3, slack=0.5) == coreset_of().solve(3)


@pytest.mark.parametrize("slack", [-0.1, 2, float("nan"), "2%", True])
def test_a_bad_slack_is_refused(slack):
    with pytest.raises(CoresetError, match="Pass a share of the cost"):
        coreset_of().solve(3, slack=slack)


def test_scikit_learn_holds_its_centres_but_none_on_a_forgotten_row():
    sklearn = pytest.importorskip("spark_coreset.sklearn")
    model = sklearn.KMedian(3, slack=0.5, random_state=0).fit(np.vstack([ROWS, [PLACES[0]] * 40]))
    old = model.cluster_centers_.copy()
    assert model.partial_fit(ROWS[::9] + 0.5).cluster_centers_.tolist() == old.tolist()
    np.testing.assert_allclose(old[0], PLACES[0], atol=1e-6)
    new = model.forget([PLACES[0]] * 40).cluster_centers_
    assert np.abs(new[0] - PLACES[0]).max() > 0.01 and new[1:].tolist() == old[1:].tolist()
