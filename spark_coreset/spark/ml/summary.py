"""What a model knows about the table that it was fitted to."""

from __future__ import annotations

from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np
from pyspark.sql import DataFrame

from spark_coreset.clustering.solution import Solution
from spark_coreset.display.html import facts_table
from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import quoted
from spark_coreset.support.arrays import Floats


@dataclass(frozen=True)
class Training:
    """The fitted DataFrame, and the model as it was then. Pickling drops both."""

    table: DataFrame | None = None
    model: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Training, ()  # a DataFrame cannot be pickled


@dataclass(frozen=True)
class KMedianSummary:
    """It comes from the sketch, so it takes no pass over the table, and is saved with the model.

    Attributes:
        k: The number of centres. It is below the k asked for if the table had fewer distinct rows.
        trainingCost: The centres' cost on the coreset. It is exact after `model.refine`.
        clusterSizes: Each cluster's weight, which is an estimate until `model.refine`. They add
            up to `numRows`, less any outliers, and are whole unless the weights are not.
        numRows: The exact net number of rows, counted by their weights.
        skippedRows: The invalid rows that the fit, and any updates since, left out.
        coresetSize: The number of points that were solved.
        numIter: The steps of the solver's last descent. A model saved in format 1 loads with 0.
        featuresCol: The model's param of this name, when it was fitted.
        predictionCol: Likewise.
    """

    k: int
    trainingCost: float
    clusterSizes: list[float]
    numRows: float
    skippedRows: int
    coresetSize: int
    numIter: int = field(default=0, compare=False)
    featuresCol: str = field(default="features", compare=False)
    predictionCol: str = field(default="prediction", compare=False)
    _training: InitVar[Training] = Training()

    def __post_init__(self, _training: Training) -> None:
        vars(self)["_training"] = _training

    @property
    def predictions(self) -> DataFrame:
        """The fitted DataFrame with its labels. It is lazy, so each action on it is a pass."""
        training: Training = vars(self).get("_training", Training())
        if training.table is None:
            raise CoresetError(
                "This model was loaded, updated or fitted to a sketch, so it has no DataFrame of "
                "its rows. Label the table with model.transform(table)."
            )
        return training.model.transform(training.table)

    @property
    def cluster(self) -> DataFrame:
        """The column of `predictions` that holds the labels."""
        return self.predictions.select(quoted(self.predictionCol))

    def _facts(self) -> dict[str, object]:
        return {
            "clusters": self.k,
            "rows" if isinstance(self.numRows, int) else "weight": self.numRows,
            "skipped rows": self.skippedRows,
            "estimated cost": self.trainingCost,
            "coreset points": self.coresetSize,
        }

    def _repr_html_(self) -> str:
        return facts_table("KMedianSummary", {**self._facts(), "cluster sizes": self.clusterSizes})


def cluster_sizes(solution: Solution, total: float, *, exact: bool = False) -> list[float]:
    """Whole numbers, where the table's `total` weight is one and exact sizes are too."""
    sizes = solution.sizes
    if not isinstance(total, int) or (exact and (sizes % 1).any()):
        return list(sizes.tolist())
    return whole_sizes(
        sizes, sizes.sum() if exact or solution.outlier_radius is not None else total
    )


def whole_sizes(weights: Floats, total: float) -> list[float]:
    """Shares out `total` rows in proportion to `weights`, each within a row of its share."""
    running = np.cumsum(weights)
    shares = running * (total / running[-1]) if running[-1] else running
    return list(np.diff(np.rint(shares), prepend=0).astype(np.int64).tolist())
