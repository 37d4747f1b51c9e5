"""A cost is within epsilon, or one warning names the largest source and a cure that works.

Seeds are fixed, so nothing here fails by chance. `benchmarks/budget.py` measures the rates.
"""

import dataclasses
import math
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from spark_coreset import (
    Coreset,
    CoresetError,
    CoresetWarning,
    ErrorBudget,
    Sketch,
    SketchSpec,
    propose_grid,
    propose_spec,
)
from spark_coreset.clustering.budget import saved
from spark_coreset.clustering.noise import SamplingNoise, UnknownNoise
from spark_coreset.clustering.solvers.bulk.clusters import two_nearest
from spark_coreset.methods.stratified.coverage import weight_variances
from tests.tables import blobs, sketch_of

ROWS = 20_000
RNG = np.random.default_rng(0)
NANOSECONDS = (np.where(np.arange(ROWS) < 6, 1e18, 1.7e18) + RNG.normal(0, 1e13, ROWS))[:, None]
SECONDS = 1.7e9 + RNG.integers(0, 5, (900, 1)) * 170 + RNG.normal(0, 3, (900, 1))
EMBEDDINGS = RNG.normal(0, 2, (5, 256))[np.arange(600) % 5] + RNG.normal(size=(600, 256))
REPEATS = np.where(np.arange(600) < 3, 20_000, 1)
LIGHT_AND_FAR = np.vstack([blobs(900), blobs(30) + 1e9]), np.repeat([1, 1.4e-4], [900, 30])
#: By source: rows, weights and the spec's fields, then the warning's words and the cure.
AWKWARD = {
    "grid": (NANOSECONDS, 1, {}, "the grid.*propose_grid", lambda _: propose_grid(NANOSECONDS)),
    "float32": (
        *(SECONDS, 1, {"dtype": "float32"}),
        *("rounding.*dtype='float64'", lambda _: {"dtype": "float64"}),
    ),
    "code": (
        *(EMBEDDINGS, REPEATS, {"dtype": "int4", "space": "cosine"}),
        *("rounding.*dtype='float32'", lambda _: {"dtype": "float32"}),
    ),
    "weight unit": (
        *(*LIGHT_AND_FAR, {"weight_unit": 1e-4}),
        *("light rows.*smaller weight_unit", lambda _: {"weight_unit": 1e-7}),
    ),
    "sampling": (
        *(blobs(100_000, 8), np.where(np.arange(100_000) < 2000, 10_000, 1), {}),
        *("sampling.*with epsilon=", lambda text: {"epsilon": float(text.split("=")[-1][:-1])}),
    ),
}


def worst_error(coreset, rows, weights):
    table = Coreset(rows, np.broadcast_to(weights, len(rows)), space=coreset.space)
    best = coreset.solve().centers
    trials = best, best[1:], best[:-1], rows[-5:]
    return max(abs(coreset.cost(centers) / table.cost(centers) - 1) for centers in trials)


@pytest.mark.parametrize("name", AWKWARD)
def test_one_warning_names_the_source_and_its_cure_works(name):
    rows, weights, fields, words, cure = AWKWARD[name]
    spec = SketchSpec(dim=rows.shape[1], k=5, **fields)
    with pytest.warns(CoresetWarning, match=f"largest source is .*{words}") as caught:
        error = worst_error(sketch_of(spec, rows, weights).coreset(), rows, weights)
    assert len(caught) == 1
    assert error > spec.epsilon or name in ("grid", "sampling")  # those depend on luck

    cured = dataclasses.replace(spec, **cure(str(caught[0].message)))
    with warnings.catch_warnings():
        if name == "sampling":  # it may still miss the lower epsilon
            warnings.simplefilter("ignore")
        assert worst_error(sketch_of(cured, rows, weights).coreset(), rows, weights) < spec.epsilon


