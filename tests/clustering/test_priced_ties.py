"""A tie goes to the lower number, and a solve renumbers its centres after it has priced them."""

import warnings

import numpy as np
import pytest

from spark_coreset import Sketch, propose_spec
from spark_coreset.clustering.solution import reordered


@pytest.mark.parametrize("seed", range(3))
def test_limited_sizes_hold_however_the_centres_are_numbered(seed):
    rows = np.random.default_rng(seed).integers(1, 7, (3, 600)).T
    sketch = Sketch(propose_spec(rows, k=3, scale=[0.7] * 3))
    sketch.insert(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a slight breach, since equal rows cannot be parted
        solution = sketch.coreset().solve(3, metric="manhattan", max_share=0.36)

    for numbered in solution, reordered(solution, np.array([2, 1, 0])):
        assert np.bincount(numbered.predict(rows)).tolist() == numbered.sizes.tolist()
