"""The default method's coreset tracks the table's cost, or says why it may not.

Seeds are fixed, so nothing here fails by chance. Over 20 other seeds, the errors on the blobs, the
wide table and the far clusters stayed under 1%, a third of the bound. A change of hashes should
thus raise a false alarm in well under 1 case in 20.
"""

import numpy as np
import pytest

from spark_coreset import CoresetWarning, SketchSpec, propose_grid
from tests.tables import blobs, sketch_of, true_cost

ROWS = 40_000


def far_clusters():
    rng = np.random.default_rng(1)
    far = np.repeat(rng.normal(0, 5000, (3, 3)), 12, axis=0) + rng.standard_normal((36, 3))
    return np.vstack([blobs(ROWS), far])


def half_one_row():
    points = blobs(ROWS)
    points[::2] = 0
    return points


def unevenly_repeated():
    shares = 1 / np.arange(1, ROWS + 1) ** 0.8
    return blobs(ROWS)[np.random.default_rng(2).choice(ROWS, 2 * ROWS, p=shares / shares.sum())]


TABLES = {
    "blobs": lambda: blobs(ROWS),
    "wide": lambda: blobs(ROWS // 2, 40),
    "far clusters": far_clusters,
    "half one row": half_one_row,
    "unevenly repeated": unevenly_repeated,
    "huge offset": lambda: blobs(ROWS) + 1e12,
    "constant column": lambda: np.column_stack([blobs(ROWS), np.full(ROWS, 1e15)]),
}


def worst_error(points, **fields):
    """Over a good solution, and that solution with each centre left out in turn."""
    coreset = sketch_of(SketchSpec(dim=points.shape[1], k=8, **fields), points).coreset()
    assert len(coreset.points) < len(points) / 2
    assert coreset.weights.min() > 0
    assert coreset.weights.sum() == pytest.approx(len(points))
    best = coreset.solve(8).centers
    queries = [best, *(np.delete(best, index, axis=0) for index in range(8))]
    return max(abs(coreset.cost(centers) / true_cost(points, centers) - 1) for centers in queries)


@pytest.mark.parametrize("name", TABLES)
def test_the_cost_is_within_epsilon(name):
    assert worst_error(TABLES[name]()) < 0.03


@pytest.mark.parametrize("scale", [1e-12, 1e15])
def test_an_extreme_scale_warns_and_the_named_setting_cures_it(scale):
    points = far_clusters() * scale
    with pytest.warns(CoresetWarning, match="`resolution` and `bounds`"):
        sketch_of(SketchSpec(dim=3, k=8), points).coreset()
    assert worst_error(points, **propose_grid(points)) < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_tiny_far_clusters_get_their_true_weight(seed):
    coreset = sketch_of(SketchSpec(dim=3, k=8, seed=seed), far_clusters()).coreset()
    assert coreset.solve(8).sizes[-3:] == pytest.approx([12, 12, 12], abs=0.25)


def test_a_resolution_that_hides_the_clusters_warns():
    with pytest.warns(CoresetWarning, match="largest source is the grid"):
        sketch_of(SketchSpec(dim=3, k=8, resolution=1e7), far_clusters()).coreset()


def test_rows_outside_the_proposed_bounds_still_count():
    assert worst_error(far_clusters(), **propose_grid(blobs(ROWS))) < 0.03


@pytest.mark.parametrize("k", [1, 20])
def test_two_thousand_distinct_rows_come_back_exactly(k):
    points, counts = blobs(2000), np.arange(1, 2001)
    sketch = sketch_of(SketchSpec(dim=3, k=k), np.vstack([points, blobs(ROWS, seed=1)]))
    sketch.update(points, counts - 1)
    sketch.delete(blobs(ROWS, seed=1))
    coreset = sketch.coreset()
    found = dict(zip(map(tuple, coreset.points), coreset.weights, strict=True))
    assert found == dict(zip(map(tuple, points), counts, strict=True))


def test_the_coreset_holds_only_real_rows():
    points = unevenly_repeated()
    coreset = sketch_of(SketchSpec(dim=3, k=8), points).coreset()
    assert set(map(tuple, coreset.points)) < set(map(tuple, points))
