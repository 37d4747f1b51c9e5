"""Turns an estimator's params into a sketch of a DataFrame, and into a request to the solver."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from pyspark.sql import DataFrame

from spark_coreset.clustering.request import check_request, is_auto
from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.defaults import dtype_for, space_for_metric
from spark_coreset.sketches.spec import SketchSpec, rules_of
from spark_coreset.spaces.space import Space
from spark_coreset.spark.aggregate.dataframe import build_sketch
from spark_coreset.spark.arguments import usable_row, usable_table
from spark_coreset.spark.columns import is_scalar, known_width
from spark_coreset.spark.ml.params import KMedianParams
from spark_coreset.spark.propose import frame_fold, measure_scale
from spark_coreset.support.limits import AUTO_MAX_K
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.read import all_rows
from spark_coreset.tables.weights import with_weight_unit

#: The params that are `SketchSpec`'s fields of the same name.
_SPEC_PARAMS = ("seed", "epsilon", "method", "bounds", "resolution", "dtype", "scale")


def first_sketch(params: KMedianParams, df: DataFrame) -> Built:
    """One pass, and one more each for a scale or a weight unit that has to be measured."""
    roles = params._roles(df, params.getOpCol(), params.getWeightCol())
    schema = df.schema
    kinds = [schema[name].dataType for name in roles.features]
    fields = _spec_fields(params, roles.features if all(map(is_scalar, kinds)) else None)
    is_single = [kind.simpleString() for kind in kinds] == ["array<float>"]
    fields["usual_dtype"] = functools.partial(
        dtype_for, fields["space"], medoids=params.getMedoids(), is_single=is_single
    )
    kind = fields["scale"] if isinstance(fields["scale"], str) else None
    trial = _checked(params, {**fields, "scale": 1} if kind else fields, known_width(df, roles))
    if kind:
        rules = rules_of(trial)._replace(dim=None)
        fields["scale"] = measure_scale(frame_fold(df, roles), kind, roles, rules)

    def sketch(unit: float) -> Built:
        return build_sketch(df, functools.partial(_spec, weight_unit=unit, **fields), roles)

    return with_weight_unit(sketch, params.getWeightUnit())


def spec_params(spec: SketchSpec) -> dict[str, Any]:
    """The params that would have made `spec`. None leaves one at its default."""
    return {
        **{name: getattr(spec, name) for name in _SPEC_PARAMS},
        "maxK": spec.k,
        "minRows": spec.min_rows,
        "weightUnit": None if spec.weight_unit == 1 else spec.weight_unit,
    }


def found_params(params: KMedianParams, spec: SketchSpec, solution: Solution) -> dict[str, Any]:
    """What a fit measured or chose, which its model's params then tell."""
    found = {name: spec_params(spec)[name] for name in ("scale", "weightUnit")}
    if params.getWeightUnit() == spec.weight_unit:
        del found["weightUnit"]
    if is_auto(params.getK()):
        found.update(k=len(solution.centers), maxK=spec.k)
    if spec.space != "euclidean":
        found.update(metric=solution.metric, dtype=spec.dtype)
    return found


def solve_options(params: KMedianParams, columns: Any) -> dict[str, Any]:
    """The arguments of `Coreset.solve`, for a coreset with these `columns`."""
    features = columns or params.getInputCols() or [params.getFeaturesCol()]
    by_measure = "cosine" if params.getDistanceMeasure() == "cosine" else None
    return {
        "k": params.getK(),
        "metric": params.getMetric() if params.isSet("metric") else by_measure,
        "initial_centers": usable_table(params.getInitialCenters(), features),
        "candidates": usable_table(params.getCandidates(), features),
        "medoids": params.getMedoids(),
        "outliers": params.getOutliers(),
        "max_iter": params.getMaxIter(),
        "tol": params.getTol(),
    }


def _spec_fields(params: KMedianParams, columns: tuple[str, ...] | None) -> dict[str, Any]:
    k, max_k = params.getK(), params.getMaxK()
    if max_k is not None and not is_auto(k) and max_k < k:
        raise CoresetError(f"k={k} is above maxK={max_k}. Raise maxK, or leave it unset.")
    fields = {name: params.getOrDefault(name) for name in _SPEC_PARAMS}
    return {
        **fields,
        "k": (AUTO_MAX_K if is_auto(k) else k) if max_k is None else max_k,
        "columns": columns,
        "space": _space(params),
        "bounds": fields["bounds"] and tuple(map(usable_row, fields["bounds"])),
        "scale": usable_row(fields["scale"]),
        "min_rows": params.getMinRows(),
    }


def _space(params: KMedianParams) -> str:
    space, measure = space_for_metric(params.getMetric()), params.getDistanceMeasure()
    if space not in ("euclidean", measure) and params.isSet("distanceMeasure"):
        raise CoresetError(
            f"metric is {space!r}, but distanceMeasure is {measure!r}. Set only one of them."
        )
    return str(measure) if space == "euclidean" else space


def _spec(
    dim: int, dtype: str | None, usual_dtype: Callable[[int], str], **fields: Any
) -> SketchSpec:
    """Of an array or a vector, only the pass may show `dim`."""
    return SketchSpec(dim, dtype=usual_dtype(dim) if dtype is None else dtype, **fields)


def _checked(params: KMedianParams, fields: dict[str, Any], width: int | None) -> SketchSpec:
    """Refuses before the pass whatever can be known without it. The spec's dim may be a guess."""
    columns = fields["columns"]
    options = solve_options(params, columns)
    for name in ("initial_centers", "candidates"):
        if options[name] is not None:
            options[name] = all_rows(
                options[name], RowRules(width, columns), name, by_position=True
            )
    del options["initial_centers"]
    rows = [fields["scale"], *(fields["bounds"] or ())]
    implied = max((len(row) for row in rows if isinstance(row, list | dict)), default=2)
    spec = _spec(width or implied, weight_unit=params.getWeightUnit() or 1, **fields)
    check_request(space=Space(spec.space), dtype=spec.dtype, method=spec.method, **options)
    return spec
