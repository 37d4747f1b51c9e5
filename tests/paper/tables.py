"""Tables like the paper's, and how far a coreset is from them."""

import numpy as np

from benchmarks.figure1 import DELTA
from spark_coreset import Coreset, Sketch, SketchSpec
from spark_coreset.methods.paper.integer_grid import Weighted

PAPER_METHODS = ["signed", "positive"]
_SOLVED = {}


def paper_spec(method="signed", k=5, seed=0, **changes):
    grid = {"dim": 2, "bounds": (0, DELTA - 1), "resolution": 1}
    return SketchSpec(k=k, seed=seed, method=method, **{**grid, **changes})


def sketch_of(rows, spec, counts=1):
    sketch = Sketch(spec)
    sketch.update(rows, counts)
    return sketch


def noise(rows, seed=0):
    return np.random.default_rng(seed).integers(0, DELTA, (rows, 2)).astype(float)


def cell_counts(grid, points, level):
    """|C| for every cell of the level that holds a point."""
    return grid.summed([Weighted(grid.cells(points, level), np.ones(len(points)))])


def best_centers(table, k, metric="euclidean"):
    """The centres of a whole table, against which many tests measure. Each is solved once."""
    key = table.points.shape, table.points.tobytes(), table.weights.tobytes(), k, metric
    if key not in _SOLVED:
        _SOLVED[key] = table.solve(k, metric).centers
    return _SOLVED[key].copy()


class Judge:
    """Tries the best centres, those less one, random rows and random places."""

    def __init__(self, rows, k, counts=1):
        distinct, index = np.unique(rows, axis=0, return_inverse=True)
        weights = np.bincount(index.ravel(), np.broadcast_to(counts, len(rows)))
        table, rng = Coreset(distinct, weights), np.random.default_rng(0)
        best = best_centers(table, k)
        trials = [best, *(np.delete(best, dropped, axis=0) for dropped in range(k) if k > 1)]
        trials += [rng.choice(rows, k) for _ in range(5)]
        trials += [rng.uniform(rows.min(axis=0), rows.max(axis=0), best.shape) for _ in range(5)]
        self._costs = [(centers, table.cost(centers)) for centers in trials]

    def worst_error(self, coreset):
        return max(abs(coreset.cost(centers) / cost - 1) for centers, cost in self._costs)
