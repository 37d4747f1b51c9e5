"""What the estimators and the command line choose for a new spec when the user has not."""

from __future__ import annotations

from spark_coreset.spaces.codes import default_dtype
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
    dtype = "float64" if medoids else default_dtype(space, dim)
    return "float32" if is_single and dtype == "float64" else dtype
