"""Checks what a solve is asked for, so that an engine can refuse it before reading any rows."""

from __future__ import annotations

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.codes import BITS
from spark_coreset.spaces.space import Space
from spark_coreset.support.arguments import as_count, is_real
from spark_coreset.support.arrays import Floats

AUTO = "auto"
_LARGEST_SHARE = 0.5


def check_request(
    k: int | str | None,
    metric: str | float | None,
    space: Space,
    *,
    medoids: bool = False,
    candidates: Floats | None = None,
    outliers: float | None = 0.0,
    max_iter: int | None = None,
    tol: float | None = None,
    dtype: str = "float64",
    method: str = "stratified",
) -> None:
    """The arguments are `Coreset.solve`'s, with `candidates` already read, and the spec's."""
    space.metric(metric)
    outlier_share(outliers)
    if max_iter is not None:
        as_count(max_iter, "max_iter", least=0)
    if tol is not None and not (is_real(tol) and tol >= 0):
        raise CoresetError(f"tol is {tol!r}. Pass a number of at least 0.")
    if not isinstance(medoids, bool | np.bool_):
        raise CoresetError(f"medoids is {medoids!r:.60}. Pass True or False.")
    fewest = 1 if k is None or is_auto(k) else as_count(k, "k")
    if candidates is not None:
        if medoids:
            raise CoresetError(
                "Both medoids and candidates are given. Centres are either rows of the table or "
                "given sites, so pass only one of them."
            )
        if (count := len(np.unique(space.embed(candidates), axis=0))) < fewest:
            raise CoresetError(
                f"There are only {count:,} different candidates, fewer than k={fewest}. Lower k, "
                "or pass more sites."
            )
    if medoids and (dtype in BITS or method != "stratified"):
        cause = f"dtype={dtype!r}" if dtype in BITS else f"method={method!r}"
        cure = "dtype='float32'" if dtype in BITS else "method='stratified'"
        raise CoresetError(
            f"Medoids are rows of the table, but with {cause} the coreset's points are only near "
            "them. Solve without medoids and ask for exemplars, which are the nearest true rows, "
            f"or sketch with {cure}."
        )


def is_auto(k: object) -> bool:
    return isinstance(k, str) and k == AUTO


def outlier_share(outliers: float | None) -> float:
    if outliers is not None and not (is_real(outliers) and 0 <= outliers < _LARGEST_SHARE):
        raise CoresetError(
            f"outliers is {outliers!r:.60}. Pass a share of the weight from 0 to below "
            f"{_LARGEST_SHARE}, such as 0.01 for 1%."
        )
    return float(outliers or 0)
