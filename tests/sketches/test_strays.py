"""Deletes of rows that were never inserted are left out, and said aloud."""

import re

import numpy as np
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchSpec
from tests.tables import blobs, sketch_of

SPEC = SketchSpec(dim=3, k=5)


def with_strays(rows, strays):
    sketch = sketch_of(SPEC, blobs(rows))
    sketch.delete(strays)
    return sketch


@pytest.mark.parametrize("rows", [10, 40_000])
def test_a_far_stray_is_named_and_left_out(rows):
    sketch = with_strays(rows, [[900.5, -900.0, 7.0]])
    with pytest.warns(CoresetWarning, match=r"About 1 row.*\[900.5, -900.0, 7.0\]"):
        coreset = sketch.coreset()
    assert coreset.points.max() < 100
    assert coreset.weights.min() > 0
    assert coreset.weights.sum() == pytest.approx(rows, abs=0.5)
    with pytest.raises(CoresetError, match="never inserted"):
        sketch.coreset(strict=True)


def test_the_number_of_strays_is_estimated():
    """About 600 of them are sampled, so 25% is six standard errors: 1 false alarm in 10⁸."""
    with pytest.warns(CoresetWarning) as caught:
        with_strays(40_000, blobs(5000, seed=1)).coreset()
    estimate = re.search(r"About ([\d,]+)", str(caught[0].message))[1]
    assert int(estimate.replace(",", "")) == pytest.approx(5000, rel=0.25)


def test_a_refitted_scaler_is_noticed_although_the_count_is_right():
    sketch = with_strays(40_000, blobs(40_000)[:2000] * (1 + 1e-9))
    assert sketch.count == 38_000
    with pytest.raises(CoresetError, match="scaler"):
        sketch.coreset(strict=True)


def test_a_negative_net_count_is_an_error_but_can_still_be_made_good():
    sketch = with_strays(0, np.ones((2, 3)))
    with pytest.raises(CoresetError, match=r"net count is negative \(-2 rows\)"):
        sketch.coreset()
    sketch.update([[1, 1, 1]], 3)
    assert sketch.coreset().weights.tolist() == [1]
