"""A row code has the error that it claims, and a coreset of codes takes that error off its costs.

Seeds are fixed. The bounds are at least four standard errors wide, so a change of hashes should
raise a false alarm in under 1 case in 100.
"""

import numpy as np
import pytest

from spark_coreset import Coreset, CoresetWarning, SketchSpec
from spark_coreset.primitives.residues import PRIME
from spark_coreset.spaces import codes
from spark_coreset.spaces.codes import RowCode
from spark_coreset.spaces.rotation import LARGEST, Rotation
from spark_coreset.spaces.space import Space
from spark_coreset.support.limits import MAX_COLUMNS
from tests.tables import blobs, sketch_of


def code_of(dim, dtype="int4", space="euclidean"):
    return RowCode(dim, dtype, Space(space), np.zeros(dim), seed=0)


def topics(rows, spread, dim=96, count=4):
    """Unit centres, and rows that are about `spread` from them."""
    rng = np.random.default_rng(0)
    centers = rng.standard_normal((count, dim))
    centers /= np.linalg.norm(centers, axis=1, keepdims=True)
    return centers, centers[np.arange(rows) % count] + rng.normal(0, spread / dim**0.5, (rows, dim))


@pytest.mark.parametrize("width", [8, 24, 768, MAX_COLUMNS])
def test_the_rotation_keeps_every_angle_and_does_not_overflow(width):
    rotation = Rotation(width, 0)
    rows = np.zeros((2, width), np.int32)
    rows[0, 0], rows[1] = 1, 1
    rotation.turn_back(rows)
    # The first row's signs are those that pile up in one column.
    rows = np.where(rows < 0, -LARGEST, LARGEST).astype(np.int32)
    before = rows.astype(np.int64)
    rotation.turn(rows)
    after = rows.astype(np.int64)
    np.testing.assert_array_equal(after @ after.T, before @ before.T * rotation.growth**2)


