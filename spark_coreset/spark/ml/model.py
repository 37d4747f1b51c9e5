"""The centres that `KMedian` found, as an MLlib model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyspark.ml import Model
from pyspark.sql import DataFrame

from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.matching import renumbered
from spark_coreset.clustering.solution import Solution
from spark_coreset.display.html import centers_table, facts_table
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.spark.aggregate.dataframe import build_sketch
from spark_coreset.spark.columns import names_of
from spark_coreset.spark.ml.assignment import assignment, exact_cost
from spark_coreset.spark.ml.params import KMedianParams
from spark_coreset.spark.ml.persistence import Persistent
from spark_coreset.spark.ml.summary import KMedianSummary, whole_sizes
from spark_coreset.support.arrays import Floats
from spark_coreset.tables.names import Names, column_names, in_order_of
from spark_coreset.tables.roles import ColumnRoles

_STORED_FLOAT = np.dtype("<f8")


class KMedianModel(Model, KMedianParams, Persistent):
    """Comes from `KMedian.fit` or `KMedianModel.load`.

    Its centres never change: `update` and `solve` return new models.
    """

    def __init__(self, solution: Solution, summary: KMedianSummary, sketch: Sketch | None) -> None:
        super().__init__()
        self._solution, self._summary, self._sketch = solution, summary, sketch

    def clusterCenters(self) -> list[Floats]:
        """One array a cluster. `fit` numbers the clusters from the largest down."""
        return list(self._solution.centers.copy())

    @property
    def numFeatures(self) -> int:
        return self._solution.centers.shape[1]

    @property
    def hasSummary(self) -> bool:
        return True

    @property
    def summary(self) -> KMedianSummary:
        return replace(self._summary, clusterSizes=list(self._summary.clusterSizes))

    @property
    def sketch(self) -> Sketch:
        """A copy of the table's sketch."""
        return self._kept_sketch().copy()

    def coreset(self, size: int | None = None) -> Coreset:
        """The weighted points that were solved, or at most `size` of them."""
        return self._kept_sketch().coreset(size, strict=self.getStrict())

    def predict(self, value: Any) -> int:
        """The cluster of one row: a vector, a sequence of numbers, or a Row with their names."""
        clusters = self._solution.predict(value)
        if len(clusters) != 1:
            raise CoresetError(
                f"predict takes one row of {self.numFeatures} number(s), and was given "
                f"{len(clusters):,} rows. For a table, use transform."
            )
        return int(clusters[0])

    def evaluate(self, dataset: DataFrame) -> float:
        """The exact cost of the centres on a table, in one pass.

        It honours `opCol` and `weightCol` if the table has those columns.
        """
        names = names_of(dataset)
        op, weight = (
            n if n and n in names else None for n in (self.getOpCol(), self.getWeightCol())
        )
        roles = self._roles(dataset, op, weight)
        cost, tally = exact_cost(dataset, roles, self._solution)
        if tally.removed > tally.added:
            raise CoresetError(
                f"The net count is negative ({tally.added - tally.removed:,} rows): more rows were "
                "deleted than inserted. Evaluate the whole table, and not a batch of its changes."
            )
        tally.report(loudly=True)
        return cost

    def update(
        self, changes: DataFrame, *, opCol: str | None = None, weightCol: str | None = None
    ) -> KMedianModel:
        """Returns the model of the table after `changes`, and reads nothing else.

        Its centres are those of a fresh fit, numbered to match this model's.

        Args:
            changes: Inserts and deletes, with the model's feature columns.
            opCol: Stands in for the model's own, for these changes. "" says that they have none.
            weightCol: Likewise.
        """
        kept = self._kept_sketch()
        roles = self._roles(
            changes,
            self.getOpCol() if opCol is None else opCol,
            self.getWeightCol() if weightCol is None else weightCol,
        )
        sketch, _, _, skipped = build_sketch(changes, kept.spec, roles)
        sketch += kept
        return self._solved(self, sketch, self._summary.skippedRows + skipped, self._solution)

    def solve(self, k: int | None = None, metric: str | float | None = None) -> KMedianModel:
        """Returns the model for another k, up to `maxK`, or another metric. It reads no table."""
        sketch = self._kept_sketch()
        params = self.copy()._set(
            k=self.getK() if k is None else k,
            metric=self.getMetric() if metric is None else metric,
            maxK=sketch.spec.k,
        )
        if params.getK() > sketch.spec.k:
            raise CoresetError(
                f"k={k} is above the k={sketch.spec.k} that this model's sketch was built for. "
                f"Fit it again with maxK={k}."
            )
        return self._solved(params, sketch, self._summary.skippedRows, self._solution)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        roles = self._roles(dataset, None, None, counted=False)
        assigned = assignment(dataset, roles, self._solution)
        # Tells later stages, such as an encoder, how many clusters there are.
        nominal = {"ml_attr": {"type": "nominal", "num_vals": self._summary.k}}
        taken, outputs = list(dataset.columns), []
        for field, param, metadata in [
            ("cluster", self.predictionCol, nominal),
            ("distance", self.distanceCol, {}),
        ]:
            if not (name := self.getOrDefault(param)):
                continue
            if name in Names(taken):
                raise CoresetError(
                    f"Column {name!r} already exists. Drop it, or set {param.name} to another name."
                )
            taken.append(name)
            outputs.append(assigned[field].alias(name, metadata=metadata))
        return dataset.select("*", *outputs)

    @classmethod
    def _solved(
        cls, params: KMedianParams, sketch: Sketch, skipped: int, earlier: Solution | None = None
    ) -> KMedianModel:
        if skipped and not sketch.count:
            raise CoresetError(
                f"The table is empty once {skipped:,} invalid row(s) are skipped. Give it at least "
                "one valid row."
            )
        coreset = sketch.coreset(strict=params.getStrict())
        solution = coreset.solve(params.getK(), params.getMetric())
        if earlier is not None:
            solution, _ = renumbered(solution, earlier.centers)
        sizes = whole_sizes(solution.sizes, sketch.count)
        summary = KMedianSummary(
            len(sizes), solution.cost, sizes, sketch.count, skipped, len(coreset)
        )
        model = cls(solution, summary, sketch if params.getKeepSketch() else None)
        # As in MLlib, a model shares its estimator's uid, so param maps apply to both.
        model._resetUid(params.uid)
        params._copyValues(model)
        return model

    def _kept_sketch(self) -> Sketch:
        if self._sketch is None:
            raise CoresetError("This model kept no sketch. Fit it again with keepSketch=True.")
        return self._sketch

    def _roles(
        self, df: DataFrame, op: str | None, weight: str | None, **options: Any
    ) -> ColumnRoles:
        """The fitted columns are matched by name, in whatever order `inputCols` now gives them."""
        roles = super()._roles(df, op, weight, **options)
        return replace(roles, features=in_order_of(self._solution.columns, roles.features))

    def _stored(self) -> tuple[dict[str, Any], bytes]:
        """The bytes are the centres, then the sketch if there is one."""
        solution, sketch = self._solution, self._sketch if self.getKeepSketch() else None
        facts = {
            "dim": self.numFeatures,
            "columns": solution.columns,
            "metric": solution.metric,
            "summary": vars(self._summary),
        }
        centers = solution.centers.astype(_STORED_FLOAT).tobytes()
        return facts, centers + (b"" if sketch is None else sketch.to_bytes())

    @classmethod
    def _restored(cls, facts: dict[str, Any], data: bytes) -> KMedianModel:
        summary = KMedianSummary(**facts["summary"])
        centers = np.frombuffer(data, _STORED_FLOAT, summary.k * facts["dim"])
        solution = Solution(
            centers.astype(np.float64).reshape(summary.k, -1),
            summary.trainingCost,
            np.array(summary.clusterSizes, np.float64),
            facts["metric"],
            facts["columns"] and tuple(facts["columns"]),
        )
        rest = memoryview(data)[centers.nbytes :]
        return cls(solution, summary, Sketch.from_bytes(rest) if rest else None)

    def __repr__(self) -> str:
        summary = self._summary
        return (
            f"KMedianModel(k={summary.k}, numFeatures={self.numFeatures}, rows={summary.numRows}, "
            f"cost={summary.trainingCost:.6g}, metric={self._solution.metric!r})"
        )

    def _repr_html_(self) -> str:
        solution = self._solution
        facts = {**self._summary._facts(), "metric": solution.metric}
        names = column_names(solution.columns, self.numFeatures)
        sizes = np.array(self._summary.clusterSizes, np.float64)
        centers = centers_table(solution.centers, sizes, names, max_rows=20, max_columns=8)
        return facts_table("KMedianModel", facts) + centers
