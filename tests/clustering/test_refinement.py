"""The rule that every engine's `refine` follows."""

import pickle

import numpy as np
import pytest

from spark_coreset import CoresetError
from spark_coreset.clustering.passes.refinement import Trial, refined
from spark_coreset.clustering.solvers import solver
from spark_coreset.spaces.space import PLAIN, Space

SETTINGS = [
    *((PLAIN, metric) for metric in (None, "sqeuclidean", "manhattan", 1.5, 3, np.inf)),
    (Space(scale=(1, 0.25)), None),
    (Space("cosine"), None),
    (Space("cosine", (1, 3)), None),
    (Space("cosine"), "euclidean"),
    (Space("haversine"), None),
]


def table(count=300):
    rng = np.random.default_rng(0)
    means = np.array([[40, 178], [-50, 20], [10, -100]])
    return means[np.arange(count) % 3] + rng.normal(0, 4, (count, 2)), rng.integers(1, 4, count)


def passes_over(*blocks):
    return lambda trial: trial.sums(blocks)


@pytest.mark.parametrize(("space", "metric"), SETTINGS)
def test_steps_lower_the_exact_cost_to_the_solvers(space, metric):
    rows, weights = table()
    start, costs = Trial(rows[:3], space, metric), []
    for steps in (0, 1, 2, 12):
        centers, sizes, cost = refined(passes_over((rows, weights)), start, steps)
        distances, owners = space.nearest(rows, centers, metric)
        assert sizes.tolist() == np.bincount(owners, weights).tolist()
        assert cost == pytest.approx(weights @ distances, rel=1e-12)
        costs.append(cost)
    best = space.restore(solver.solve(space.embed(rows), weights, 3, space.metric(metric), 0))
    least = weights @ space.nearest(rows, best, metric)[0]
    assert costs == sorted(costs, reverse=True)
    assert costs[1] - least < 0.6 * (costs[0] - least)
    assert costs[-1] < least * 1.002


@pytest.mark.parametrize(("space", "metric"), SETTINGS)
def test_partitions_add_up_through_bytes_and_deletes_cancel(space, metric):
    rows, weights = table()
    gone = rows[:50] + 3

    def in_parts(trial):
        sent = pickle.loads(pickle.dumps(trial))
        parts = [(gone, weights[:50]), (rows[:99], weights[:99]), (rows[99:], weights[99:])]
        parts += [(gone, -weights[:50]), (rows[:0], weights[:0])]
        return sum((pickle.loads(pickle.dumps(sent.sums([p]))) for p in parts), trial.sums([]))

    start = Trial(rows[:3], space, metric)
    whole = refined(passes_over((rows, weights)), start, 2)
    for found, expected in zip(refined(in_parts, start, 2), whole, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("metric", [None, "sqeuclidean"])
def test_a_far_row_that_was_deleted_leaves_the_cost_exact(metric):
    (rows, weights), far = table(), np.full((1, 2), 1e90)
    one_pass = passes_over((far, np.ones(1)), (rows, weights), (far, -np.ones(1)))
    centers, _, cost = refined(one_pass, Trial(rows[:3], metric=metric), 1)
    assert cost == pytest.approx(weights @ PLAIN.nearest(rows, centers, metric)[0], rel=1e-12)


@pytest.mark.parametrize("space", [PLAIN, Space("haversine")])
@pytest.mark.parametrize(("weight", "stays"), [(1.8, True), (1.6, False)])
def test_a_centre_on_a_row_leaves_only_if_the_others_pull_harder(space, weight, stays):
    rows = np.array([[0, 0], [2, 0], [1, 3**0.5]]) + 0.1  # the others pull with √3
    one_pass = passes_over((rows, np.array([weight, 1, 1])))
    centers = refined(one_pass, Trial(rows[:1], space), 1)[0]
    assert np.allclose(centers, rows[:1], rtol=0, atol=1e-3) == stays


def test_outliers_pay_and_pull_nothing_and_an_empty_cluster_stays():
    rows = np.array([[0.0], [2], [1000]])
    start = Trial(np.array([[0.0], [-50]]), metric="sqeuclidean", radius=25)
    centers, sizes, cost = refined(passes_over((rows, np.ones(3))), start, 3)
    assert (centers.tolist(), sizes.tolist(), cost) == ([[1], [-50]], [2, 0], 2)


def test_a_step_is_one_pass_and_the_last_only_measures():
    asked = []
    refined(lambda t: asked.append(t.moving) or t.sums([table()]), Trial(table()[0][:3]), 2)
    assert asked == [True, True, False]


def test_an_empty_or_changing_table_is_refused():
    start, stream = Trial(np.zeros((1, 2))), iter([table()])
    with pytest.raises(CoresetError, match="table is empty"):
        refined(passes_over(), start, 1)
    with pytest.raises(CoresetError, match="stays the same"):
        refined(lambda trial: trial.sums(stream), start, 1)
