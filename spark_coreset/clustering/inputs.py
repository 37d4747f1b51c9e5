"""Checks the arrays and numbers that users pass to coresets and solutions."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Floats
from spark_coreset.support.limits import MAX_MAGNITUDE


def as_floats(values: Any, what: str) -> Floats:
    """A finite float64 copy of `values`."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        floats = np.array(values, np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise CoresetError(
            f"Cannot read the {what} as an array of numbers ({error}). Pass real numbers, in "
            "rows of equal length."
        ) from None
    if not np.isfinite(floats).all():
        raise CoresetError(f"The {what} hold a null, NaN or infinite value. Drop or fill it.")
    if (largest := np.abs(floats).max(initial=0)) > MAX_MAGNITUDE:
        raise CoresetError(
            f"The {what} hold a value of size {largest:g}, above the limit of {MAX_MAGNITUDE:g}. "
            "Rescale them."
        )
    return floats


def as_rows(values: Any, what: str, dim: int, columns: Sequence[str] | None) -> Floats:
    """Rows of `dim` numbers. A frame is matched by name if `columns` gives names."""
    if columns is not None and hasattr(values, "columns"):
        labels = {str(label): label for label in values.columns}
        if missing := [name for name in columns if name not in labels]:
            raise CoresetError(
                f"The {what} have no column {missing[0]!r}. Their columns are {list(labels)}. "
                "Rename them, or pass an array to match by position."
            )
        values = values[[labels[name] for name in columns]]
    rows = as_floats(values, what)
    if rows.ndim == 1 and (dim == 1 or len(rows) in (0, dim)):
        rows = rows.reshape(-1, dim)
    if rows.ndim != 2 or rows.shape[1] != dim:
        raise CoresetError(
            f"The {what} have shape {rows.shape}, but the data has {dim} columns. "
            f"Pass an array of shape (n, {dim})."
        )
    return rows


def as_count(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise CoresetError(f"{name} is {value!r}. Pass a whole number of at least 1.")
    return int(value)
