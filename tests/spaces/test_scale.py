"""A measured scale is right, and the same to the last bit however the rows are split."""

import functools
import pickle
from fractions import Fraction

import numpy as np
import pytest

from spark_coreset import CoresetError
from spark_coreset.spaces.scale import SCALE_KINDS, ScaleSurvey


def survey(kind, rows, counts=1):
    measured = ScaleSurvey(kind)
    measured.add(rows, np.broadcast_to(counts, len(rows)))
    return measured


def scale(kind, rows, counts=1):
    return survey(kind, rows, counts).proposal()


def iqr(rows):
    return np.subtract(*np.percentile(rows, [75, 25], axis=0))


def awkward_columns(size, seed=0):
    rng = np.random.default_rng(seed)
    normal, wild = rng.normal(size=size), rng.random(size) < 0.2
    return np.column_stack(
        [
            normal,
            1e9 + normal,
            rng.lognormal(0, 3, size),
            rng.standard_cauchy(size) * 1e-30,
            rng.poisson(4, size),
            np.where(wild, rng.uniform(0, 2e9, size), 1e9 + normal),
            np.where(rng.random(size) < 0.4, 5, 5 + normal),
        ]
    )


@pytest.mark.parametrize("fractions", [0, 3])
@pytest.mark.parametrize("kind", SCALE_KINDS)
def test_neither_order_nor_partitioning_changes_a_bit(kind, fractions):
    rng = np.random.default_rng(1)
    rows, counts = awkward_columns(6000), rng.integers(1, 9, 6000).astype(float)
    counts[:fractions] += 0.1  # so that only some parts have any
    for parts in (2, 9):
        pieces = np.array_split(rng.permutation(len(rows)), parts)
        surveys = [survey(kind, rows[piece], counts[piece]) for piece in [*pieces, []]]
        total = functools.reduce(ScaleSurvey.absorb, surveys, ScaleSurvey(kind))
        assert total.proposal() == scale(kind, rows, counts)


@pytest.mark.parametrize("largest_count", [1, 2**20, 2**50])
def test_standard_is_the_exact_deviation(largest_count):
    rows, counts = awkward_columns(50), np.random.default_rng(0).integers(0, largest_count, 50) + 1
    for column, found in zip(rows.T, scale("standard", rows, counts), strict=True):
        pairs = list(zip(map(Fraction, column.tolist()), counts.tolist(), strict=True))
        mean = sum(x * count for x, count in pairs) / sum(counts.tolist())
        variance = sum((x - mean) ** 2 * count for x, count in pairs) / sum(counts.tolist())
        assert found == np.sqrt(float(variance))


@pytest.mark.parametrize("size", [2, 7, 1000])
def test_robust_is_exact_on_small_tables_and_counts_weights(size):
    rows, counts = awkward_columns(size)[:, :4], np.random.default_rng(0).integers(1, 5, size)
    repeated = rows.repeat(counts, axis=0)
    assert scale("robust", rows, counts) == scale("robust", repeated)
    assert scale("robust", repeated) == pytest.approx(iqr(repeated - rows[0]), rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", SCALE_KINDS)
def test_weights_may_be_tiny_fractions(kind):
    rows, counts = awkward_columns(5000)[:, :3], np.random.default_rng(0).integers(1, 9, 5000)
    assert scale(kind, rows, counts * 1e-12) == pytest.approx(scale(kind, rows, counts), rel=1e-3)


def test_robust_is_close_on_large_tables_in_bounded_memory():
    rows = awkward_columns(150_000)
    measured = survey("robust", rows)
    errors = np.abs(measured.proposal() / iqr(rows) - 1)
    assert errors[:5].max() < 0.02
    assert errors.max() < 0.1  # where the sample decides, this is five standard errors
    assert len(pickle.dumps(measured)) < 7 * 140_000


@pytest.mark.parametrize("kind", SCALE_KINDS)
def test_deleted_rows_do_not_count(kind):
    rows = awkward_columns(500)
    measured = survey(kind, np.vstack([rows, rows * 1e6])).absorb(survey(kind, rows * 1e6, -1))
    assert measured.proposal() == scale(kind, rows)


@pytest.mark.parametrize("size", [100, 60_000])
def test_constant_and_mostly_constant_columns(size):
    rng = np.random.default_rng(0)
    rare = np.where(rng.random(size) < 0.2, rng.normal(size=size), 0)
    rounded = rng.choice([0.3, 0.1 + 0.2], size)
    rows = np.column_stack([np.zeros(size), np.full(size, 1e9 + 0.1), rounded, rare, 5 + rare])
    for kind in SCALE_KINDS:
        assert scale(kind, rows) == pytest.approx([1, 1, 1, rare.std(), rare.std()])


def test_float32_rows_measure_as_their_values_do():
    rows = awkward_columns(100).astype(np.float32)
    for kind in SCALE_KINDS:
        assert scale(kind, rows) == scale(kind, rows.astype(np.float64))


def test_what_has_no_scale_is_refused():
    rows = np.array([[0.0], [0.0], [9.0]])
    with pytest.raises(CoresetError, match="'standard'"):
        ScaleSurvey("minmax")
    with pytest.raises(CoresetError, match="no valid row"):
        scale("robust", rows, [1, -1, 0])
    with pytest.raises(CoresetError, match="never insert"):
        scale("standard", rows, [1, 1, -1])
    with pytest.raises(CoresetError, match="lengths 1 and 2"):
        survey("standard", rows).absorb(survey("standard", np.ones((1, 2))))
