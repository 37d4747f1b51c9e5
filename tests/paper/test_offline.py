import numpy as np
import pandas as pd
import pytest

from benchmarks import figure1
from spark_coreset import Coreset, CoresetError, Sketch, SketchSpec
from spark_coreset.methods.paper.integer_grid import IntegerGrid
from spark_coreset.methods.paper.offline import OfflineConstruction, even_draws
from spark_coreset.methods.paper.telescope import weighted_centers
from spark_coreset.paper import heavy_cell_coreset, offline_coreset
from tests.paper.tables import Judge, paper_spec, sketch_of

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
    grid, rng, centers = IntegerGrid(paper_spec()), np.random.default_rng(0), ROWS[:2]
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
