"""The params that `KMedian` and its model share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from inspect import getmembers
from typing import TYPE_CHECKING, Any, TypeVar

from pyspark.ml.param import Param, TypeConverters
from pyspark.ml.param.shared import (
    HasFeaturesCol,
    HasHandleInvalid,
    HasInputCols,
    HasPredictionCol,
    HasSeed,
    HasWeightCol,
)

from spark_coreset.clustering.request import AMOUNTS, AUTO, OPTIONS, TABLE, is_auto
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spaces.codes import BITS
from spark_coreset.spaces.preparation import Preparation
from spark_coreset.spaces.prepared.wishes import Wishes
from spark_coreset.spaces.scale import SCALE_KINDS
from spark_coreset.spaces.space import SPACES, Space
from spark_coreset.spark.arguments import has_labels, plain_amounts, plain_row, plain_table
from spark_coreset.spark.ml.accessors import add_accessors, camel, getter, param, setter
from spark_coreset.spark.ml.kmeans_params import KMEANS_DEFAULTS, KMeansParams
from spark_coreset.tables.reading import Reading, skips

Self = TypeVar("Self", bound="KMedianParams")

_FORMAT_1_PARAMS = {
    *("k", "maxK", "metric", "seed", "epsilon", "method", "bounds", "resolution", "dtype"),
    *("featuresCol", "inputCols", "opCol", "weightCol", "predictionCol", "distanceCol"),
    *("handleInvalid", "strict", "keepSketch"),
}
_FORMAT_2_PARAMS = {
    *("scale", "weightUnit", "minRows", "medoids", "candidates", "outliers", "initialCenters"),
    *("maxIter", "tol", *KMEANS_DEFAULTS),
}
_CONVERTERS = {
    bool: TypeConverters.toBoolean,
    int: TypeConverters.toInt,
    float: TypeConverters.toFloat,
    TABLE: plain_table,
    AMOUNTS: plain_amounts,
}
_DEFAULTS = {
    "k": 2,
    "metric": "euclidean",
    "handleInvalid": "error",
    "strict": False,
    "compact": False,
    "keepSketch": True,
    # MLlib's default seed differs from process to process, and sketches would not add.
    "seed": SketchSpec.seed,
    "epsilon": SketchSpec.epsilon,
    "method": SketchSpec.method,
    **KMEANS_DEFAULTS,
    **{camel(option.name): option.default for option in OPTIONS},
}


def format_of_param(name: str) -> int:
    """The first format that had this param. A release refuses one that it does not know."""
    return 1 if name in _FORMAT_1_PARAMS else 2 if name in _FORMAT_2_PARAMS else 3


def _to_metric(value: Any) -> str | float:
    return value if isinstance(value, str) else TypeConverters.toFloat(value)


def _to_k(value: Any) -> int | str:
    return AUTO if is_auto(value) else TypeConverters.toInt(value)


def _to_scale(value: Any) -> Any:
    if isinstance(value, str) and value not in SCALE_KINDS:
        raise TypeError(f"Pass one of {SCALE_KINDS}, or one number a column")
    return value if isinstance(value, str) else plain_row(value)


def _to_prepare(value: Any) -> Any:
    if isinstance(value, Preparation | list):
        return Preparation.of(value).to_list()  # type: ignore[union-attr]
    wishes = Wishes.of(value, None)
    return value if isinstance(value, str) or not wishes else dict(wishes.kinds)


def _to_weights(value: Any) -> Any:
    wishes = Wishes.of(None, value)
    return wishes and dict(wishes.weights)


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
    nameCol = param(
        "nameCol",
        TypeConverters.toString,
        "an optional output column, for the name of each row's cluster. An outlier's is null.",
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
    prepare = param(
        "prepare",
        _to_prepare,
        "auto takes raw columns, with categories, times, gaps and long tails, and measures them in "
        "a pass of their own. A dict gives some their kinds: number, log, time, category or skip. "
        "Without inputCols it takes all columns, and the model's are those that it kept.",
    )
    columnWeights = param(
        "columnWeights",
        _to_weights,
        "a dict of what to multiply a prepared column's differences by. A column of weight 0 only "
        "describes the clusters.",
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
    compact = param(
        "compact",
        TypeConverters.toBoolean,
        "whether to measure coarse bounds, resolution and minRows, where they are not given, for a "
        "smaller and faster sketch. The model's params tell what was found.",
    )

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(
            **{p.name: None for p in self.params if not self.hasDefault(p)} | _DEFAULTS
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What an earlier release pickled lacks newer params, and has older help for some."""
        vars(self).update(state)
        for name, new in getmembers(type(self), lambda member: isinstance(member, Param)):
            if name not in state or state[name].doc != new.doc:
                vars(self).update({name: new._copy_new_parent(self), "_params": None})
            if name not in state:
                self._setDefault(**{name: _DEFAULTS.get(name)})

    if TYPE_CHECKING:  # the getters and setters are made below

        def __getattr__(self, name: str) -> Any: ...

    def setFeaturesCol(self: Self, value: str) -> Self:
        """Takes the features from one vector or array column, in place of any `inputCols`."""
        return self._set(featuresCol=value, inputCols=None)

    def setInputCols(self: Self, value: Sequence[str]) -> Self:
        """Takes the features from these columns, in place of `featuresCol`."""
        return self._set(inputCols=value, featuresCol=None)

    def _set(self: Self, **values: Any) -> Self:
        """Sets all the values or none. None restores a param's default."""
        is_raw = self._is_raw(values)
        converted = {name: self._converted(name, value, is_raw) for name, value in values.items()}
        for name, value in converted.items():
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._paramMap[self.getParam(name)] = value
        return self

    def _is_raw(self, changes: dict[str, Any]) -> bool:
        values = {param.name: value for param, value in self._paramMap.items()} | changes
        return any(values.get(name) is not None for name in ("prepare", "columnWeights"))

    def _converted(self, name: str, value: Any, is_raw: bool) -> Any:
        names = [param.name for param in self.params]
        if name not in names:
            raise CoresetError(f"There is no param {name!r}. The params are {', '.join(names)}.")
        try:
            convert = self.getParam(name).typeConverter
            convert = partial(plain_table, is_raw=is_raw) if convert is plain_table else convert
            return None if value is None else convert(value)
        except (TypeError, ValueError, OverflowError) as error:
            reason = str(error)[:200].rstrip(".")
            raise CoresetError(f"Param {name} cannot be {value!r:.60}. {reason}.") from None

    def _oldest_format(self) -> int:
        """Format 1 has only some of these params, and only some of their values."""
        is_enough = (
            not is_auto(self.getK())
            and SPACES.get(self.getMetric(), Space).is_flat
            and self.getDtype() not in BITS
            and not any(map(has_labels, self.getBounds() or ()))
        )
        return max([1 if is_enough else 2, *(format_of_param(p.name) for p in self._paramMap)])

    def _reading(self) -> Reading:
        """As in MLlib, an empty name stands for no column."""
        features: str | list[str] | None = self.getInputCols()
        if features is None:
            takes_all = self._is_raw({}) and not self.isSet(self.featuresCol)
            features = None if takes_all else self.getFeaturesCol()
        elif self.isSet(self.featuresCol):
            raise CoresetError("Both inputCols and featuresCol are set. Set only one of them.")
        skips(self.getHandleInvalid(), "handleInvalid")
        return Reading.of(features, self.getOpCol(), self.getWeightCol(), self.getHandleInvalid())


for _option in OPTIONS:
    _name = camel(_option.name)
    setattr(KMedianParams, _name, param(_name, _CONVERTERS[_option.kind], _option.help))
PARAM_NAMES = [name for name, it in getmembers(KMedianParams) if isinstance(it, Param)]
add_accessors(KMedianParams, getter, PARAM_NAMES)
add_accessors(
    KMedianParams, setter, ("opCol", "weightCol", "predictionCol", "distanceCol", "nameCol")
)
add_accessors(KMedianParams, setter, ("handleInvalid", "strict", "keepSketch"))
