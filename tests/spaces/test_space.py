"""What callers ask a space, and the pickles in which releases kept one."""

import copy
import pickle

import numpy as np
import pytest

from spark_coreset.spaces.space import SPACES, Space


@pytest.mark.parametrize("name", SPACES)
def test_a_space_as_releases_pickled_it_has_its_own_rules(name):
    state = f"}}(Vname\nV{name}\nVscale\nNu".encode()
    released = b"\x80\x02cspark_coreset.spaces.space\nSpace\n)\x81" + state + b"b."
    space, rows = pickle.loads(released), np.array([[30.0, 40.0]])
    assert space == Space(name) == copy.deepcopy(space) == pickle.loads(pickle.dumps(space))
    assert np.linalg.norm(space.embed(rows)) == pytest.approx(50 if name == "euclidean" else 1)


@pytest.mark.parametrize(
    ("metric", "name"),
    [(None, "euclidean"), (3, "euclidean"), ("Cosine", "cosine"), ("haversine", "haversine")],
)
def test_a_metric_names_its_space(metric, name):
    assert Space.for_metric(metric) == Space(name)
