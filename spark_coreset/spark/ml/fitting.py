"""Turns an estimator's params into a sketch of a DataFrame, and into a request to the solver."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from spark_coreset.clustering.request import OPTIONS, Request, is_auto
from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.proposal import SPEC_FIELDS, Proposal
from spark_coreset.sketches.spec import SketchSpec, space_of
from spark_coreset.spaces.space import Space
from spark_coreset.spark.arguments import usable_row, usable_table
from spark_coreset.spark.columns import is_scalar, known_width
from spark_coreset.spark.ml.accessors import camel
from spark_coreset.spark.ml.kmeans_params import KMEANS_DEFAULTS
from spark_coreset.spark.ml.params import KMedianParams
from spark_coreset.spark.table import FrameTable
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.read import all_rows
from spark_coreset.tables.weights import with_weight_unit


def first_sketch(params: KMedianParams, df: DataFrame) -> Built:
    """One pass, and one more each for whatever has to be measured first."""
    proposal, reading = proposal_of(params), params._reading()
    table = FrameTable(df, proposal.rules, reading)
    schema, features = df.schema, table.roles.features
    kinds = [schema[name].dataType for name in features]
    columns = features if all(map(is_scalar, kinds)) else None
    is_float32 = [kind.simpleString() for kind in kinds] == ["array<float>"]
    trial = _checked(params, proposal, known_width(df, table.roles), columns)
    proposal = proposal.measured(table, trial)
    if table.roles.is_raw:  # some columns may have been left out
        table = FrameTable(df, proposal.rules, replace(reading, columns=None))

    def sketch(unit: float) -> Built:
        spec = replace(proposal, weight_unit=unit).spec
        return table.sketch(functools.partial(spec, columns=columns, is_float32=is_float32))

    return with_weight_unit(sketch, proposal.weight_unit)


def proposal_of(params: KMedianParams) -> Proposal:
    fields = {
        name: params.getOrDefault(camel(name))
        for name in ("k", "max_k", "column_weights", "compact", *SPEC_FIELDS)
    }
    fields["bounds"] = fields["bounds"] and tuple(map(usable_row, fields["bounds"]))
    fields["scale"] = usable_row(fields["scale"])
    return Proposal(metric=_space(params), medoids=params.getMedoids(), max_k_name="maxK", **fields)


def request_of_params(params: KMedianParams, columns: Sequence[str] | None) -> Request:
    """For a coreset with these `columns`."""
    features = columns or params._reading().columns
    measure = params.getDistanceMeasure()
    by_measure = None if measure == KMEANS_DEFAULTS["distanceMeasure"] else measure
    metric = params.getMetric() if params.isSet("metric") else by_measure
    options = {option.name: params.getOrDefault(camel(option.name)) for option in OPTIONS}
    request = Request(params.getK(), metric, **options)
    return request.with_tables(lambda table, _: usable_table(table, features))


def spec_params(spec: SketchSpec) -> dict[str, Any]:
    """The params that would have made `spec`. None leaves one at its default."""
    return {
        **{camel(name): getattr(spec, name) for name in SPEC_FIELDS},
        "maxK": spec.k,
        "columnWeights": None,
        "weightUnit": None if spec.weight_unit == 1 else spec.weight_unit,
    }


def found_params(params: KMedianParams, spec: SketchSpec, solution: Solution) -> dict[str, Any]:
    """What a fit measured or chose, which its model's params then tell."""
    sizing = ("bounds", "resolution", "minRows") if params.getCompact() else ()
    found = {name: spec_params(spec)[name] for name in ("scale", "weightUnit", *sizing)}
    if params.getWeightUnit() == spec.weight_unit:
        del found["weightUnit"]
    if spec.prepare:
        found.update(prepare=spec.prepare, columnWeights=None)
        if len(params.getInputCols() or ()) != spec.dim:
            found.update(inputCols=spec.columns, featuresCol=None)
    if is_auto(params.getK()):
        found.update(k=len(solution.centers), maxK=spec.k)
    if not space_of(spec).is_flat:
        found.update(metric=solution.metric, dtype=spec.dtype)
    return found


def _space(params: KMedianParams) -> str:
    space, measure = Space.for_metric(params.getMetric()), params.getDistanceMeasure()
    if space.is_flat:
        return str(measure)
    if space.name != measure and params.isSet("distanceMeasure"):
        raise CoresetError(
            f"metric is {space.name!r}, but distanceMeasure is {measure!r}. Set only one of them."
        )
    return space.name


def _checked(
    params: KMedianParams, proposal: Proposal, width: int | None, columns: Sequence[str] | None
) -> SketchSpec:
    """Refuses before the pass whatever can be known without it. The spec's dim may be a guess."""
    rows = [proposal.scale, *(proposal.bounds or ())]
    implied = max((len(row) for row in rows if isinstance(row, list | dict)), default=2)
    spec = proposal.spec(width or implied, columns)
    if spec.prepare:  # its tables can be read only once the columns are measured
        space_of(spec).metric(request_of_params(params, columns).metric)
        return spec
    read = functools.partial(all_rows, rules=RowRules(width, columns), by_position=True)
    request = request_of_params(params, columns).with_tables(
        lambda rows, name: read(rows, what=name)
    )
    request.check(Space(spec.space), spec.dtype, spec.method)
    return spec
