"""Tries a proposed spec on its table, and changes the defaults that would miss its epsilon."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial

from spark_coreset.clustering.budget.budget import ErrorBudget
from spark_coreset.sketches.contents import Contents
from spark_coreset.sketches.sketch import Sketch, coreset_of
from spark_coreset.sketches.spec import SketchSpec, rules_of, space_of
from spark_coreset.spaces.codes import BITS
from spark_coreset.spaces.space import PLAIN
from spark_coreset.spaces.survey import GridSurvey
from spark_coreset.tables.table import Blocks, Table, surveyed

#: A small sketch shows what rounding and the grid do as well as a large one.
_TRIAL_EPSILON, _TRIAL_K = 0.1, 32
#: int8's steps are this much finer than int4's.
_FINER = 16


def suited(spec: SketchSpec, table: Table, given: Collection[str]) -> SketchSpec:
    """`spec`, with a finer dtype or a measured grid if it needs one. The `given` fields stay."""
    is_coded = spec.dtype in BITS and "dtype" not in given
    is_gridless = space_of(spec) == PLAIN and spec.bounds is None and spec.resolution is None
    if spec.method != "stratified" or not (is_coded or is_gridless):
        return spec
    budget = _tried(spec, table)
    if is_coded and budget.rounding > spec.epsilon / 2:
        will_do = spec.dtype == "int4" and budget.rounding / _FINER <= spec.epsilon / 2
        return replace(spec, dtype="int8" if will_do else "float32")
    if is_gridless and budget.grid > _TRIAL_EPSILON:
        return replace(spec, **surveyed(table, GridSurvey, rules_of(spec)).proposal())
    return spec


def _tried(spec: SketchSpec, table: Table) -> ErrorBudget:
    trial = replace(spec, k=min(spec.k, _TRIAL_K), epsilon=_TRIAL_EPSILON, min_rows=None)
    sketch = table.fold(rules_of(trial), partial(_sketched, trial), Sketch.__iadd__)
    if sketch.count <= 0:
        return ErrorBudget()
    # A feed may delete rows that came before it, which is no fault here.
    return coreset_of(trial, sketch._contents.summary()._replace(strays=None)).error_budget()


def _sketched(spec: SketchSpec, blocks: Blocks) -> Sketch:
    contents = Contents(spec)
    for block in blocks:
        contents.add_rows(block.rows, block.counts)
    return Sketch._of(contents)
