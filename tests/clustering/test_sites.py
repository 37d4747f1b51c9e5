"""Centres that are real places: medoids, and k of some given sites."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from spark_coreset import Coreset, CoresetError, CoresetWarning, Sketch, SketchSpec
from spark_coreset.clustering.noise import UnknownNoise
from spark_coreset.clustering.solvers import sites as site_search
from tests.clustering.samples import blobs, exact, kilometres, plain_cost, plain_distances


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "sqeuclidean"])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_a_small_choice_is_the_best_of_all(k, metric):
    rng = np.random.default_rng(k)
    points, sites, weights = rng.normal(size=(50, 3)), rng.normal(size=(11, 3)), rng.random(50)
    table = weights[:, None] * plain_distances(points, sites, metric)
    least = min(table[:, some].min(axis=1).sum() for some in itertools.combinations(range(11), k))
    solution = Coreset(points, weights).solve(k, metric, candidates=sites)
    assert solution.cost == pytest.approx(least)
    np.testing.assert_array_equal(sites[solution.sites], solution.centers)


@pytest.mark.parametrize("kept", [True, False])
def test_no_single_swap_helps_the_medoids(kept, monkeypatch):
    if not kept:  # as on a large coreset, where distances are measured again each round
        monkeypatch.setattr(site_search, "_ROUND", 100)
    points = np.random.default_rng(0).normal(size=(70, 6))
    solution = exact(points).solve(5, medoids=True)
    table, own = plain_distances(points, points), plain_distances(points, solution.centers)
    for place in range(5):
        others = np.delete(own, place, axis=1).min(axis=1, keepdims=True)
        assert np.minimum(table, others).sum(axis=0).min() >= solution.cost * (1 - 1e-9)


def test_trying_only_the_nearest_sites_loses_little(monkeypatch):
    points = blobs(600, 4, 6)[0]
    thorough = exact(points).solve(6, medoids=True)
    monkeypatch.setattr(site_search, "_ROUND", 1)
    monkeypatch.setattr(site_search, "_BLOCK", 600 * 30)
    assert exact(points).solve(6, medoids=True).cost <= thorough.cost * 1.001


@pytest.mark.parametrize(
    "space", [{"scale": [0.3, 7]}, {"space": "cosine"}, {"space": "haversine"}], ids=str
)
def test_medoids_are_rows_bit_for_bit_in_every_space(space):
    rows = np.random.default_rng(0).uniform([-80, 0], [80, 360], (60, 2))
    coreset = exact(rows, **space)
    solution = coreset.solve(4, medoids=True)
    assert {center.tobytes() for center in solution.centers} < {row.tobytes() for row in rows}
    assert solution.cost == pytest.approx(coreset.cost(solution.centers))


def test_depots_are_named_from_the_sites_own_table():
    places = np.array([[-17, 179.0], [-18, -179.5], [-16, -178.0], [51, 0.0], [52, 1.0]])
    sites = pd.DataFrame(
        {
            "lon": [0.0, 178.4, 0.0, -0.1, 178.4],
            "name": ["Gulf", "Suva", "Midway", "London", "Suva again"],
            "lat": [0.0, -18.1, -17.0, 51.5, -18.1],
        }
    )
    solution = exact(places, columns=["lat", "lon"], space="haversine").solve(2, candidates=sites)
    assert sites["name"].iloc[solution.sites].tolist() == ["Suva", "London"]
    assert solution.to_pandas()["site"].tolist() == [1, 3]
    assert solution.cost == pytest.approx(kilometres(places, solution.centers).min(axis=1).sum())


@pytest.mark.parametrize("outliers", [0, 0.05])
@pytest.mark.parametrize("tie", [None, "medoids", "candidates"])
def test_clusters_keep_their_numbers_and_cost_no_more_than_their_start(tie, outliers):
    points, means = blobs(120, 2, 4)
    sites = points[::3] if tie == "candidates" else None
    options = {"medoids": tie == "medoids", "candidates": sites, "outliers": outliers}
    first = exact(points).solve(4, **options)
    start = first.centers[[2, 0, 3, 1]]
    again = exact(points).solve(4, initial_centers=start, **options)
    assert again.predict(means).tolist() == plain_distances(means, start).argmin(axis=1).tolist()
    assert again.cost <= first.cost * (1 + 1e-9)
    if again.sites is not None:
        np.testing.assert_array_equal(sites[again.sites], again.centers)
    grown = exact(points).solve(4, initial_centers=start[:3], **options)
    assert grown.predict(start[:3]).tolist() == [0, 1, 2]


def test_sites_that_serve_nobody_are_still_different():
    sites = [[0.0], [100], [200], [300]]
    solution = exact(np.arange(6.0)[:, None]).solve(3, candidates=sites)
    assert (solution.sizes.tolist(), len(set(solution.sites))) == ([6, 0, 0], 3)


def test_too_few_rows_give_fewer_medoids():
    with pytest.warns(CoresetWarning, match="only 2 distinct points"):
        assert len(exact([[1.0], [1.0], [2.0]]).solve(3, medoids=True).centers) == 2


def test_refining_leaves_chosen_centres_where_they_are():
    points = blobs(90, 2, 3)[0]
    solution = exact(points[:30]).solve(3, medoids=True)
    refined = solution.refine(points, steps=2)
    np.testing.assert_array_equal(refined.centers, solution.centers)
    assert refined.cost == pytest.approx(plain_cost(points, solution.centers))


@pytest.mark.slow
def test_ten_thousand_sites_never_need_the_whole_table_of_distances():
    points, sites = blobs(20_000, 2, 10)[0], blobs(10_000, 2, 10, seed=1)[0]
    tracemalloc.start()
    exact(points).solve(10, candidates=sites)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(points) * len(sites) / 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": [[0, 0], [0, 0]]}, "only 1 different candidates, fewer than k=2"),
        ({"candidates": np.empty((0, 2))}, "no candidates"),
        ({"candidates": np.eye(3)}, "candidates has shape"),
        ({"candidates": np.eye(2), "medoids": True}, "only one of them"),
        ({"medoids": "yes"}, "True or False"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(CoresetError, match=message):
        exact(np.eye(3, 2)).solve(2, **options)


def test_points_that_are_not_rows_cannot_be_medoids():
    cells = Coreset(np.eye(4), np.ones(4), noise=UnknownNoise("positive"))
    for coreset in (cells, cells.reduce(3)):
        with pytest.raises(CoresetError, match=r"method='positive'.*exemplars"):
            coreset.solve(2, medoids=True)


def test_coded_rows_cannot_be_medoids_but_their_exemplars_can_be_sites():
    rows, sketch = blobs(90, 64, 3, spread=1)[0], Sketch(SketchSpec(dim=64, k=3, dtype="int8"))
    sketch.insert(rows)
    coreset = sketch.coreset()
    with pytest.raises(CoresetError, match=r"dtype='int8'.*exemplars"):
        coreset.solve(medoids=True)
    near = rows[coreset.solve().exemplars(rows, 5).index]
    chosen = coreset.solve(candidates=near).centers
    assert plain_cost(rows, chosen) <= 1.01 * exact(rows).solve(3, medoids=True).cost