@pytest.mark.parametrize("dtype", ["int8", "int4"])
@pytest.mark.parametrize("dim", [3, 100, 768])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_error_is_as_large_as_estimated(dim, dtype, is_sparse):
    rng, code = np.random.default_rng(0), code_of(dim, dtype)
    rows = rng.standard_normal((30_000 // dim + 100, dim))
    rows *= rng.random(rows.shape) < (2 / dim if is_sparse else 1)
    words = code.encode(rows)
    points = code.decode(words)
    squares, claimed = ((points - rows) ** 2).sum(), code.blur(words, points).errors(points)
    assert squares == pytest.approx(claimed @ claimed, rel=0.08)
    assert squares / (rows**2).sum() < (0.02 if dtype == "int4" else 1e-4)
    assert not points[~rows.any(axis=1)].any()


def test_near_duplicates_err_independently():
    (center,), rows = topics(400, 0.001, count=1)
    code = code_of(len(center))
    points = code.decode(code.encode(rows))
    each = np.linalg.norm(points - center, axis=1).mean()
    assert np.linalg.norm(points.mean(axis=0) - center) < 1.5 * each / 20


@pytest.mark.parametrize("factor", [2.0**-1000, 3.0, 1e98])
def test_a_direction_has_one_code_at_any_length(factor):
    code, rows = code_of(21, space="cosine"), blobs(200, 21)
    np.testing.assert_array_equal(code.encode(rows * factor), code.encode(rows))


def test_a_code_does_not_depend_on_how_its_row_came():
    code, rows = code_of(21), blobs(3000, 21).astype(np.float32)
    words = code.encode(rows)
    np.testing.assert_array_equal(code.encode(np.asfortranarray(rows, np.float64)), words)
    np.testing.assert_array_equal(code.encode(rows[-1:]), words[-1:])


def test_a_word_of_top_levels_is_still_a_residue(monkeypatch):
    def top_levels(whole, dither, top_level):
        return np.full(whole.shape, top_level, np.uint8), np.ones(len(whole)), np.ones(len(whole))

    monkeypatch.setattr(codes, "_to_levels", top_levels)
    assert code_of(32).encode(np.ones((1, 32))).max() < PRIME


@pytest.mark.parametrize("rows", [800, 6000], ids=["plain", "tables"])
@pytest.mark.parametrize(
    ("space", "metric"),
    [
        ("cosine", None),
        ("cosine", "euclidean"),
        ("euclidean", None),
        ("euclidean", "sqeuclidean"),
        ("euclidean", "manhattan"),
    ],
)
def test_costs_are_corrected_for_the_code(space, metric, rows):
    centers, points = topics(rows, 0.2)
    spec = SketchSpec(dim=96, k=4, epsilon=0.06, space=space, dtype="int4")
    coreset = sketch_of(spec, points).coreset()
    true = Coreset(points, np.ones(rows), space=space).cost(centers, metric)
    uncorrected = Coreset(coreset.points, coreset.weights, space=space).cost(centers, metric)
    assert uncorrected > 1.1 * true
    assert coreset.cost(centers, metric) == pytest.approx(true, rel=0.02)
    low, high = coreset.cost_interval(centers, 0.9999, metric)
    assert 0.8 * true < low < true < high < 1.2 * true


def test_each_point_is_corrected_by_its_own_error_even_once_reduced():
    """Only the short rows are near a centre, and the long ones have 10,000 times their error."""
    centers, points = topics(400, 0.3, count=1)
    spec, far = SketchSpec(dim=96, k=2, dtype="int4"), 1e4 * topics(400, 1, count=1)[1]
    rows, counts = np.vstack([points, far]), np.repeat([10**9, 1], 400)
    coreset = sketch_of(spec, rows, counts).coreset()
    true = Coreset(rows, counts).cost(centers)
    assert coreset.cost(centers) == pytest.approx(true, rel=0.006)
    assert coreset.reduce(300).cost(centers) == pytest.approx(true, rel=0.015)


@pytest.mark.parametrize("size", [1e-60, 1, 1e60])
def test_points_come_back_in_the_users_units(size):
    rows, scale = blobs(50) * [1, 1e3, 1e-3] * size, (1, 1e3, 1e-3)
    points = sketch_of(SketchSpec(dim=3, k=1, dtype="int8", scale=scale), rows).coreset().points
    gaps = np.linalg.norm((points[:, None] - rows) / scale / size, axis=2)
    assert gaps.min(axis=0).max() < 0.3


def test_a_coarse_code_warns_and_each_named_cure_works():
    centers, points = topics(1000, 0.3)
    points, centers = points + 1000, centers + 1000
    with pytest.warns(CoresetWarning, match="'int8' is too coarse.*'float32'.*`bounds`"):
        sketch_of(SketchSpec(dim=96, k=4, dtype="int8"), points).coreset()
    true = Coreset(points, np.ones(1000)).cost(centers)
    for cure in ({"dtype": "float32"}, {"dtype": "int8", "bounds": (999, 1001)}):
        coreset = sketch_of(SketchSpec(dim=96, k=4, **cure), points).coreset()
        assert coreset.cost(centers) == pytest.approx(true, rel=0.002)


def test_tight_directions_need_more_bits():
    _, points = topics(1000, 0.03)
    with pytest.warns(CoresetWarning, match="'int4' is too coarse.*'int8'"):
        sketch_of(SketchSpec(dim=96, k=4, space="cosine", dtype="int4"), points).coreset()
    assert len(sketch_of(SketchSpec(dim=96, k=4, space="cosine", dtype="int8"), points).coreset())


def test_a_stray_delete_is_shown_decoded():
    sketch = sketch_of(SketchSpec(dim=3, k=1, dtype="int8"), blobs(50))
    sketch.delete([[550.0, 0, 0]])
    with pytest.warns(CoresetWarning, match=r"never inserted, such as \[5[45]\d\."):
        assert len(sketch.coreset()) == 50


def test_only_wide_rows_under_cosine_get_a_code_by_default():
    chosen = [Space("cosine").usual_dtype(dim) for dim in (63, 64, 255, 256)]
    assert chosen == ["float64", "int8", "int8", "int4"]
    assert Space("euclidean").usual_dtype(768) == "float64"
