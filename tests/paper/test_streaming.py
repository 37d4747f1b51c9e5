"""What is particular to the signed and positive methods. The core's tests have the laws."""

import functools

import numpy as np
import pytest

from benchmarks.figure1 import ROWS, gaussian_mixture
from spark_coreset import Coreset, CoresetError, CoresetWarning, Sketch, SketchSpec
from spark_coreset.paper import heavy_cell_coreset
from spark_coreset.support.compiled import KERNELS_VARIABLE
from tests.paper.tables import PAPER_METHODS, Judge, best_centers, noise, paper_spec, sketch_of

pytestmark = pytest.mark.parametrize("method", PAPER_METHODS)
EPSILON = SketchSpec.epsilon
MIXTURE = gaussian_mixture(10_000)


def check(coreset, method, count):
    assert len(coreset) <= 5000
    assert coreset.weights.sum() == pytest.approx(count)
    assert method == "signed" or coreset.weights.min() > 0


@functools.cache
def tallied(rows, seed):
    """A mixture's distinct rows and their counts, which sketch alike and three times as fast."""
    return np.unique(gaussian_mixture(rows, seed), axis=0, return_counts=True)


@pytest.mark.parametrize(
    ("k", "seeds"), [(5, 1), *(pytest.param(k, 10, marks=pytest.mark.slow) for k in (1, 5))]
)
def test_the_papers_data_under_churn(method, k, seeds):
    """Seeds are fixed. Errors are near 1%, so under one other seed in 100 would pass ε."""
    (rows, counts), (others, other_counts) = tallied(ROWS, 0), tallied(3 * ROWS, 1)
    judge, errors = Judge(rows, k, counts), []
    for seed in range(seeds):
        sketch = sketch_of(others, paper_spec(method, k, seed), other_counts)
        sketch.update(rows, counts)
        sketch.update(others, -other_counts)
        coreset = sketch.coreset()
        check(coreset, method, ROWS)
        errors.append(judge.worst_error(coreset))
    assert max(errors) < EPSILON


@pytest.mark.parametrize("repeats", ["one row", "power law", "all rows"])
def test_repeated_rows(method, repeats):
    counts = {
        "one row": np.append(10_000, np.ones(9999, int)),
        "power law": np.random.default_rng(0).zipf(1.7, 10_000),
        "all rows": np.full(10_000, 10**9),
    }[repeats]
    coreset = sketch_of(MIXTURE, paper_spec(method), counts).coreset()
    check(coreset, method, counts.sum())
    assert Judge(MIXTURE, 5, counts).worst_error(coreset) < EPSILON


def test_a_small_table_comes_back_unrounded_even_after_churn(method):
    rows = np.random.default_rng(0).uniform(0, 511, (300, 2))
    sketch = sketch_of(np.vstack([rows, noise(5000)]), paper_spec(method))
    sketch.delete(noise(5000))
    assert sketch.to_bytes() == sketch_of(rows, sketch.spec).to_bytes()
    assert sorted(sketch.coreset().points.tolist()) == sorted(rows.tolist())


def test_the_smallest_guess_keeps_every_point_that_fits(method):
    rows, counts = np.unique(noise(900), axis=0, return_counts=True)
    coreset = sketch_of(rows + 0.3 * (rows < 511), paper_spec(method), counts).coreset()
    found = sorted(np.column_stack([coreset.points, coreset.weights]).tolist())
    assert found == np.column_stack([rows, counts]).tolist()


def test_results_are_in_the_users_units(method):
    """The third column is constant, and the resolution is the default."""
    rows = np.column_stack([MIXTURE * 1e-6 + [40, -74], np.full(len(MIXTURE), 7.0)])
    low, high = rows.min(axis=0), rows.max(axis=0)
    spec = paper_spec(method, dim=3, bounds=(low, high), resolution=None)
    coreset = sketch_of(rows, spec).coreset()
    assert ((low <= coreset.points) & (coreset.points <= high)).all()
    assert Judge(rows, 5).worst_error(coreset) < EPSILON


def test_any_lp_metric_and_centres_off_the_grid(method):
    coreset = sketch_of(MIXTURE, paper_spec(method)).coreset()
    centers = np.array([[250.25, 330.5], [101.7, 99.1], [-40.0, 600.0]])
    for p in (1, 1.5, 2, 4):
        exact = np.linalg.norm(MIXTURE[:, None] - centers, p, axis=2).min(axis=1).sum()
        assert coreset.cost(centers, p) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("metric", ["euclidean", 3])
def test_solving_is_as_good_as_on_the_rows(method, metric):
    coreset = sketch_of(MIXTURE, paper_spec(method, k=2, epsilon=0.2)).coreset()
    if method == "signed":
        with pytest.warns(CoresetWarning, match="first moved"):
            centers = coreset.solve(metric=metric).centers
    else:
        centers = coreset.solve(metric=metric).centers
    table = Coreset(MIXTURE, np.ones(len(MIXTURE)))
    reference = best_centers(table, 2, metric)
    assert table.cost(centers, metric) < 1.02 * table.cost(reference, metric)


@pytest.mark.parametrize(("dim", "dtype"), [(2, "float64"), (23, "float32")])
def test_the_twins_give_the_compiled_loops_bytes(method, dim, dtype, monkeypatch):
    rng = np.random.default_rng(0)
    rows, counts = rng.uniform(-1, 1, (1500, dim)), rng.choice([1, 1, -1, 5, 2**40], 1500)
    rows[:100] = rng.integers(-16, 17, (100, dim)) / 16  # ties in rounding, and both bounds
    spec = paper_spec(method, dim=dim, dtype=dtype, epsilon=0.3, bounds=(-1, 1), resolution=1 / 8)
    stored = []
    for kernels in ("numpy", "numba"):
        monkeypatch.setenv(KERNELS_VARIABLE, kernels)
        stored.append(sketch_of(rows, spec, counts).to_bytes())
    assert stored[0] == stored[1]


def test_the_estimate_of_size_covers_the_stored_size(method):
    sketch = sketch_of(noise(20_000), paper_spec(method, epsilon=0.1))
    assert 1 < sketch.spec.estimated_bytes(20_000) / len(sketch.to_bytes()) < 10


def test_heavy_cells_alone_are_a_coarse_summary(method):
    sketch = sketch_of(MIXTURE, paper_spec(method))
    coarse = heavy_cell_coreset(sketch)
    check(coarse, "positive", len(MIXTURE))
    assert len(coarse) < 400
    assert Judge(MIXTURE, 5).worst_error(coarse) < 0.1

    small = sketch_of(MIXTURE[:50], sketch.spec)
    assert heavy_cell_coreset(small) == small.coreset()
    assert len(heavy_cell_coreset(Sketch(sketch.spec))) == 0


def test_there_is_no_cost_interval(method):
    coreset = sketch_of(MIXTURE, paper_spec(method, epsilon=0.3)).coreset()
    with pytest.raises(CoresetError, match="method='stratified'"):
        coreset.cost_interval([[0, 0]])
