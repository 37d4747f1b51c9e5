from itertools import permutations

import numpy as np
import pytest

from spark_coreset import CoresetWarning
from spark_coreset.clustering.matching import cheapest_assignment, stable_order
from tests.store.batches import CENTERS, rows


@pytest.mark.parametrize("seed", range(20))
def test_the_assignment_is_the_cheapest(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 6))
    costs = rng.integers(0, 9, (count, count + int(rng.integers(0, 2)))).astype(float)
    chosen = cheapest_assignment(costs)
    every = permutations(range(costs.shape[1]), count)
    assert len(set(chosen)) == count
    assert costs[range(count), chosen].sum() == min(costs[range(count), p].sum() for p in every)


def test_new_centres_come_last_and_survivors_keep_their_numbers():
    order, moved = stable_order(CENTERS[::-1] + np.array([3, 4]), CENTERS[:2])
    assert order.tolist() == [2, 1, 0]
    np.testing.assert_array_equal(moved, [5, 5, np.nan])
    order, moved = stable_order(CENTERS[1:], CENTERS)
    assert (order.tolist(), moved.tolist()) == ([1, 0], [0, 0])


def test_clusters_keep_their_numbers_as_their_sizes_change(store):
    store.apply(rows(0), 0)
    first = store.recluster()
    assert np.isnan(first.moved).all()
    centers = first.solution.centers
    for batch in (2, 1, 0):
        store.apply(rows(batch, 300 * (3 - batch))[batch::3], f"grow {batch}")
        latest = store.recluster()
        moved = np.linalg.norm(latest.solution.centers - centers, axis=1)
        np.testing.assert_allclose(latest.moved, moved)
        assert moved.max() < 2
        centers = latest.solution.centers
    renumbered = store.renumber(store.sketch().coreset().solve())
    np.testing.assert_allclose(renumbered.centers, centers, atol=0.01)
    assert renumbered.sizes.tolist() == latest.solution.sizes.tolist()


def test_solving_again_gives_the_same_answer(store):
    store.apply(rows(0), 0), store.recluster()
    store.apply(rows(1), 1), store.apply(rows(2), 2)  # centres pass over a version with none
    first, again = store.recluster(), store.recluster()
    assert first.solution == again.solution
    assert first.moved.tolist() == again.moved.tolist()
    assert 0 < first.moved.max() < 2


def test_damaged_centres_do_not_stop_a_batch(store, folder):
    store.apply(rows(0), 0), store.recluster()
    next(folder.glob("data/*.centers")).write_bytes(b"junk")
    with pytest.warns(CoresetWarning, match="cluster numbers"):
        assert store.apply(rows(1), 1).applied
