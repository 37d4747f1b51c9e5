"""Builds the spec for a table. Every front end does so here, as `propose_spec` does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from spark_coreset.clustering.request import is_auto
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.compact import compact_fields, sampled
from spark_coreset.sketches.spec import SketchSpec, rules_of
from spark_coreset.spaces.preparation import Preparation
from spark_coreset.spaces.prepared.choice import chosen
from spark_coreset.spaces.prepared.sample import SAMPLING, RowSample
from spark_coreset.spaces.prepared.wishes import Wishes
from spark_coreset.spaces.scale import ScaleSurvey
from spark_coreset.spaces.space import Space
from spark_coreset.support.arguments import as_count
from spark_coreset.support.limits import AUTO_MAX_K
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.places import require_latitude_first
from spark_coreset.tables.table import Table, surveyed


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a user has said of a new sketch. None leaves a field to its default, or to the table."""

    k: int | str | None = None
    max_k: int | None = None
    metric: str | float | None = None
    medoids: bool = False
    max_k_name: str = "max_k"  # as the front end spells it
    column_weights: Any = None
    compact: bool = False  # whether a grid and `min_rows` are still to be measured
    # The rest are the spec's own fields.
    seed: int | None = None
    epsilon: float | None = None
    method: str | None = None
    bounds: Any = None
    resolution: float | None = None
    dtype: str | None = None
    scale: Any = None  # numbers, or the kind of scale to measure
    weight_unit: float | None = None
    min_rows: int | None = None
    prepare: Any = None  # a preparation, or the wishes by which to measure one

    def __post_init__(self) -> None:
        if self.scale_kind is not None:
            ScaleSurvey(self.scale_kind)  # refuses an unknown kind before any pass
        _ = self.wishes  # likewise
        if not isinstance(self.compact, bool | np.bool_):
            raise CoresetError(f"compact is {self.compact!r:.60}. It must be True or False.")
        if self.compact and self.method not in (None, SketchSpec.method):
            raise CoresetError(
                f"compact does not go with method={self.method!r}: the paper's methods round every "
                "row to their grid, so it cannot be coarse. Leave one of them out."
            )
        if self.k is None or is_auto(self.k):
            return
        k = as_count(self.k, "k")
        if self.max_k is not None and k > as_count(self.max_k, "max_k"):
            raise CoresetError(
                f"k={k} is above {self.max_k_name}={self.max_k}. Raise that, or leave it out."
            )

    @property
    def space(self) -> Space:
        return Space.for_metric(self.metric)

    @property
    def scale_kind(self) -> str | None:
        """The kind of scale that is still to be measured, if any."""
        return self.scale if isinstance(self.scale, str) else None

    @property
    def wishes(self) -> Wishes | None:
        """What is said of raw columns that are still to be measured, if there are any."""
        if not isinstance(self.prepare, Preparation | list):
            return Wishes.of(self.prepare, self.column_weights)
        if self.column_weights is not None:
            raise CoresetError("This prepare is measured, and has its weights. Leave them out.")
        return None

    @property
    def rules(self) -> RowRules:
        """By which to open the table, before there is a spec."""
        if self.wishes:
            return SAMPLING
        preparation = Preparation.of(self.prepare)
        return SAMPLING._replace(columns=preparation.names) if preparation else RowRules()

    def given(self) -> dict[str, Any]:
        """The spec's fields that are settled outright."""
        given = {name: it for name in SPEC_FIELDS if (it := getattr(self, name)) is not None}
        if self.scale_kind:
            del given["scale"]
        if self.wishes:
            given.pop("prepare", None)
        if not self.space.is_flat:
            given["space"] = self.space.name
        return given

    def spec(
        self, dim: int, columns: Sequence[str] | None = None, *, is_float32: bool = False
    ) -> SketchSpec:
        """`is_float32` says that rows come as such.

        Until they are measured, a scale is all ones, and one number stands for raw columns. After
        that, the spec has only the columns that were not left out.
        """
        most: Any = self.max_k
        if most is None:
            most = AUTO_MAX_K if is_auto(self.k) else self.k
        if self.space.is_places:
            require_latitude_first(columns)
        usual: dict[str, Any] = {
            "dtype": self.space.usual_dtype(dim, medoids=self.medoids, is_single=is_float32),
            "scale": 1 if self.scale_kind else None,
        }
        if self.wishes:
            dim, columns = 1, None
            usual |= {"dtype": "float64", "prepare": [{"name": "x0", "kind": "number"}]}
        elif preparation := Preparation.of(self.prepare):
            dim, columns, usual["dtype"] = len(preparation.names), None, "float64"
        return SketchSpec(dim, most, columns=columns, **usual | self.given())

    def measured(self, table: Table, trial: SketchSpec) -> Proposal:
        """With what only the rows can tell. `trial` is its `spec` so far.

        Units take one pass, and `compact` another.
        """
        proposal = self._with_units(table, trial)
        return proposal._compacted(table, trial) if self.compact else proposal

    def _compacted(self, table: Table, trial: SketchSpec) -> Proposal:
        sample = sampled(table, self.spec(1) if self.prepare else trial)
        fields = compact_fields(sample, partial(self.spec, columns=trial.columns))
        unsaid = {name: value for name, value in fields.items() if getattr(self, name) is None}
        return replace(self, compact=False, **unsaid)

    def _with_units(self, table: Table, trial: SketchSpec) -> Proposal:
        if wishes := self.wishes:
            sample, names = surveyed(table, RowSample, SAMPLING), table.roles.features
            # An array's columns go by position, so none can be left out.
            preparation = chosen(sample, names, wishes, keep_all=table.names is None)
            return replace(self, prepare=preparation, column_weights=None)
        if self.scale_kind is None:
            return self
        # Of an array or a vector on Spark, only a pass shows the width.
        rules = rules_of(trial)._replace(dim=None, weight_unit=None)
        survey = surveyed(table, partial(ScaleSurvey, self.scale_kind), rules)
        return replace(self, scale=survey.proposal(trial.columns))


#: The fields that a proposal hands on to its spec, under the same names.
SPEC_FIELDS = tuple(field.name for field in fields(Proposal))[7:]
