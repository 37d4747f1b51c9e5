"""The params that `KMedian` and its model share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import (
    HasFeaturesCol,
    HasHandleInvalid,
    HasInputCols,
    HasPredictionCol,
    HasSeed,
    HasWeightCol,
)
from pyspark.sql import DataFrame

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spark.columns import column_roles
from spark_coreset.tables.roles import ColumnRoles, skips

Self = TypeVar("Self", bound="KMedianParams")


def _param(name: str, converter: Any, doc: str) -> Param[Any]:
    return Param(Params._dummy(), name, doc, converter)


def getter(name: str) -> Callable[[Params], Any]:
    def get(self: Params) -> Any:
        return self.getOrDefault(name)

    return get


def setter(name: str) -> Callable[[Self, Any], Self]:
    def set_(self: Self, value: Any) -> Self:
        return self._set(**{name: value})

    return set_


def _to_metric(value: Any) -> str | float:
    return value if isinstance(value, str) else TypeConverters.toFloat(value)


def _to_row(value: Any) -> Any:
    """A number, a list of numbers, or [label, number] pairs, all of which JSON keeps in order."""
    value = labelled_row(value.asDict() if hasattr(value, "asDict") else value)
    if hasattr(value, "items") and any(isinstance(label, str) for label, _ in value.items()):
        return [[str(label), float(number)] for label, number in value.items()]
    return np.asarray(value, np.float64).tolist()


def labelled_row(value: Any) -> Any:
    """Turns `_to_row`'s pairs back into a row with labels."""
    is_pairs = isinstance(value, list) and value and isinstance(value[0], list)
    return dict(value) if is_pairs else value


def _to_bounds(value: Any) -> list[Any]:
    try:
        low, high = value
        return [_to_row(low), _to_row(high)]
    except (TypeError, ValueError, OverflowError):
        raise TypeError("Pass (low, high), each one number or one number a column") from None


class KMedianParams(
    HasFeaturesCol, HasInputCols, HasPredictionCol, HasWeightCol, HasHandleInvalid, HasSeed
):
    """The setters here name columns, so a fitted model has them too."""

    k = _param("k", TypeConverters.toInt, "the number of clusters.")
    maxK = _param(
        "maxK", TypeConverters.toInt, "the largest k that model.solve can be asked. By default, k."
    )
    metric = _param(
        "metric", _to_metric, "euclidean, manhattan, sqeuclidean (k-means) or a number p >= 1."
    )
    opCol = _param(
        "opCol",
        TypeConverters.toString,
        "a column that says insert or delete. Without it, every row is an insert.",
    )
    weightCol = _param(
        "weightCol",
        TypeConverters.toString,
        "a column of whole numbers: how often each row counts. A negative one deletes.",
    )
    distanceCol = _param(
        "distanceCol",
        TypeConverters.toString,
        "an optional output column, for each row's distance to its centre.",
    )
    handleInvalid = _param(
        "handleInvalid",
        TypeConverters.toString,
        "what to do with a row that has a null, NaN or infinite value: error, or skip (fit counts "
        "it and leaves it out, and transform gives it a null prediction).",
    )
    strict = _param(
        "strict",
        TypeConverters.toBoolean,
        "whether a delete of a row that was never inserted is an error, and not a warning.",
    )
    keepSketch = _param(
        "keepSketch",
        TypeConverters.toBoolean,
        "whether the model keeps its sketch, which holds real rows. update and solve need it.",
    )
    epsilon = _param(
        "epsilon",
        TypeConverters.toFloat,
        "the relative cost error to aim for. It sizes the sketch.",
    )
    method = _param(
        "method", TypeConverters.toString, "the kind of sketch: stratified, signed or positive."
    )
    bounds = _param(
        "bounds",
        _to_bounds,
        "(low, high), each a number or one number a column. Methods signed and positive need them.",
    )
    resolution = _param("resolution", TypeConverters.toFloat, "the smallest distance that matters.")
    dtype = _param(
        "dtype",
        TypeConverters.toString,
        "how the sketch stores rows: float64 or float32. By default float64, unless the features "
        "are one column of type array<float>.",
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
        except (TypeError, OverflowError) as error:
            raise CoresetError(f"Param {name} cannot be {value!r:.60}. {error!s:.200}.") from None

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
