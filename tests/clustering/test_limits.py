"""Fixed centres and limits on the clusters' sizes, judged by the labels of the table's rows."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from spark_coreset import (
    Coreset,
    CoresetError,
    CoresetWarning,
    Sketch,
    SketchSpec,
    Solution,
    propose_spec,
)
from spark_coreset.clustering.passes import borders
from spark_coreset.clustering.solvers.limited.bounds import Bounds
from spark_coreset.clustering.solvers.limited.prices import labels_for
from tests.clustering.samples import exact, kilometres, plain_cost, plain_distances

MIDDLES = np.array([[10.0, 20], [30, 22], [18, 40]])
DEPOTS = np.array([[0.1, 33.3], [29.7, 20.1]])


def uneven(count, seed=0):
    """Three clusters of 60%, 30% and 10%."""
    rows = np.repeat(MIDDLES, [6 * count // 10, 3 * count // 10, count // 10], axis=0)
    return np.random.default_rng(seed).normal(rows, 3)


ROWS = uneven(60)
SITES = np.random.default_rng(1).uniform(5, 40, (9, 2))


def sizes(solution, rows=ROWS, weights=None):
    labels = solution.predict(rows)
    return np.bincount(labels + 1, weights, len(solution.centers) + 1)[1:]


def test_new_centres_go_where_the_fixed_ones_are_not():
    solution = exact(ROWS).solve(3, fixed=MIDDLES[[2, 0]])
    assert solution.centers[:2].tolist() == MIDDLES[[2, 0]].tolist()
    assert np.linalg.norm(solution.centers[2] - MIDDLES[1]) < 2
    assert (solution.fixed, solution.prices, solution.limits) == (2, None, None)
    assert solution.cost == pytest.approx(plain_cost(ROWS, solution.centers))


@pytest.mark.parametrize("limits", [{}, {"max_share": 0.3}], ids=["free", "limited"])
@pytest.mark.parametrize(
    ("shape", "asked"),
    [
        ({"scale": [0.3, 7]}, {}),
        ({"space": "cosine"}, {"medoids": True}),
        ({"space": "haversine"}, {"candidates": SITES}),
        ({}, {"metric": "sqeuclidean", "outliers": 0.05}),
    ],
    ids=["scaled", "cosine medoids", "sites on the globe", "trimmed means"],
)
def test_they_hold_through_refine_and_slack(shape, asked, limits):
    asked, later = {"fixed": DEPOTS, **asked, **limits}, uneven(60, seed=1) + 1
    solved = exact(ROWS, **shape).solve(4, **asked)
    coreset = exact(later, **shape)
    steady = coreset.solve(4, initial_centers=solved.centers, slack=0.03, **asked)
    for solution, rows in [(solved, ROWS), (solved.refine(ROWS, 3), ROWS), (steady, later)]:
        assert solution.centers[:2].tolist() == DEPOTS.tolist()
        assert sizes(solution, rows).tolist() == solution.sizes.tolist()
        assert solution.sizes.max() <= 60 * limits.get("max_share", 1)
    assert steady.cost <= 1.03 * coreset.solve(4, initial_centers=solved.centers, **asked).cost
    if "candidates" in asked:
        assert steady.sites[:2].tolist() == [-1, -1]
        assert SITES[steady.sites[2:]].tolist() == steady.centers[2:].tolist()


def test_slack_keeps_centres_and_prices_them_again():
    solved = exact(ROWS).solve(3, max_share=0.4)
    later = np.vstack([ROWS, uneven(10, seed=2)[:5]])
    steady = exact(later).solve(3, max_share=0.4, initial_centers=solved.centers, slack=0.2)
    assert steady.centers.tolist() == solved.centers.tolist()
    assert sizes(solved, later).max() > 26 >= sizes(steady, later).max()


def test_centres_that_become_fixed_displace_earlier_ones_under_slack():
    steady = exact(ROWS).solve(3, fixed=DEPOTS[:1], initial_centers=MIDDLES, slack=0.5)
    assert steady.centers[0].tolist() == DEPOTS[0].tolist()


def test_a_row_goes_to_its_least_distance_plus_price_and_pays_the_true_distance():
    solution = exact(ROWS).solve(3, fixed=MIDDLES, max_share=0.5, min_share=0.25)
    table = plain_distances(ROWS, MIDDLES)
    labels = (table + solution.prices).argmin(axis=1)
    assert solution.predict(ROWS).tolist() == labels.tolist()
    assert np.bincount(labels).tolist() == solution.sizes.tolist() != [36, 18, 6]
    assert 15 <= solution.sizes.min() < solution.sizes.max() <= 30
    assert solution.prices[2] < 0
    np.testing.assert_allclose(solution.distances(ROWS), table[range(60), labels])
    assert solution.cost == pytest.approx(table[range(60), labels].sum())
    assert exact(ROWS).describe(solution)["size"].tolist() == solution.sizes.tolist()


def test_limits_that_do_not_bind_change_nothing():
    free, limited = exact(ROWS).solve(3), exact(ROWS).solve(3, max_share=0.7, capacity=50)
    assert limited.prices.tolist() == [0, 0, 0]
    np.testing.assert_allclose(limited.centers, free.centers)
    assert exact(ROWS).solve(3, max_share=1, min_share=0, capacity=np.inf) == free


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fixed", [0, 1])
def test_the_sites_are_the_best_that_have_room(seed, fixed):
    capacity = np.random.default_rng(seed).integers(12, 30, 9).astype(float)
    capacity[-2:] = 25
    table, costs = kilometres(ROWS, SITES), []
    for others in itertools.combinations(range(fixed, 9), 3 - fixed):
        chosen = [*range(fixed), *others]
        if capacity[chosen].sum() >= 60:
            bounds = Bounds(np.zeros(3), capacity[chosen])
            labels = labels_for(table[:, chosen], np.ones(60), bounds)
            costs.append(table[:, chosen][range(60), labels].sum())
    sites = pd.DataFrame(SITES, columns=["lat", "lon"]).assign(room=capacity, name="depot")
    solution = exact(ROWS, space="haversine", columns=["lat", "lon"]).solve(
        3, fixed=sites[:fixed] if fixed else None, candidates=sites[fixed:], capacity="room"
    )
    assert solution.cost == pytest.approx(min(costs))
    assert (sizes(solution) <= solution.limits.most).all()
    assert (
        solution.limits.most[fixed:].tolist() == capacity[fixed + solution.sites[fixed:]].tolist()
    )


def test_fixed_centres_may_have_capacities_of_their_own():
    coreset = exact(ROWS)
    assert coreset.solve(3, fixed=MIDDLES[:2], capacity=[5, 7]).limits.most[2] == np.inf
    solution = coreset.solve(4, fixed=MIDDLES[:2], capacity=[5, 7, 24, 24])
    assert sizes(solution).tolist() == [5, 7, 24, 24]


@pytest.mark.parametrize(("dim", "metric"), [(1, "euclidean"), (2, "manhattan")])
def test_tied_regions_do_not_break_limits(dim, metric):
    rows = uneven(200)[:, :dim]
    assert sizes(exact(rows).solve(4, metric, max_share=0.3), rows).max() <= 60


def test_auto_takes_a_k_that_the_limits_allow():
    assert len(exact(ROWS, k=6).solve("auto", max_share=0.2).centers) == 5
    assert len(exact(ROWS, k=6).solve("auto", min_share=0.4).centers) == 2
    assert len(exact(ROWS, k=6).solve("auto", fixed=SITES[:4]).centers) == 4


def test_a_medoid_s_exemplar_is_its_own_row():
    table = pd.DataFrame(ROWS, columns=["x", "y"]).assign(id=range(100, 160))
    solution = exact(ROWS, columns=["x", "y"]).solve(4, medoids=True, max_share=0.25)
    own = solution.exemplars(table)
    assert ROWS[own["id"] - 100].tolist() == solution.centers.tolist()
    assert own["prediction"].tolist() == [0, 1, 2, 3]


def test_raw_columns():
    table = pd.DataFrame({"x": ROWS[:, 0], "kind": np.where(ROWS[:, 1] > 21, "a", "b")})
    table = table.assign(note=ROWS[:, 1], w=1.0 + np.arange(60) % 2)
    spec = propose_spec(table, 3, prepare="auto", weight="w", column_weights={"note": 0})
    sketch = Sketch(spec)
    sketch.update(table, weight="w")
    solution = sketch.coreset().solve(fixed=table[:1], max_share=0.4).refine(table, 2, weight="w")
    assert solution.to_pandas().loc[0, ["x", "kind", "note"]].tolist() == table.iloc[0, :3].tolist()
    assert sizes(solution, table, table["w"]).max() <= 36


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"max_share": 0.3}, r"3 × 30% = 90% of the weight.* to 0.3334, or k to 4"),
        ({"min_share": 0.4}, r"3 × 40% = 120%.* to 0.3333"),
        ({"min_share": 0.32, "outliers": 0.1}, "more than the 90% that is not outliers"),
        ({"min_share": 0.5, "max_share": 0.4}, "is above max_share"),
        ({"capacity": 19}, r"3 × 19 = 57, but the table weighs 60"),
        ({"candidates": SITES[:4], "capacity": [1, 30, 9, 20]}, r"30 \+ 20 \+ 9 = 59"),
        ({"fixed": DEPOTS, "capacity": [5, 90], "min_share": 0.1}, r"10% × 60 = 6.* of 5"),
        ({"max_share": 20}, "between 0 and 1"),
        ({"min_share": np.nan}, "between 0 and 1"),
        ({"capacity": -1}, "above 0"),
        ({"capacity": True}, "Pass a weight"),
        ({"capacity": {0: 30, 1: 30}}, "Pass a weight"),
        ({"capacity": [30, 20, 25]}, "3 capacities, for 0 fixed"),
        ({"fixed": DEPOTS, "capacity": [30, np.nan]}, "number 2 is nan"),
        ({"fixed": DEPOTS, "candidates": SITES, "capacity": [30] * 9}, "2 fixed centres and 9"),
        ({"candidates": SITES, "capacity": "room"}, "no such column"),
        ({"capacity": "room"}, "To name a column"),
        ({"fixed": SITES[:4]}, "4 fixed centres, more than k=3"),
        ({"fixed": SITES[[0, 0]]}, "at one place"),
        ({"fixed": DEPOTS, "candidates": DEPOTS}, "only 0 different candidates besides"),
    ],
)
def test_what_cannot_be_met_is_refused_with_the_arithmetic(asked, said):
    with pytest.raises(CoresetError, match=said):
        exact(ROWS).solve(3, **asked)


def test_a_crowd_is_named_and_has_one_centre():
    rows = np.vstack([ROWS, np.tile([1.5, -2], (50, 1))])
    said = r"holds 50, above its limit of 33\. The rows at \(1.5, -2\) weigh 50.* Raise the limit"
    with pytest.warns(CoresetWarning, match=said):
        solution = exact(rows).solve(4, max_share=0.3)
    assert sorted(sizes(solution, rows))[-2] <= 33
    with pytest.warns(CoresetWarning, match=said):
        solution.refine(rows, 2)


def test_fewer_points_than_centres():
    with pytest.warns(CoresetWarning, match="only 2 distinct"):
        solution = Coreset(MIDDLES[:1], [1]).solve(3, fixed=DEPOTS[:1], capacity=4)
    assert solution.sizes.tolist() == [0, 1]


@pytest.fixture(scope="module")
def sampled():
    rows = uneven(30_000)
    sketch = Sketch(SketchSpec(2, 5, epsilon=0.3))
    sketch.insert(rows)
    return rows, sketch.coreset(), sketch.coreset().solve(max_share=0.21, min_share=0.17)


def test_a_sample_says_how_roughly_its_limits_hold(sampled):
    """Five sizes at 4.5 standard errors: a false alarm in 30,000 seeds, if errors are normal."""
    rows, coreset, solution = sampled
    gaps, errors = np.abs(sizes(solution, rows) - solution.sizes), solution.limits.errors
    assert (gaps <= 4.5 * errors).all()
    assert 0 < errors.max() < 0.1 * 6300
    assert "outside its limit" in solution._repr_html_()
    smaller = coreset.reduce(400).solve(max_share=0.21)
    assert (np.abs(sizes(smaller, rows) - smaller.sizes) <= 4.5 * smaller.limits.errors).all()


def test_refine_meets_the_limits_from_a_sample_of_the_borders(sampled, monkeypatch):
    rows, _, solution = sampled
    monkeypatch.setattr(borders, "_MOST_ROWS", 3000)
    gone = uneven(3000, seed=5) + 2
    feed = pd.DataFrame(np.vstack([gone, rows, gone])).assign(
        w=[2] * 3000 + [1] * 30_000 + [-2] * 3000
    )
    refined = solution.refine(feed, 3, weight="w")
    assert sizes(solution, rows).max() > 6300 * 1.005
    assert 5100 <= refined.sizes.min() < refined.sizes.max() <= 6300
    assert sizes(refined, rows).tolist() == refined.sizes.tolist()
    assert not refined.limits.errors.any()
    assert refined.cost == pytest.approx(refined.distances(rows).sum())


def test_refine_takes_shares_of_its_own_table_and_refuses_one_that_cannot_fit():
    rows = uneven(120)
    assert sizes(exact(ROWS).solve(3, max_share=0.4).refine(rows), rows).max() == 48
    with pytest.raises(CoresetError, match="can hold 75 in all, but this table weighs 120"):
        exact(ROWS).solve(3, capacity=25).refine(rows)


def test_a_saved_solution_keeps_its_prices_and_its_request(tmp_path):
    solution = exact(ROWS).solve(3, fixed=DEPOTS, capacity=[np.inf, 9], min_share=0.1)
    solution.save(tmp_path / "solution.json")
    loaded = Solution.load(tmp_path / "solution.json")
    assert loaded == solution != replace(solution, prices=solution.prices + np.arange(3))
    assert exact(ROWS)._solved(loaded._request) == solution


def test_the_report_shows_each_load_against_its_limit(tmp_path):
    solution = exact(ROWS).solve(3, fixed=MIDDLES, capacity=[25, 40, np.inf])
    exact(ROWS).report(solution, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Loads", "at most 25", "100.0%", "loads are exact"))
