"""The centres that `KMedian` found, as an MLlib model."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pyspark.ml import Model
from pyspark.sql import DataFrame

from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.matching import renumbered
from spark_coreset.clustering.request import OPTIONS, is_auto
from spark_coreset.clustering.solution import (
    Solution,
    cost_on,
    labelling,
    reading_of,
    refined_on,
    rules_for,
    shown_centers,
)
from spark_coreset.display.html import centers_table, facts_table
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.units import in_finer_unit
from spark_coreset.spark.exemplars import exemplars_on_spark
from spark_coreset.spark.labels import with_labels
from spark_coreset.spark.ml.accessors import camel
from spark_coreset.spark.ml.fitting import found_params, request_of_params
from spark_coreset.spark.ml.model_data import ModelData
from spark_coreset.spark.ml.params import KMedianParams
from spark_coreset.spark.ml.persistence import Persistent
from spark_coreset.spark.ml.summary import KMedianSummary, Training, cluster_sizes
from spark_coreset.spark.table import FrameTable
from spark_coreset.support.arrays import Floats
from spark_coreset.tables.names import Names, collapse_labels, column_names
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.weights import with_weight_unit

if TYPE_CHECKING:
    import pandas as pd

_SOLVER_PARAMS = {camel(option.name) for option in OPTIONS}


class KMedianModel(Model, Persistent):
    """Comes from `KMedian.fit`, `KMedianModel.fromSolution` or `KMedianModel.load`.

    Its centres never change: `update`, `solve` and `refine` return new models.
    """

    _training = Training()  # none, until `fit` gives one

    def __init__(self, solution: Solution, summary: KMedianSummary, sketch: Sketch | None) -> None:
        super().__init__()
        self._solution, self._summary, self._sketch = solution, summary, sketch

    @classmethod
    def fromSolution(cls, solution: Solution) -> KMedianModel:
        """Takes the clusters of a store, a file or another estimator to Spark. It runs no job.

        Args:
            solution: Such as `store.solution()` or `Solution.load(path)`.

        Returns:
            A model that labels rows exactly as the solution does, and reads the same columns. If
            those have no names, it reads `featuresCol`. It has no sketch, so it cannot be updated.

        Raises:
            CoresetError: If `solution` is not a `Solution`.
        """
        if not isinstance(solution, Solution):
            raise CoresetError(
                f"solution is {solution!r:.60}. Pass a Solution, such as store.solution()."
            )
        reading, sizes = reading_of(solution), solution.sizes.tolist()
        summary = KMedianSummary(len(sizes), solution.cost, sizes, sum(sizes), 0, 0)
        columns = solution.columns or reading.columns
        return cls(copy.deepcopy(solution), summary, None)._set(
            k=len(sizes),
            metric=solution.metric,
            scale=solution.scale,
            prepare=solution.prepare,
            inputCols=columns and list(collapse_labels(columns)),
            weightCol=reading.weight or None,
            keepSketch=False,
        )

    def clusterCenters(self) -> list[Floats]:
        """One array a cluster. `fit` numbers the clusters from the largest down."""
        return list(self._solution.centers.copy())

    @property
    def numFeatures(self) -> int:
        """The number of values in a row."""
        return shown_centers(self._solution).shape[1]

    @property
    def hasSummary(self) -> bool:
        """Always true: the summary is saved with the model."""
        return True

    @property
    def summary(self) -> KMedianSummary:
        """Sizes, cost and counts, which take no pass."""
        fitted = self._training.model or self
        return replace(
            self._summary,
            clusterSizes=list(self._summary.clusterSizes),
            numIter=self._solution.iterations,
            featuresCol=fitted.getFeaturesCol(),
            predictionCol=fitted.getPredictionCol(),
            _training=self._training,
        )

    @property
    def solution(self) -> Solution:
        """A copy of the centres with their space and scale, which labels rows with no Spark."""
        return replace(copy.deepcopy(self._solution), _reading=self._saved_reading())

    @property
    def sketch(self) -> Sketch:
        """A copy of the table's sketch."""
        return self._kept_sketch().copy()

    def coreset(self, size: int | None = None) -> Coreset:
        """The weighted points that were solved.

        Args:
            size: The most points to keep.

        Returns:
            A coreset, for plots, intervals and other questions.

        Raises:
            CoresetError: If the model kept no sketch.
        """
        return self._kept_sketch().coreset(size, strict=self.getStrict())

    def describe(self) -> pd.DataFrame:
        """Each cluster's share, radius and quartiles, as `Coreset.describe`. It reads no table."""
        return self.coreset().describe(self._solution)

    def predict(self, value: Any) -> int:
        """Labels one row.

        Args:
            value: A vector, a sequence of numbers, or a Row with their names.

        Returns:
            Its cluster, or −1 for an outlier.

        Raises:
            CoresetError: If it is not one valid row.
        """
        clusters = self._solution.predict(value)
        if len(clusters) != 1:
            raise CoresetError(
                f"predict takes one row of {self.numFeatures} number(s), and was given "
                f"{len(clusters):,} rows. For a table, use transform."
            )
        return int(clusters[0])

    def evaluate(self, dataset: DataFrame) -> float:
        """The exact cost of the centres on a table, in one pass.

        Args:
            dataset: Its `opCol` and `weightCol` count, if it has them.

        Returns:
            The sum of each row's weight times its distance. Outliers pay nothing.

        Raises:
            CoresetError: If a feature is missing, a row is invalid, or deletes outnumber inserts.
        """
        table = self._table(dataset)
        cost = cost_on(self._solution, table)
        table.tally.report(loudly=True)
        return cost

    def refine(self, dataset: DataFrame, steps: int = 1) -> KMedianModel:
        """Moves the centres by exact passes over the whole table, as `Solution.refine` does.

        A later `update` or `solve` starts again from the sketch.

        Args:
            dataset: The whole table, which is read `steps` + 1 times. As for `evaluate`.
            steps: How many times to move the centres. With 0 they are only measured.

        Returns:
            A model with the same cluster numbers, whose summary has exact sizes and cost.

        Raises:
            CoresetError: As `evaluate` does, or if the table is empty or changes between passes.
        """
        table = self._table(dataset)
        # A weight column that only an update named belongs to its changes, and not to the table.
        own = replace(self._solution, _reading=Reading(weight=self.getWeightCol()))
        solution = replace(refined_on(own, table, steps), _reading=self._solution._reading)
        table.tally.report(loudly=True)
        sizes = cluster_sizes(solution, self._summary.numRows, exact=True)
        summary = replace(self._summary, trainingCost=solution.cost, clusterSizes=sizes)
        return type(self)(solution, summary, self._sketch)._fitted(self, dataset)

    def exemplars(self, dataset: DataFrame, n: int = 1) -> DataFrame:
        """The rows that show each cluster best. It is lazy, and each action on it is a pass.

        Args:
            dataset: The table as it stands now, with any other columns, such as ids and names.
            n: How many rows to take from each cluster.

        Returns:
            The n whole rows nearest each centre, with `prediction` and `distance` added, ordered
            by those two. Ties go by the rows' values.

        Raises:
            CoresetError: If a feature is missing. An invalid row or a delete fails the action.
        """
        return exemplars_on_spark(self._table(dataset), self._solution, n)

    def update(
        self, changes: DataFrame, *, opCol: str | None = None, weightCol: str | None = None
    ) -> KMedianModel:
        """Applies inserts and deletes, and reads nothing else. The scale stays as it is.

        Args:
            changes: Inserts and deletes, with the model's feature columns.
            opCol: Stands in for the model's own, and is then used for later changes that have such
                a column, unless the model has its own. "" says that these changes have none.
            weightCol: Likewise.

        Returns:
            A model with the centres of a fresh fit, numbered to match this one's. With `slack`,
            they are this model's, moved no more than that takes.

        Raises:
            CoresetError: If the model kept no sketch, a row is invalid, or no row would remain.
        """
        kept = self._kept_sketch()
        own = self._reading()
        op, weight = (
            (own.op if opCol is None else opCol),
            own.weight if weightCol is None else weightCol,
        )
        table = self._table(changes, replace(own, op=op, weight=weight))

        def sketched(unit: float) -> Built:
            return table.sketch(replace(kept.spec, weight_unit=unit))

        unit = kept.spec.weight_unit
        is_settled = unit != 1 or self.isSet(self.weightUnit)
        built = with_weight_unit(sketched, unit if is_settled else None)
        sketch, finer = built.sketch, built.sketch.spec.weight_unit
        sketch += kept if finer == unit else in_finer_unit(kept, finer)
        learnt = Reading(op=opCol, weight=weightCol).remembered(self._solution._reading)
        earlier = replace(self._solution, _reading=learnt if learnt.op or learnt.weight else None)
        return self._solved(self, sketch, self._summary.skippedRows + built.skipped, earlier)

    def solve(
        self, k: int | str | None = None, metric: str | float | None = None, **params: Any
    ) -> KMedianModel:
        """Asks the sketch another question. It reads no table.

        Args:
            k: At most `maxK`, or "auto" to choose it.
            metric: Another distance in the same space.
            params: Any option of `Coreset.solve`, in camelCase. None restores a default.

        Returns:
            A model whose clusters are numbered to match this one's.

        Raises:
            CoresetError: If the model kept no sketch, or the sketch cannot answer.
        """
        sketch = self._kept_sketch()
        if fixed := sorted(params.keys() - _SOLVER_PARAMS):
            raise CoresetError(f"solve cannot change {', '.join(fixed)}. Fit a model again.")
        asked = {name: it for name, it in (("k", k), ("metric", metric)) if it is not None}
        changed = self.copy()._set(maxK=sketch.spec.k, **asked, **params)
        if not is_auto(k) and changed.getK() > sketch.spec.k:
            raise CoresetError(
                f"k={k} is above the k={sketch.spec.k} that this model's sketch was built for. "
                f"Fit it again with maxK={k}."
            )
        skipped, table = self._summary.skippedRows, self._training.table
        has_start = params.get("initialCenters") is not None
        return self._solved(changed, sketch, skipped, self._solution, table, renumber=not has_start)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        table = self._table(dataset, labelling(self._reading(), self._solution), counted=False)
        dataset, roles = table.df, table.roles
        taken, outputs = list(dataset.columns), ("predictionCol", "distanceCol", "nameCol")
        for param in outputs:
            if (name := self.getOrDefault(param)) and name in Names(taken):
                raise CoresetError(
                    f"Column {name!r} already exists. Drop it, or set {param} to another name."
                )
            taken.append(name or "")
        return with_labels(dataset, roles, self._solution, *map(self.getOrDefault, outputs))

    @classmethod
    def _solved(
        cls,
        params: KMedianParams,
        sketch: Sketch,
        skipped: int,
        earlier: Solution | None = None,
        table: DataFrame | None = None,
        *,
        renumber: bool = True,
    ) -> KMedianModel:
        if skipped and not sketch.count:
            raise CoresetError(
                f"The table is empty once {skipped:,} invalid row(s) are skipped. Give it at least "
                "one valid row."
            )
        coreset = sketch.coreset(strict=params.getStrict())
        request = request_of_params(params, coreset.columns)
        solution = coreset._solved(request.after(earlier.centers if earlier and renumber else None))
        if earlier is not None:
            solution = replace(solution, _reading=earlier._reading)
            solution, _ = renumbered(solution, earlier.centers if renumber else None)
        sizes = cluster_sizes(solution, sketch.count)
        summary = KMedianSummary(
            len(sizes), solution.cost, sizes, sketch.count, skipped, len(coreset)
        )
        found = found_params(params, sketch.spec, solution)
        model = cls(solution, summary, sketch if params.getKeepSketch() else None)
        return model._fitted(params.copy()._set(**found), table)

    def _fitted(self, params: KMedianParams, table: DataFrame | None) -> KMedianModel:
        # As in MLlib, a model shares its estimator's uid, so param maps apply to both.
        self._resetUid(params.uid)
        params._copyValues(self)
        self._training = Training(table, self.copy())
        return self

    def _saved_reading(self) -> Reading:
        """The params' columns, and what the solution has learnt besides."""
        own = self._reading()
        saved = replace(own, columns=None).or_else(self._solution._reading).remembered()
        return replace(saved, columns=own.columns)

    def _table(
        self, df: DataFrame, reading: Reading | None = None, *, counted: bool = True
    ) -> FrameTable:
        """By default, the op and weight columns count if the table has them."""
        if reading is None:
            reading = replace(self._reading(), op=None, weight=None).or_else(self._saved_reading())
        else:
            reading = reading.or_else(self._solution._reading)
        return FrameTable(df, rules_for(self._solution, counted=counted), reading, renamed=True)

    def _kept_sketch(self) -> Sketch:
        if self._sketch is None:
            raise CoresetError(
                "This model kept no sketch. Fit it again with keepSketch=True, or "
                "update the store that its solution came from."
            )
        return self._sketch

    def _data(self) -> ModelData:
        return ModelData(
            self._solution, self._summary, self._sketch if self.getKeepSketch() else None
        )

    def _oldest_format(self) -> int:
        return max(super()._oldest_format(), self._data().oldest_format())

    def _stored(self, version: int) -> tuple[dict[str, Any], bytes]:
        return self._data().stored(version)

    @classmethod
    def _restored(cls, facts: dict[str, Any], data: bytes) -> KMedianModel:
        return cls(*ModelData.restored(facts, data))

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
        centers = centers_table(shown_centers(solution), sizes, names, max_rows=20, max_columns=8)
        return facts_table("KMedianModel", facts) + centers
