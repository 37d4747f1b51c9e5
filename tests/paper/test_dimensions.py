"""The paper's methods in many columns, where the centres of cells lie far from the rows.

Seeds are fixed. Each error is far from its limit, so another seed would seldom fail.
"""

import functools

import numpy as np
import pytest

from benchmarks.dimensions import TOP, clusters
from spark_coreset import CoresetError, CoresetWarning, Sketch, SketchSpec
from spark_coreset.paper import literal_coreset
from tests.paper.tables import PAPER_METHODS, Judge, sketch_of

EPSILON = 0.06
TIGHT = clusters(48, 3, 6, rows=8000)


@functools.cache
def tight_sketch(method):
    return sketch_of(TIGHT, SketchSpec(48, 3, 0, EPSILON, method, (0, TOP), 1))


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_few_tight_clusters_are_within_epsilon(method):
    coreset = tight_sketch(method).coreset()
    assert coreset.weights.sum() == pytest.approx(len(TIGHT))
    assert Judge(TIGHT, 3).worst_error(coreset) < EPSILON


def test_positive_gives_only_rows_and_its_literal_form_keeps_the_centres():
    rows = set(map(tuple, TIGHT))
    coreset, literal = tight_sketch("positive").coreset(), literal_coreset(tight_sketch("positive"))
    assert set(map(tuple, coreset.points)) == set(map(tuple, literal.points)) & rows
    assert min(coreset.weights.min(), literal.weights.min()) > 0
    assert literal.weights.sum() == pytest.approx(len(TIGHT))
    assert Judge(TIGHT, 3).worst_error(literal) > EPSILON


def test_signed_warns_with_the_cure_when_its_samples_are_too_lumpy():
    """A few rows carry most of the weight, and there are too many of them to be named as heavy."""
    rows = clusters(32, 50, 30, rows=6000)
    counts = np.where(np.arange(len(rows)) % 20, 1, 1000)
    sketch = sketch_of(rows, SketchSpec(32, 10, 0, 0.12, "signed", (0, TOP), 1), counts)
    with pytest.warns(CoresetWarning, match=r"off by about .* above epsilon=0.12.*'stratified'"):
        coreset = sketch.coreset()
    assert Judge(rows, 10, counts).worst_error(coreset) > 0.06


def test_the_default_method_has_no_literal_form():
    with pytest.raises(CoresetError, match="method='positive' or 'signed'"):
        literal_coreset(Sketch(SketchSpec(dim=2, k=1)))
