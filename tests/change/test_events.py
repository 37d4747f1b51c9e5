"""Events and heirs, on tables of clumps along a line."""

import numpy as np
import pytest

from benchmarks.steady import KINDS, events_found, history
from spark_coreset import Coreset
from spark_coreset.clustering.change.following import extent_in, followed


def clumps(sizes, seed):
    places = np.repeat(list(sizes), list(sizes.values()))
    rows = np.random.default_rng(seed).normal(np.column_stack([places, 0 * places]))
    return Coreset(rows, np.ones(len(rows)))


def solution_at(coreset, places):
    return coreset.solve(len(places), initial_centers=[[x, 0] for x in places], max_iter=0)


def follow(before, old, after, new):
    before, after = clumps(before, 0), clumps(after, 1)
    old = solution_at(before, old)
    return followed(after, old, extent_in(before, old), solution_at(after, new))


TWO, THREE = {0: 100, 50: 100}, {0: 100, 50: 100, 60: 100}
CASES = {
    "every row is replaced": (TWO, [0, 50], TWO, [0, 50], [0, 1], []),
    "one grows tenfold": (TWO, [0, 50], {0: 100, 50: 1000}, [0, 50], [0, 1], []),
    "one dwindles": (TWO, [0, 50], {0: 100, 50: 10}, [0, 50], [0, 1], []),
    "one moves a little": (TWO, [0, 50], {0: 100, 51: 100}, [0, 51], [0, 1], []),
    "appeared": (TWO, [0, 50], THREE, [0, 50, 60], [0, 1, -1], [("appeared", (), (2,))]),
    "vanished": (THREE, [0, 50, 60], TWO, [0, 50], [0, 1], [("vanished", (2,), ())]),
    "split": (THREE, [0, 55], THREE, [0, 50, 60], [0, -1, -1], [("split", (1,), (1, 2))]),
    "merged": (THREE, [0, 50, 60], THREE, [0, 55], [0, -1], [("merged", (1, 2), (1,))]),
    "a sliver splits off": (
        *({0: 190, 6: 20}, [1], {0: 190, 6: 20}, [0, 6]),
        *([0, -1], [("split", (0,), (0, 1))]),
    ),
    "a sliver is absorbed": (
        *({0: 190, 6: 20}, [0, 6], {0: 190, 6: 20}, [1]),
        *([0], [("merged", (0, 1), (0,))]),
    ),
    "a stranger takes the place, and two of the rows": (
        *({0: 100, 50: 151}, [0, 50], {0: 100, 50: 2, 70: 150}, [0, 70]),
        *([0, -1], [("vanished", (1,), ()), ("appeared", (), (1,))]),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_what_happened_is_named(case):
    *tables, continues, transitions = CASES[case]
    found = follow(*tables)
    assert (found.continues.tolist(), found.transitions) == (continues, transitions)
    assert found.unrelated.tolist() == ([1] if "stranger" in case else [])


def test_relabelled_is_the_share_whose_number_changed():
    assert follow(THREE, [0, 55], THREE, [0, 50, 60]).relabelled == pytest.approx(1 / 3)


@pytest.mark.filterwarnings("ignore:A number has passed")
@pytest.mark.parametrize("kind", [*KINDS, None])
def test_a_store_names_what_a_history_plants(kind):
    found = events_found(history(kind, dim=3, rows=240, seed=0), seed=0, slack=0)
    assert found == [[], [], [kind] if kind else [], []]
