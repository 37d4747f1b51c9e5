"""The signature of a logged model: the columns that it reads, and the label that it gives."""

from __future__ import annotations

import inspect
from collections import Counter
from typing import Any

import numpy as np
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema, TensorSpec

from spark_coreset.clustering.solution import Solution
from spark_coreset.tables.names import collapse_labels


def signature_of(solution: Solution) -> Any:
    label, option = ColSpec("long", "prediction"), ParamSpec("handle_invalid", "string", "error")
    return ModelSignature(Schema(_inputs(solution)), Schema([label]), ParamSchema([option]))


def is_own(signature: Any, solution: Solution) -> bool:
    """Whether it came from `signature_of`, under any version of MLflow, and not from the user."""
    return signature is not None and _outline(signature) == _outline(signature_of(solution))


def stand_in_names(solution: Solution) -> list[str]:
    """What the signature calls columns that have no names."""
    return [f"column_{index}" for index in range(solution.centers.shape[1])]


def _inputs(solution: Solution) -> list[Any]:
    if solution.prepare:
        # Times are text, since a server would parse a "datetime" such as 03/04/2020 its own way.
        return [
            ColSpec("double" if kind in ("number", "log") else "string", name)
            for name, kind in solution.prepare.kinds.items()
        ]
    if solution.columns is None:
        # spark_udf counts its arguments, and one array may stand for them all.
        first, *others = stand_in_names(solution)
        can_omit = "required" in inspect.signature(ColSpec).parameters  # since MLflow 2.10
        optional = {"required": False} if can_omit else {}
        return [ColSpec("double", first), *(ColSpec("double", name, **optional) for name in others)]
    names = collapse_labels(solution.columns)
    if names == tuple(solution.columns):
        return [ColSpec("double", name) for name in names]
    # A server refuses whole numbers in MLflow's Array of doubles, but not in a tensor.
    widths = Counter(label.rpartition("[")[0] for label in solution.columns)
    return [
        TensorSpec(np.dtype(float), (-1,) if name in solution.columns else (-1, widths[name]), name)
        for name in names
    ]


def _outline(signature: Any) -> tuple[Any, ...]:
    return [
        (spec.name, spec.type) for spec in getattr(signature.inputs, "inputs", ())
    ], signature.params
