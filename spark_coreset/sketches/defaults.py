"""What the estimators and the command line choose for a new spec when the user has not."""

from __future__ import annotations

from spark_coreset.spaces.metrics import Metric
from spark_coreset.spaces.space import SPACES


def space_for_metric(metric: str | float | None) -> str:
    """Cosine and haversine distances need spaces of their own. The others share the Euclidean."""
    name = Metric.parse(metric or "euclidean").name
    return str(name) if name in SPACES else "euclidean"


def dtype_for(space: str, dim: int, *, medoids: bool = False, is_single: bool = False) -> str:
    """A code for wide cosine rows, unless medoids need the rows themselves.

    `is_single` says that the rows come as float32, and so lose nothing by being stored that way.
    """
    if space == "cosine" and dim >= 64 and not medoids:
        return "int8" if dim < 256 else "int4"
    return "float32" if is_single else "float64"
