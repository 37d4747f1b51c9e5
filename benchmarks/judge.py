"""Scores a coreset against the table that it stands for."""

from __future__ import annotations

import numpy as np

from spark_coreset import Coreset, Solution
from spark_coreset.clustering.solvers.solver import seeded
from spark_coreset.spaces.metrics import EUCLIDEAN


class Judge:
    """Finds a coreset's worst relative cost error over good, poor and hostile centres."""

    def __init__(self, rows: np.ndarray, k: int) -> None:
        self._table, rng = Coreset(rows, np.ones(len(rows)), k=k), np.random.default_rng(0)
        good = _fitted(self._table)
        trials = [good, *(rng.choice(rows, count) for count in (1, (k + 1) // 2, k))]
        self._trials = [(centers, self._table.cost(centers)) for centers in trials]
        # Dropping a centre exposes a wrong weight on its cluster. Only that cluster's rows move.
        owners, cost = Solution(good, 0, np.zeros(k)).predict(rows), self._trials[0][1]
        for dropped in np.unique(owners) if k > 1 else ():
            moved, rest = rows[owners == dropped], np.delete(good, dropped, axis=0)
            cluster = Coreset(moved, np.ones(len(moved)))
            self._trials.append((rest, cost + cluster.cost(rest) - cluster.cost(good)))

    def worst_error(self, coreset: Coreset) -> float:
        overfitted = _fitted(coreset)
        trials = [*self._trials, (overfitted, self._table.cost(overfitted))]
        return max(abs(coreset.cost(centers) / cost - 1) for centers, cost in trials)

    def excess(self, coreset: Coreset) -> float:
        """How much more its solution truly costs than once the whole table has moved it."""
        centers = coreset.solve().centers
        return self._table.cost(centers) / self._table.cost(_fitted(self._table, centers)) - 1


def _fitted(coreset: Coreset, start: np.ndarray | None = None) -> np.ndarray:
    kept, rng = coreset.weights > 0, np.random.default_rng(0)
    points, weights = coreset.points[kept], coreset.weights[kept]
    return seeded(points, weights, coreset.k, EUCLIDEAN, rng, start).centers
