"""The centres that a coreset was solved for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_coreset.display.html import centers_table, facts_table
from spark_coreset.spaces.metrics import nearest
from spark_coreset.support.arrays import Floats, Ints
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.frames import pandas_frame
from spark_coreset.tables.names import column_names
from spark_coreset.tables.read import Reading

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What `Coreset.solve` found.

    Attributes:
        centers: One row a cluster.
        cost: The centres' cost on the coreset, which estimates their cost on the table.
        sizes: The coreset's weight in each cluster, which estimates the cluster's rows.
        metric: The metric's name, or its p if it has none.
        columns: The columns' names, if they have any.
    """

    centers: Floats
    cost: float
    sizes: Floats
    metric: str | float = "euclidean"
    columns: tuple[str, ...] | None = None

    def predict(self, points: Any, *, handle_invalid: str = "error") -> Ints:
        """The number of each row's nearest centre, or −1 for an invalid row that is skipped."""
        rules = RowRules(self.centers.shape[1], self.columns, counted=False)
        labels = [np.empty(0, np.int64)]
        for block in Reading(points, rules, handle_invalid=handle_invalid):
            labels.append(np.full(len(block.kept), -1))
            labels[-1][block.kept] = nearest(block.rows, self.centers, self.metric)[1]
        return np.concatenate(labels)

    def to_pandas(self) -> pd.DataFrame:
        """One row a cluster, in order: its centre's columns, then `size`."""
        return pandas_frame(self.centers, self.columns, size=self.sizes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Solution):
            return NotImplemented
        return (
            (self.cost, self.metric, self.columns) == (other.cost, other.metric, other.columns)
            and np.array_equal(self.centers, other.centers)
            and np.array_equal(self.sizes, other.sizes)
        )

    def __repr__(self) -> str:
        k, dim = self.centers.shape
        return f"Solution(k={k}, dim={dim}, cost={self.cost:.6g}, metric={self.metric!r})"

    def _repr_html_(self) -> str:
        facts = {"clusters": len(self.centers), "cost": self.cost, "metric": self.metric}
        names = column_names(self.columns, self.centers.shape[1])
        centers = centers_table(self.centers, self.sizes, names, max_rows=20, max_columns=8)
        return facts_table("Solution", facts) + centers
