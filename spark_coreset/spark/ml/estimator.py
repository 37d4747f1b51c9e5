"""k-median as an MLlib estimator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from pyspark import keyword_only
from pyspark.ml import Estimator
from pyspark.sql import DataFrame

from spark_coreset.errors import CoresetError
from spark_coreset.methods.layout import Bound
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spaces.metrics import Metric
from spark_coreset.spark.aggregate.dataframe import build_sketch
from spark_coreset.spark.ml.assignment import is_scalar
from spark_coreset.spark.ml.model import KMedianModel
from spark_coreset.spark.ml.params import KMedianParams, labelled_row, setter
from spark_coreset.spark.ml.persistence import Persistent
from spark_coreset.support.arguments import as_count
from spark_coreset.tables.roles import ColumnRoles

#: The params that are `SketchSpec`'s fields of the same name.
_SPEC_PARAMS = ("seed", "epsilon", "method", "bounds", "resolution", "dtype")


class KMedian(Estimator[KMedianModel], KMedianParams, Persistent):
    """Clusters a table, or a feed of its inserts and deletes, in one pass.

        model = KMedian(k=20, inputCols=["lat", "lon"], opCol="op").fit(changes)

    The features are `inputCols`, or else the vector or array column `featuresCol`.
    `explainParams()` describes every param.
    """

    _input_kwargs: dict[str, Any]

    @keyword_only
    def __init__(
        self,
        *,
        k: int = 2,
        featuresCol: str = "features",
        inputCols: Sequence[str] | None = None,
        opCol: str | None = None,
        weightCol: str | None = None,
        predictionCol: str = "prediction",
        distanceCol: str | None = None,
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
    ) -> None:
        super().__init__()
        self._set(**self._input_kwargs)

    def fitSketch(self, sketch: Sketch) -> KMedianModel:
        """Fits a model to a sketch that is already built, such as a store's or a sum of days.

        The sketch's spec stands in for the params that would have shaped it. Its column names,
        if it has any, are the default `inputCols`.
        """
        if not isinstance(sketch, Sketch):
            raise CoresetError(f"sketch is {sketch!r:.60}. Pass a Sketch, or a DataFrame to fit.")
        spec = sketch.spec
        params = self.copy()._set(maxK=spec.k, **{n: getattr(spec, n) for n in _SPEC_PARAMS})
        if not (self.isSet(self.inputCols) or self.isSet(self.featuresCol)):
            params._set(inputCols=spec.columns)
        return KMedianModel._solved(params, sketch.copy(), skipped=0)

    def setParams(self, **params: Any) -> KMedian:
        """Sets any of the constructor's params."""
        return self._set(**params)

    setK = setter("k")
    setMaxK = setter("maxK")
    setMetric = setter("metric")
    setSeed = setter("seed")
    setEpsilon = setter("epsilon")
    setMethod = setter("method")
    setBounds = setter("bounds")
    setResolution = setter("resolution")
    setDtype = setter("dtype")

    def _fit(self, dataset: DataFrame) -> KMedianModel:
        roles = self._roles(dataset, self.getOpCol(), self.getWeightCol())
        spec_for = self._spec_for(dataset, roles)
        Metric.parse(self.getMetric())  # before the pass, not after it
        built = build_sketch(dataset, spec_for, roles)
        return KMedianModel._solved(self, built.sketch, built.skipped)

    def _spec_for(self, df: DataFrame, roles: ColumnRoles) -> Callable[[int], SketchSpec]:
        """Makes the spec from the rows' width, which only the pass shows for arrays and vectors."""
        k, max_k = as_count(self.getK(), "k"), self.getMaxK()
        if max_k is not None and max_k < k:
            raise CoresetError(f"k={k} is above maxK={max_k}. Raise maxK, or leave it unset.")
        schema = df.schema
        kinds = [schema[name].dataType for name in roles.features]
        named = all(map(is_scalar, kinds))
        fields = {name: self.getOrDefault(name) for name in _SPEC_PARAMS}
        if fields["dtype"] is None:  # embeddings lose nothing in a sketch of half the size
            is_single = [kind.simpleString() for kind in kinds] == ["array<float>"]
            fields["dtype"] = "float32" if is_single else "float64"
        fields["bounds"] = fields["bounds"] and tuple(map(labelled_row, fields["bounds"]))
        fields.update(k=max_k or k, columns=roles.features if named else None)

        def spec_for(dim: int) -> SketchSpec:
            return SketchSpec(dim, **fields)

        if not named:  # tries the other fields now, at the only width that `bounds` allows
            spec_for(
                max(len(side) if isinstance(side, list) else 1 for side in self.getBounds() or [0])
            )
        return spec_for

    def __repr__(self) -> str:
        settings = (f"{param.name}={value!r:.120}" for param, value in self._paramMap.items())
        return f"KMedian({', '.join(settings)})"
