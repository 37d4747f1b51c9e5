"""The params that `KMedian` and its model share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

from pyspark.ml.param import TypeConverters
from pyspark.ml.param.shared import (
    HasFeaturesCol,
    HasHandleInvalid,
    HasInputCols,
    HasPredictionCol,
    HasSeed,
    HasWeightCol,
)
from pyspark.sql import DataFrame

from spark_coreset.clustering.request import AUTO, is_auto
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spaces.codes import BITS
from spark_coreset.spaces.scale import SCALE_KINDS
from spark_coreset.spark.arguments import has_labels, plain_row, plain_table
from spark_coreset.spark.columns import column_roles
from spark_coreset.spark.ml.accessors import getter, param, setter
from spark_coreset.spark.ml.kmeans_params import KMEANS_DEFAULTS, KMeansParams
from spark_coreset.tables.roles import ColumnRoles, skips

Self = TypeVar("Self", bound="KMedianParams")

FORMAT_1_PARAMS = {
    *("k", "maxK", "metric", "seed", "epsilon", "method", "bounds", "resolution", "dtype"),
    *("featuresCol", "inputCols", "opCol", "weightCol", "predictionCol", "distanceCol"),
    *("handleInvalid", "strict", "keepSketch"),
}


def _to_metric(value: Any) -> str | float:
    return value if isinstance(value, str) else TypeConverters.toFloat(value)


def _to_k(value: Any) -> int | str:
    return AUTO if is_auto(value) else TypeConverters.toInt(value)


def _to_scale(value: Any) -> Any:
    if isinstance(value, str) and value not in SCALE_KINDS:
        raise TypeError(f"Pass one of {SCALE_KINDS}, or one number a column")
    return value if isinstance(value, str) else plain_row(value)


def _to_bounds(value: Any) -> list[Any]:
    try:
        low, high = value
        return [plain_row(low), plain_row(high)]
    except (TypeError, ValueError, OverflowError):
        raise TypeError("Pass (low, high), each one number or one number a column") from None


class KMedianParams(
    HasFeaturesCol,
    HasInputCols,
    HasPredictionCol,
    HasWeightCol,
    HasHandleInvalid,
    HasSeed,
    KMeansParams,
):
    """The setters here name columns, so a fitted model has them too."""

    k = param("k", _to_k, "the number of clusters, or auto to choose one up to maxK.")
    maxK = param(
        "maxK",
        TypeConverters.toInt,
        "the largest k that model.solve can be asked. By default k, or 20 for auto.",
    )
    metric = param(
        "metric",
        _to_metric,
        "euclidean, manhattan, sqeuclidean (k-means), a number p >= 1, cosine, or haversine "
        "(latitude and longitude in degrees, and distances in kilometres).",
    )
    opCol = param(
        "opCol",
        TypeConverters.toString,
        "a column that says insert or delete. Without it, every row is an insert.",
    )
    weightCol = param(
        "weightCol",
        TypeConverters.toString,
        "a column that says how much each row counts. A negative one deletes.",
    )
    distanceCol = param(
        "distanceCol",
        TypeConverters.toString,
        "an optional output column, for each row's distance to its centre.",
    )
    handleInvalid = param(
        "handleInvalid",
        TypeConverters.toString,
        "what to do with a row that has a null, NaN or infinite value: error, or skip (fit counts "
        "it and leaves it out, and transform gives it a null prediction).",
    )
    strict = param(
        "strict",
        TypeConverters.toBoolean,
        "whether a delete of a row that was never inserted is an error, and not a warning.",
    )
    keepSketch = param(
        "keepSketch",
        TypeConverters.toBoolean,
        "whether the model keeps its sketch, which holds real rows. update and solve need it.",
    )
    epsilon = param(
        "epsilon",
        TypeConverters.toFloat,
        "the relative cost error to aim for. It sizes the sketch.",
    )
    method = param(
        "method", TypeConverters.toString, "the kind of sketch: stratified, signed or positive."
    )
    bounds = param(
        "bounds",
        _to_bounds,
        "(low, high), each a number or one number a column. Methods signed and positive need them.",
    )
    resolution = param("resolution", TypeConverters.toFloat, "the smallest distance that matters.")
    dtype = param(
        "dtype",
        TypeConverters.toString,
        "how the sketch stores rows: float64, float32, int8 or int4. By default float64; "
        "float32 for one column of type array<float>; under cosine int8 from 64 columns, and int4 "
        "from 256.",
    )
    scale = param(
        "scale",
        _to_scale,
        "what to divide each column by: numbers, or standard or robust to measure them in a pass "
        "of their own. The model holds the numbers, and update reuses them.",
    )
    weightUnit = param(
        "weightUnit",
        TypeConverters.toFloat,
        "weights are rounded to multiples of this. By default 1, or if there are fractions, a "
        "unit that a second pass then uses.",
    )
    minRows = param(
        "minRows",
        TypeConverters.toInt,
        "how many distinct rows the table is sure to keep. It makes the sketch smaller and faster.",
    )
    medoids = param("medoids", TypeConverters.toBoolean, "whether every centre is a row.")
    candidates = param(
        "candidates", plain_table, "a small table or array of sites, from which to choose centres."
    )
    outliers = param(
        "outliers",
        TypeConverters.toFloat,
        "the share of the weight, farthest first, that pays nothing. transform labels it -1.",
    )
    initialCenters = param(
        "initialCenters",
        plain_table,
        "a small table or array of centres to start from. Clusters keep their numbers.",
    )

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(
            **{param.name: None for param in self.params if not self.hasDefault(param)}
        )
        self._setDefault(
            k=2,
            metric="euclidean",
            handleInvalid="error",
            strict=False,
            keepSketch=True,
            # MLlib's default seed differs from process to process, and sketches would not add.
            seed=SketchSpec.seed,
            epsilon=SketchSpec.epsilon,
            method=SketchSpec.method,
            medoids=False,
            outliers=0.0,
            **KMEANS_DEFAULTS,
        )

    getK = getter("k")
    getMaxK = getter("maxK")
    getMetric = getter("metric")
    getOpCol = getter("opCol")
    getDistanceCol = getter("distanceCol")
    getStrict = getter("strict")
    getKeepSketch = getter("keepSketch")
    getEpsilon = getter("epsilon")
    getMethod = getter("method")
    getBounds = getter("bounds")
    getResolution = getter("resolution")
    getDtype = getter("dtype")
    getScale = getter("scale")
    getWeightUnit = getter("weightUnit")
    getMinRows = getter("minRows")
    getMedoids = getter("medoids")
    getCandidates = getter("candidates")
    getOutliers = getter("outliers")
    getInitialCenters = getter("initialCenters")

    def setFeaturesCol(self: Self, value: str) -> Self:
        """Takes the features from one vector or array column, in place of any `inputCols`."""
        return self._set(featuresCol=value, inputCols=None)

    def setInputCols(self: Self, value: Sequence[str]) -> Self:
        """Takes the features from these columns, in place of `featuresCol`."""
        return self._set(inputCols=value, featuresCol=None)

    setOpCol = setter("opCol")
    setWeightCol = setter("weightCol")
    setPredictionCol = setter("predictionCol")
    setDistanceCol = setter("distanceCol")
    setHandleInvalid = setter("handleInvalid")
    setStrict = setter("strict")
    setKeepSketch = setter("keepSketch")

    def _set(self: Self, **values: Any) -> Self:
        """Sets all the values or none. None restores a param's default."""
        converted = {name: self._converted(name, value) for name, value in values.items()}
        for name, value in converted.items():
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._paramMap[self.getParam(name)] = value
        return self

    def _converted(self, name: str, value: Any) -> Any:
        names = [param.name for param in self.params]
        if name not in names:
            raise CoresetError(f"There is no param {name!r}. The params are {', '.join(names)}.")
        try:
            return None if value is None else self.getParam(name).typeConverter(value)
        except (TypeError, ValueError, OverflowError) as error:
            reason = str(error)[:200].rstrip(".")
            raise CoresetError(f"Param {name} cannot be {value!r:.60}. {reason}.") from None

    def _oldest_format(self) -> int:
        """Format 1 has only some of these params, and only some of their values."""
        is_enough = (
            all(each.name in FORMAT_1_PARAMS for each in self._paramMap)
            and not is_auto(self.getK())
            and self.getMetric() not in ("cosine", "haversine")
            and self.getDtype() not in BITS
            and not any(map(has_labels, self.getBounds() or ()))
        )
        return 1 if is_enough else 2

    def _roles(
        self, df: DataFrame, op: str | None, weight: str | None, **options: Any
    ) -> ColumnRoles:
        """Checks the columns. As in MLlib, an empty name stands for no column."""
        features: str | list[str] | None = self.getInputCols()
        if features is None:
            features = self.getFeaturesCol()
        elif self.isSet(self.featuresCol):
            raise CoresetError("Both inputCols and featuresCol are set. Set only one of them.")
        skips(self.getHandleInvalid(), "handleInvalid")
        return column_roles(
            df, features, op or None, weight or None, self.getHandleInvalid(), **options
        )
