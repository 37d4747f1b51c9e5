"""k-median as an MLlib estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyspark import keyword_only
from pyspark.ml import Estimator
from pyspark.sql import DataFrame

from spark_coreset.clustering.request import OPTIONS
from spark_coreset.errors import CoresetError
from spark_coreset.methods.layout import Bound
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spark.ml.accessors import add_accessors, camel, setter
from spark_coreset.spark.ml.fitting import first_sketch, spec_params
from spark_coreset.spark.ml.model import KMedianModel
from spark_coreset.spark.ml.params import PARAM_NAMES
from spark_coreset.spark.ml.persistence import Persistent
from spark_coreset.support.keywords import with_keywords


class KMedian(Estimator[KMedianModel], Persistent):
    """Clusters a table, or a feed of its inserts and deletes, in one pass.

        model = KMedian(k=20, inputCols=["lat", "lon"], opCol="op").fit(changes)

    The features are `inputCols`, or else the vector or array column `featuresCol`.
    `explainParams()` describes every param. Those of MLlib's KMeans are all accepted.

    Raises:
        CoresetError: If a value has the wrong type. `fit` checks the rest before it reads a row.
    """

    _input_kwargs: dict[str, Any]

    @with_keywords(option._replace(name=camel(option.name)) for option in OPTIONS)
    @keyword_only
    def __init__(
        self,
        *,
        k: int | str = 2,
        featuresCol: str = "features",
        inputCols: Sequence[str] | None = None,
        opCol: str | None = None,
        weightCol: str | None = None,
        predictionCol: str = "prediction",
        distanceCol: str | None = None,
        nameCol: str | None = None,
        metric: str | float = "euclidean",
        handleInvalid: str = "error",
        strict: bool = False,
        keepSketch: bool = True,
        maxK: int | None = None,
        seed: int = SketchSpec.seed,
        epsilon: float = SketchSpec.epsilon,
        method: str = SketchSpec.method,
        bounds: tuple[Bound, Bound] | None = None,
        resolution: float | None = None,
        dtype: str | None = None,
        scale: Any = None,
        prepare: Any = None,
        columnWeights: Any = None,
        weightUnit: float | None = None,
        minRows: int | None = None,
        compact: bool = False,
        distanceMeasure: str = "euclidean",
        initMode: str = "k-means||",
        initSteps: int = 2,
        solver: str = "auto",
        maxBlockSizeInMB: float = 0.0,
        intermediateStorageLevel: str = "MEMORY_AND_DISK",
        **options: Any,
    ) -> None:
        super().__init__()
        self._set(**self._input_kwargs)

    def fitSketch(self, sketch: Sketch) -> KMedianModel:
        """Fits a model to a sketch that is already built, such as a sum of days.

        It solves afresh. For a store's own clusters, use `KMedianModel.fromSolution`.
        The sketch's spec stands in for the params that would have shaped it. Its column names,
        if it has any, are the default `inputCols`.

        Args:
            sketch: It is copied.

        Returns:
            A model in the sketch's own space and scale.

        Raises:
            CoresetError: If the sketch is empty, k is above its k, or the metric needs another
                space.
        """
        if not isinstance(sketch, Sketch):
            raise CoresetError(f"sketch is {sketch!r:.60}. Pass a Sketch, or a DataFrame to fit.")
        spec = sketch.spec
        params = self.copy()._set(**spec_params(spec))
        if not (self.isSet(self.inputCols) or self.isSet(self.featuresCol)):
            params._set(inputCols=spec.columns)
        return KMedianModel._solved(params, sketch.copy(), skipped=0)

    def setParams(self, **params: Any) -> KMedian:
        """Sets several params at once, or none if one is refused.

        Args:
            params: Any of the constructor's. None restores a default.

        Returns:
            This estimator.

        Raises:
            CoresetError: If a name is unknown, or a value has the wrong type.
        """
        return self._set(**params)

    def _fit(self, dataset: DataFrame) -> KMedianModel:
        built = first_sketch(self, dataset)
        return KMedianModel._solved(self, built.sketch, built.skipped, table=dataset)

    def __repr__(self) -> str:
        settings = (f"{param.name}={value!r:.120}" for param, value in self._paramMap.items())
        return f"KMedian({', '.join(settings)})"


add_accessors(KMedian, setter, (name for name in PARAM_NAMES if not name.endswith(("Col", "Cols"))))
