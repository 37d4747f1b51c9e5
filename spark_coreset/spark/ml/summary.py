"""What a model knows about the table that it was fitted to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.display.html import facts_table
from spark_coreset.support.arrays import Floats


@dataclass(frozen=True)
class KMedianSummary:
    """It comes from the sketch, so it takes no pass over the table, and is saved with the model.

    Attributes:
        k: The number of centres. It is below the k asked for if the table had fewer distinct rows.
        trainingCost: The centres' cost on the coreset. `model.evaluate` gives the exact one.
        clusterSizes: Estimates of the rows in each cluster. They add up to `numRows`.
        numRows: The exact net number of rows, counted by their weights.
        skippedRows: The invalid rows that the fit, and any updates since, left out.
        coresetSize: The number of points that were solved.
    """

    k: int
    trainingCost: float
    clusterSizes: list[int]
    numRows: int
    skippedRows: int
    coresetSize: int

    def _facts(self) -> dict[str, object]:
        return {
            "clusters": self.k,
            "rows": self.numRows,
            "skipped rows": self.skippedRows,
            "estimated cost": self.trainingCost,
            "coreset points": self.coresetSize,
        }

    def _repr_html_(self) -> str:
        return facts_table("KMedianSummary", {**self._facts(), "cluster sizes": self.clusterSizes})


def whole_sizes(weights: Floats, total: int) -> list[int]:
    """Shares out `total` rows in proportion to `weights`, each within a row of its share."""
    running = np.cumsum(weights)
    return np.diff(np.rint(running * (total / running[-1])), prepend=0).astype(np.int64).tolist()
