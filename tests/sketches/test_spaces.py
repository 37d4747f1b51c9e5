"""A sketch's grid follows its space, and `min_rows` and weight units leave its accuracy alone.

Seeds are fixed. A rare cluster is missed only if its cell shares slots with the crowd's at every
level, so a change of hashes should raise a false alarm in under 1 case in 20.
"""

import dataclasses

import numpy as np
import pytest

from spark_coreset import CoresetError, CoresetWarning, Sketch, SketchSpec, propose_grid
from spark_coreset.methods.storage import Storage
from spark_coreset.sketches.sketch import listing_of
from spark_coreset.sketches.spec import layout_of, space_of
from tests.tables import blobs, sketch_of, small_spec, true_cost

ROWS, RARE = 30_000, 6


def with_rare(crowd, middle, spread):
    return np.vstack([crowd, np.random.default_rng(0).normal(middle, spread, (RARE, len(middle)))])


def narrow_column():
    scale = np.array([1e9, 1, 1e-9])
    crowd = blobs(ROWS)
    return with_rare(crowd, crowd[0] + [0, 0, 3000], 1) * scale, {"scale": scale}


def around_the_pole():
    rng = np.random.default_rng(0)
    crowd = np.column_stack([90 - rng.rayleigh(0.002, ROWS), rng.uniform(-180, 180, ROWS)])
    return with_rare(crowd, [89.5, 180], 0.001), {"space": "haversine", "resolution": 1e-4}


def directions(dim=3, **fields):
    rng = np.random.default_rng(0)
    crowd = rng.normal(np.ones(dim), 0.05, (ROWS, dim))
    lengths = rng.lognormal(0, 20, (ROWS + RARE, 1))
    return with_rare(crowd, -np.ones(dim), 0.05) * lengths, {"space": "cosine", **fields}


TABLES = {
    "scale": narrow_column,
    "haversine": around_the_pole,
    "cosine": directions,
    "cosine, wide": lambda: directions(24),
    "cosine, int8": lambda: directions(24, dtype="int8"),
    "int8": lambda: (with_rare(blobs(ROWS), [3000, 0, 0], 1), {"dtype": "int8"}),
}


@pytest.mark.parametrize("min_rows", [None, ROWS])
@pytest.mark.parametrize("name", TABLES)
def test_a_rare_far_cluster_gets_its_weight(name, min_rows):
    rows, fields = TABLES[name]()
    spec = SketchSpec(dim=rows.shape[1], k=3, epsilon=0.05, min_rows=min_rows, **fields)
    coreset = sketch_of(spec, rows).coreset()
    assert 900 < len(coreset) < ROWS / 3
    is_rare = space_of(spec).nearest(coreset.points, rows[[0, -1]])[1] == 1
    assert coreset.weights[is_rare].sum() == pytest.approx(RARE, abs=1)


def test_the_grid_sees_the_globe_without_seams_or_much_stretch():
    spec, rng = SketchSpec(dim=2, k=1, space="haversine"), np.random.default_rng(0)
    here = np.column_stack([rng.uniform(-90, 90, 900), rng.uniform(-359, 359, 900)])
    there = np.clip(rng.normal(here, 0.1), [-90, -360], [90, 360])
    here[:3], there[:3] = (
        [[89.9, 0], [0, 179.9], [-89.9, 10]],
        [[89.9, 180], [0, -179.9], [-90, 77]],
    )
    places = Storage.of(layout_of(spec)).places
    seen = np.linalg.norm(places(here) - places(there), axis=1)
    embed = space_of(spec).embed
    stretch = seen / np.degrees(np.linalg.norm(embed(here) - embed(there), axis=1))
    assert 0.4 < stretch.min() < stretch.max() < 2


@pytest.mark.parametrize("method", ["stratified", "signed", "positive"])
def test_a_grid_in_the_users_units_works_with_a_scale(method):
    scale, plain = np.array([1e4, 1, 1e-4]), blobs(8000)
    grid = propose_grid(plain * scale)
    spec = SketchSpec(dim=3, k=5, epsilon=0.06, method=method, scale=scale, **grid)
    coreset, centers = sketch_of(spec, plain * scale).coreset(), plain[:12]
    assert coreset.cost(centers * scale) == pytest.approx(true_cost(plain, centers), rel=0.06)


@pytest.mark.parametrize("fields", [{"space": "cosine"}, {"dtype": "int8"}, {"min_rows": 10}])
def test_the_papers_methods_refuse_what_they_lack(fields):
    with pytest.raises(CoresetError, match=f"do not take {next(iter(fields))}.*'stratified'"):
        small_spec("signed", **fields)


def test_large_counts_are_calibrated_as_small_ones_are():
    rows = np.vstack([blobs(8000), 100 * blobs(40, seed=1)])
    whole, fine = (sketch_of(small_spec(), rows, count).coreset() for count in (1, 10**5))
    np.testing.assert_allclose(fine.weights / 10**5, whole.weights, rtol=1e-3)


def test_min_rows_makes_a_sketch_smaller():
    spec, rows = small_spec(epsilon=0.2, **propose_grid(blobs(1000))), blobs(ROWS)
    thin = dataclasses.replace(spec, min_rows=ROWS)
    assert len(sketch_of(thin, rows).to_bytes()) < 0.75 * len(sketch_of(spec, rows).to_bytes())
    assert thin.estimated_bytes(ROWS) < spec.estimated_bytes(ROWS)


def test_below_min_rows_the_coreset_is_smaller_and_warns():
    sketch = sketch_of(small_spec(min_rows=10**7, bounds=(-64, 64), resolution=8), blobs(3000))
    with pytest.warns(CoresetWarning, match="fewer than min_rows=10,000,000.*lower min_rows"):
        coreset = sketch.coreset()
    assert coreset.weights.sum() == pytest.approx(3000)
    assert 0 < len(coreset) < 3000


@pytest.mark.parametrize("rows", [1, 40])
def test_below_min_rows_a_table_that_comes_back_whole_needs_no_warning(rows):
    coreset = sketch_of(small_spec(min_rows=10**7), blobs(rows)).coreset()
    assert coreset.weights == pytest.approx(np.ones(rows))


def test_an_emptied_sketch_with_min_rows_has_an_empty_coreset():
    sketch = sketch_of(small_spec(min_rows=10**7), blobs(5000))
    sketch.delete(blobs(5000))
    assert len(sketch.coreset()) == 0
    assert sketch.to_bytes() == Sketch(sketch.spec).to_bytes()


@pytest.mark.parametrize("min_rows", [None, 10**7])
def test_a_small_difference_is_listed_whole(min_rows):
    """The grid is too coarse to part these rows, so under `min_rows` the heavy rows must."""
    spec = SketchSpec(dim=3, k=20, bounds=(-64, 64), resolution=64, min_rows=min_rows)
    rows, counts = blobs(200, seed=1), np.resize([1, -1, 5, -(10**5)], 200)
    before = sketch_of(spec, blobs(12_000))
    listing = listing_of(before + sketch_of(spec, rows, counts) - before)
    assert listing.whole
    assert dict(zip(map(tuple, listing.rows), listing.counts, strict=True)) == dict(
        zip(map(tuple, rows), counts, strict=True)
    )