@pytest.mark.parametrize(
    "fields",
    [{"dtype": "float32"}, {"weight_unit": 0.5}, {"bounds": (-64, 64), "resolution": 16}],
    ids=str,
)
def test_an_ordinary_table_gets_no_warning(fields):
    coreset = sketch_of(SketchSpec(dim=3, k=5, **fields), blobs(ROWS)).coreset()
    assert worst_error(coreset, blobs(ROWS), 1) < 0.03
    assert 0 < coreset.error_budget().total < 0.03


def test_a_solve_warns_if_its_own_distance_is_the_uncertain_one():
    rows = np.c_[blobs(ROWS), np.random.default_rng(0).standard_t(2.2, (ROWS, 5))]
    coreset = sketch_of(SketchSpec(dim=8, k=3, resolution=1e3), rows).coreset()
    with pytest.warns(CoresetWarning, match="Costs may be off"):
        coreset.solve(metric="sqeuclidean")


def test_an_exact_table_has_no_error():
    coreset = sketch_of(SketchSpec(dim=3, k=5), blobs(100)).coreset()
    assert coreset.error_budget() == coreset.error_budget(coreset.solve()) == ErrorBudget()
    assert re.search("estimated error.*none", coreset._repr_html_(), re.DOTALL)


def test_a_reduction_is_a_source():
    sketch = sketch_of(SketchSpec(dim=3, k=5), blobs(1000))
    assert 0 < sketch.coreset(300).error_budget().reduction < 0.03
    with pytest.warns(CoresetWarning, match="the reduction.*larger size"):
        sketch.coreset(2)  # too few for its five clusters


def test_a_method_with_no_variance_estimate_has_no_budget():
    signed = Coreset(np.eye(2), [1, 1], noise=UnknownNoise("signed"))
    assert "unknown" in signed._repr_html_()
    with pytest.raises(CoresetError, match="error budget"):
        signed.error_budget()


def test_an_interval_allows_for_the_fit_only_of_fitted_centres():
    rows = blobs(ROWS, 8)
    ours, other = (sketch_of(SketchSpec(8, 20, seed, 0.1), rows).coreset() for seed in (0, 1))
    reaches = []
    for centers in (ours.solve().centers, other.solve().centers):
        low, high = ours.cost_interval(centers, 0.999)
        assert low < Coreset(rows, np.ones(ROWS)).cost(centers) < high
        reaches.append((low + high) / 2 / ours.cost(centers) - 1)
    assert reaches[0] > 0.02 > 0.002 > reaches[1]


@pytest.mark.filterwarnings("ignore:Costs may be off")
@pytest.mark.parametrize("name", ["grid", "float32", "code", "weight unit"])
def test_an_interval_allows_for_each_source(name):
    rows, weights, fields, *_ = AWKWARD[name]
    coreset = sketch_of(SketchSpec(dim=rows.shape[1], k=5, **fields), rows, weights).coreset()
    table = Coreset(rows, np.broadcast_to(weights, len(rows)), space=coreset.space)
    best = coreset.solve().centers
    for centers in (best, best[:-1]):
        low, high = coreset.cost_interval(centers)
        assert low <= table.cost(centers) <= high


@pytest.mark.parametrize("k", [1, 7])
@pytest.mark.parametrize(("spread", "offset", "unit"), [(1, 0, 1), (1e5, 1e9, 1), (1, 0, 1e30)])
def test_one_rough_pass_finds_what_measuring_every_distance_does(k, spread, offset, unit):
    rng = np.random.default_rng(0)
    places = offset + rng.normal(0, spread, (4, 8))
    points = (places[np.arange(900) % 4] + rng.normal(size=(900, 8))) * unit
    table = ((points[:, None] - points[: k + 3]) ** 2).sum(axis=2)
    ranked = np.sort(table[:, :k])
    squares, owners = two_nearest(points, points[:k], points[k : k + 3])
    expected = ranked[:, 0], ranked[:, min(k - 1, 1)], table[:, k:].min(axis=1)
    np.testing.assert_allclose(squares, expected, rtol=1e-3)
    assert (owners == table[:, :k].argmin(axis=1)).all()


