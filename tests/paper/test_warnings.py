"""The summaries that bypass `Sketch.coreset` give its warnings too."""

import numpy as np
import pytest

from spark_coreset import CoresetWarning, Sketch, SketchSpec
from spark_coreset.paper import heavy_cell_coreset, offline_coreset
from tests.paper.tables import PAPER_METHODS, paper_spec


def test_the_offline_construction_warns_of_coarse_rounding():
    rows = np.vstack([np.random.default_rng(0).normal(0.1, 1e-3, (500, 2)), [[9000, 9000]]])
    with pytest.warns(CoresetWarning, match="Rounding the rows"):
        offline_coreset(rows, SketchSpec(dim=2, k=2, bounds=(-1e4, 1e4)), size=90)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_heavy_cells_report_stray_deletes_and_leave_them_out(method):
    rng, sketch = np.random.default_rng(0), Sketch(paper_spec(method))
    sketch.insert(rng.integers(0, 200, (1500, 2)))
    sketch.delete(rng.integers(300, 500, (200, 2)))
    with pytest.warns(CoresetWarning, match="About 200 row"):
        assert heavy_cell_coreset(sketch).weights.sum() == pytest.approx(1500)
