import numpy as np
import pandas as pd
import pytest

from benchmarks.figure1 import gaussian_mixture
from spark_coreset import CoresetError, CoresetWarning, Sketch
from tests.paper.tables import PAPER_METHODS, Judge, noise, paper_spec, sketch_of

pytestmark = pytest.mark.parametrize("method", PAPER_METHODS)


def test_bounds_are_required(method):
    with pytest.raises(CoresetError, match=r"bounds=\(low, high\)"):
        paper_spec(method, bounds=None)


@pytest.mark.parametrize("resolution", [1e-20, 5000])
def test_a_resolution_that_does_not_suit_the_bounds(method, resolution):
    with pytest.raises(CoresetError, match="Change resolution or bounds"):
        paper_spec(method, resolution=resolution)


@pytest.mark.parametrize("rows", [10, 5000])
@pytest.mark.parametrize("change", [Sketch.insert, Sketch.delete])
def test_a_row_outside_the_bounds_is_refused_and_changes_nothing(method, rows, change):
    sketch = sketch_of(noise(rows), paper_spec(method, epsilon=0.3, columns=["lat", "lon"]))
    before = sketch.to_bytes()
    for value in (511.25, -1e-9):
        batch = pd.DataFrame(np.vstack([noise(rows), [3, value]]), columns=["lat", "lon"])
        with pytest.raises(CoresetError, match=rf"'lon' holds {value}.*\[0.0, 511.0\].*Widen"):
            change(sketch, batch)
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("rows", [10, 1000])
def test_rows_on_the_bounds_survive_rounding_to_float32(method, rows):
    points = np.vstack([[0.7, 0.7], [1.1, 1.1], 0.7 + noise(rows) / 1300])
    spec = paper_spec(method, dtype="float32", bounds=(0.7, 1.1), resolution=1e-9, epsilon=0.3)
    sketch = Sketch.from_bytes(sketch_of(points, spec).to_bytes())
    assert Judge(points, 2).worst_error(sketch.coreset()) < 0.2


def test_every_guess_fails_when_deletes_match_no_insert(method):
    sketch = sketch_of(noise(20_000), paper_spec(method, epsilon=0.3))
    sketch.delete(noise(19_990, seed=1))
    with pytest.raises(CoresetError, match=r"Every guess of OPT failed.*each delete.*epsilon"):
        sketch.coreset()


def test_stray_deletes_are_reported_and_left_out(method):
    rows = gaussian_mixture(1000)
    sketch = sketch_of(rows, paper_spec(method))
    sketch.update([[505, 4]], -200)
    with pytest.warns(CoresetWarning, match=r"200 row.*never inserted.*\[505.0, 4.0\]"):
        coreset = sketch.coreset()
    assert coreset.weights.sum() == pytest.approx(1000)
    assert Judge(rows, 5).worst_error(coreset) < 0.02
    with pytest.raises(CoresetError, match="never inserted"):
        sketch.coreset(strict=True)


def test_loose_bounds_with_the_default_resolution_give_a_warning(method):
    spec = paper_spec(method, bounds=(-1e7, 1e7), resolution=None, epsilon=0.3)
    with pytest.warns(CoresetWarning, match="smaller `resolution`"):
        sketch_of(gaussian_mixture(1000), spec).coreset()
