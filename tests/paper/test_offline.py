import numpy as np
import pandas as pd
import pytest

from benchmarks import figure1
from spark_coreset import Coreset, CoresetError, Sketch, SketchSpec
from spark_coreset.methods.paper.integer_grid import IntegerGrid
from spark_coreset.methods.paper.offline import OfflineConstruction, even_draws
from spark_coreset.methods.paper.telescope import weighted_centers
from spark_coreset.paper import heavy_cell_coreset, offline_coreset
from spark_coreset.sketches.spec import layout_of
from tests.paper.tables import Judge, best_centers, paper_spec, sketch_of

ROWS = figure1.gaussian_mixture(2000)


def test_section_5():
    rows = figure1.gaussian_mixture()
    truth = figure1.true_costs(rows)
    assert truth[17, 400] == pytest.approx(np.linalg.norm(rows - [17, 400], axis=1).sum())
    offline = offline_coreset(rows, figure1.grid_spec(seed=0), size=90)
    default = sketch_of(rows, SketchSpec(dim=2, k=1)).coreset(size=90)
    for coreset, limit in ((offline, 0.1), (default, 0.02)):
        assert 80 <= len(coreset) <= 90
        assert coreset.weights.sum() == pytest.approx(len(rows))
        assert np.abs(figure1.relative_errors(coreset, truth)).max() < limit


def test_equation_5_keeps_every_point_of_an_ordinary_table():
    coreset = offline_coreset(ROWS, paper_spec())
    distinct, counts = np.unique(ROWS, axis=0, return_counts=True)
    found = sorted(np.column_stack([coreset.points, coreset.weights]).tolist())
    assert found == np.column_stack([distinct, counts]).tolist()


def test_a_given_bi_criterion_solution_and_named_columns():
    frame, spec = pd.DataFrame(ROWS, columns=["x", "y"]), paper_spec(columns=["x", "y"])
    coreset = offline_coreset(frame[["y", "x"]], spec, 900, centers=frame[:20])
    assert len(coreset) <= 900
    assert coreset.columns == ("x", "y")
    assert Judge(ROWS, 5).worst_error(coreset) < 0.05


@pytest.mark.parametrize("even", [False, True])
def test_the_cost_is_unbiased(even):
    """The limit is four standard errors: a false alarm has chance below 1 in 5,000."""
    grid, rng, centers = IntegerGrid(layout_of(paper_spec())), np.random.default_rng(0), ROWS[:2]
    points, costs = grid.points(ROWS[:500]), []
    for _ in range(100):
        draws = even_draws(grid, points, rng) if even else rng.random(len(points))
        weights = OfflineConstruction(grid, points, centers, draws).weights(rate=0.7)
        costs.append(Coreset(*weighted_centers(grid, weights)).cost(centers))
    exact = Coreset(ROWS[:500], np.ones(500)).cost(centers)
    assert 0 < abs(np.mean(costs) - exact) < 4 * np.std(costs) / 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ROWS, paper_spec(), 3), "Raise size"),
        ((ROWS, paper_spec(), 0), "size is 0"),
        ((ROWS, SketchSpec(dim=2, k=1)), "need bounds"),
        ((ROWS, 5), "Pass a SketchSpec"),
        ((ROWS + 300, paper_spec()), "outside its bounds"),
        ((ROWS * np.nan, paper_spec()), "NaN"),
        ((ROWS[:0], paper_spec()), "no points"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(CoresetError, match=message):
        offline_coreset(*arguments)


def test_the_default_method_names_no_heavy_cells():
    with pytest.raises(CoresetError, match="method='positive'"):
        heavy_cell_coreset(Sketch(SketchSpec(dim=2, k=1)))


@pytest.mark.parametrize("metric", ["euclidean", 1])
def test_proposition_c9_keeps_every_point_with_its_own_chances(metric):
    found = offline_coreset(ROWS, paper_spec(), positive=True, rho=0.2, metric=metric)
    assert found == offline_coreset(ROWS, paper_spec())


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", np.inf])
@pytest.mark.parametrize("positive", [False, True])
def test_a_sized_coreset_tracks_its_metric(metric, positive):
    coreset = offline_coreset(ROWS, paper_spec(), 600, positive=positive, metric=metric)
    assert 500 < len(coreset) <= 600
    assert coreset.weights.sum() == pytest.approx(len(ROWS))
    assert (coreset.weights.min() > 0) == positive
    table = Coreset(ROWS, np.ones(len(ROWS)))
    for centers in (best_centers(table, 5, metric), ROWS[:5], ROWS[:1]):
        assert coreset.cost(centers, metric) == pytest.approx(table.cost(centers, metric), rel=0.03)


def test_a_smaller_rho_samples_more():
    """With one column, two levels and a huge cost, the paper's chance is below 1."""
    rows, spec = np.arange(40_000.0) % 2, paper_spec(dim=1, k=1, bounds=(0, 1), epsilon=0.49)
    weights = [offline_coreset(rows, spec, centers=[[9]], rho=rho).weights for rho in (0.4, 1e-300)]
    assert weights[0].tolist() != weights[1].tolist() == [20_000, 20_000]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rho": 0.7}, "rho is 0.7"), ({"metric": "sqeuclidean"}, "squared metric")],
)
def test_bad_options(options, message):
    with pytest.raises(CoresetError, match=message):
        offline_coreset(ROWS, paper_spec(), **options)