def test_a_count_of_the_parent_pins_down_the_sum_of_its_groups():
    groups, far = np.array([1, 2, 3]), np.array([10.0, 10, 0])
    loose = SamplingNoise(np.ones(3), groups, np.array([0, 8.0, 8, 8]), np.full(4, -1))
    nested = dataclasses.replace(loose, parents=np.array([-1, 0, 0, -1]))
    assert loose.cost_variance(far) == pytest.approx(10**2 / (1 / 16 + 1 / 8))
    assert nested.cost_variance(far) == 0


def test_heavy_rows_that_the_sample_missed_are_noticed():
    counts, chances = np.ones(100, np.int64), np.full(100, 0.01)
    assert weight_variances(counts, chances, 11_000).sum() == pytest.approx(990_000)
    assert math.sqrt(weight_variances(counts, chances, 1e6).sum()) > 0.98e6


def test_uneven_weights_in_many_columns_do_not_lower_the_cost():
    """Sharing lumps among neighbours put this cost 4% low. Its standard error is about 0.5%."""
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(ROWS, 16)), np.ceil(rng.lognormal(2, 1.3, ROWS))
    coreset = sketch_of(SketchSpec(dim=16, k=5), rows, weights).coreset()
    true = weights @ (rows**2).sum(axis=1)
    assert coreset.cost(np.zeros((1, 16)), "sqeuclidean") == pytest.approx(true, rel=0.02)


def test_what_the_budget_needs_survives_saving():
    coreset = sketch_of(SketchSpec(3, 3, epsilon=0.1, weight_unit=1e-3), blobs(3000)).coreset()
    text, centers = saved.to_json(coreset._noise, coreset._origin), blobs(3)
    noise, origin = saved.from_json(text, len(coreset))
    again = Coreset(coreset.points, coreset.weights, k=3, noise=noise)
    again._origin = origin
    for copy in (again, pickle.loads(pickle.dumps(coreset))):
        assert copy.error_budget() == coreset.error_budget()
        assert copy.cost_interval(centers) == coreset.cost_interval(centers)
    with pytest.raises(ValueError, match="not those"):
        saved.from_json(text, len(coreset) - 1)


def test_the_total_is_that_of_independent_sources():
    budget = ErrorBudget(sampling=0.03, weight_unit=0.04)
    assert str(budget) == "about 5.0%, most of it from weight unit"
    assert str(ErrorBudget(grid=math.inf)) == "100% or more, most of it from grid"


def test_a_proposed_spec_leaves_a_default_only_where_it_would_miss():
    spec = propose_spec(NANOSECONDS, k=5)
    assert worst_error(sketch_of(spec, NANOSECONDS).coreset(), NANOSECONDS, 1) < 0.03
    assert propose_spec(blobs(ROWS), k=5) == SketchSpec(dim=3, k=5)

    frame = pd.DataFrame({"v": list(EMBEDDINGS), "w": REPEATS})
    asked = {"k": 5, "columns": "v", "metric": "cosine"}
    assert propose_spec(frame, weight="w", **asked).dtype == "float32"
    assert propose_spec(frame, **asked).dtype == "int4"
    assert propose_spec(frame, weight="w", dtype="int4", **asked).dtype == "int4"


def test_a_few_far_rows_in_a_heavy_cluster_raise_no_alarm():
    """They are all kept, so the centre's fit to the rest of its cluster gains nothing from them."""
    rng = np.random.default_rng(0)
    rows = np.vstack([rng.normal(size=(60_000, 2)), rng.normal(size=(20, 2)) * 1e7])
    weights = np.append(rng.lognormal(0, 2, 60_000).round() + 1, np.ones(20))
    sketch = Sketch(SketchSpec(dim=2, k=1))
    sketch.update(rows, weights)
    coreset = sketch.coreset()
    solution = coreset.solve()
    assert solution.cost == pytest.approx(weights @ solution.distances(rows), rel=1e-3)
    assert coreset.error_budget(solution).fit < 1e-5
