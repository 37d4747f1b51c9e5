"""Checks the rows and counts that are about to enter a sketch."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.support import limits
from spark_coreset.support.arrays import Flags, Ints, Rows

if TYPE_CHECKING:
    from spark_coreset.sketches.spec import SketchSpec


def checked_update(points: Any, counts: Any, spec: SketchSpec) -> tuple[Rows, Ints]:
    """Finite rows of the spec's width, and a count other than 0 for each."""
    rows = _as_rows(points, spec)
    amounts = whole_counts(_as_numbers(counts, "counts"), "counts")
    if amounts.shape not in ((), (len(rows),)):
        raise CoresetError(
            f"There are {len(rows):,} rows, but counts has shape {amounts.shape}. Pass one count "
            "for each row, or one for all."
        )
    amounts = np.broadcast_to(amounts, len(rows))
    if not amounts.all():
        rows, amounts = rows[amounts != 0], amounts[amounts != 0]
    if not within_limit(rows, spec.dtype):
        raise CoresetError(_describe_bad_value(rows, spec))
    return rows, amounts


def any_rows(points: Any, columns: Sequence[str] | None) -> Rows:
    """Rows of any width, which may hold NaN."""
    if columns is not None and not hasattr(points, "columns"):
        raise CoresetError("An array has no column names. Leave out the features, and slice it.")
    values = _values(points, columns)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not values.shape[1]:
        raise CoresetError(f"The points have shape {values.shape}. Pass an (n, dim) array.")
    return values


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def largest_value(dtype: str) -> float:
    return min(limits.MAX_MAGNITUDE, float(np.finfo(dtype).max))


def within_limit(rows: Rows, dtype: str) -> bool:
    """Whether every value is finite and small enough. NaN fails both comparisons."""
    limit = largest_value(dtype)
    return -limit <= float(rows.min(initial=0)) and float(rows.max(initial=0)) <= limit


def too_large(rows: Rows, dtype: str) -> Flags:
    return np.isfinite(rows) & (np.abs(rows, dtype=np.float64) > largest_value(dtype))


def too_large_message(where: str, value: float, dtype: str) -> str:
    return (
        f"{where} holds {value:g}, which is beyond the limit of {largest_value(dtype):g} for "
        f"{dtype}. If it marks a missing value, drop those rows. Otherwise rescale the column."
    )


def whole_counts(values: np.ndarray, name: str) -> Ints:
    if values.dtype.kind == "f":
        values = values.astype(np.float64)
        if (fractional := values != np.floor(values)).any():
            raise CoresetError(
                f"{name} holds {values[fractional][0]}, which is not a whole number. A weight "
                "counts rows: multiply fractional ones by a constant and round them."
            )
    largest = max(abs(values.min(initial=0).item()), values.max(initial=0).item())
    if largest > limits.MAX_COUNT:
        raise CoresetError(
            f"{name} holds a count of {largest:,}, above the limit of {limits.MAX_COUNT:,}. "
            "Divide the weights by a constant."
        )
    return values.astype(np.int64)


def exact_sum(counts: Ints) -> int:
    """Summed in halves, because many large counts would wrap around."""
    return (int((counts >> 32).sum()) << 32) + int((counts & (2**32 - 1)).sum())


def check_net_count(count: int) -> None:
    if abs(count) > limits.MAX_COUNT:
        raise CoresetError(
            f"The net count would be {count:,}, beyond the limit of {limits.MAX_COUNT:,}. Divide "
            "the weights by a constant."
        )


def _as_rows(points: Any, spec: SketchSpec) -> Rows:
    if hasattr(type(points), "sparkSession"):
        raise CoresetError("This is a Spark DataFrame. Add sketch_dataframe(df, spec) instead.")
    values = _values(points, spec.columns)
    if values.ndim == 1 and (spec.dim == 1 or len(values) in (0, spec.dim)):
        values = values.reshape(-1, spec.dim)
    if values.ndim != 2 or values.shape[1] != spec.dim:
        raise CoresetError(
            f"The points have shape {values.shape}, but the spec has dim={spec.dim}. Pass an "
            f"array of shape (n, {spec.dim})."
        )
    return values


def _values(points: Any, columns: Sequence[str] | None) -> Rows:
    if hasattr(points, "to_pandas"):  # Arrow and Polars tables
        points = points.to_pandas()
    if is_series(points) and columns and set(columns) <= set(points.index):
        points = points.to_frame().T  # one row of a frame, whose labels are its columns
    is_frame = hasattr(points, "columns")
    values = _frame_values(points, columns) if is_frame else _as_numbers(points, "points")
    return values if values.dtype in (np.float32, np.float64) else values.astype(np.float64)


def _frame_values(frame: Any, columns: Sequence[str] | None) -> np.ndarray:
    labels = [str(label) for label in frame.columns]
    for name in columns or ():
        if labels.count(name) != 1:
            raise CoresetError(
                f"The frame has {labels.count(name) or 'no'} columns named {name!r}, and one is "
                f"needed. Its columns are {labels}. Rename them, or pass an array."
            )
    chosen = [labels.index(name) for name in columns] if columns else range(len(labels))
    values = np.empty((len(frame), len(chosen)), order="F")
    for position, index in enumerate(chosen):
        values[:, position] = _as_numbers(frame.iloc[:, index], f"Column {labels[index]!r}")
    return values


def _as_numbers(values: Any, name: str) -> np.ndarray:
    """An array of booleans, integers or floats, with NaN for what is missing."""
    if hasattr(values, "isna") and values.isna().to_numpy().any():
        values = values.astype(object).where(values.notna(), np.nan)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise CoresetError(_uneven(name)) from None
    if array.dtype.kind in "biuf":
        return array
    for value in array.flat:
        if isinstance(value, list | tuple | np.ndarray):
            raise CoresetError(_uneven(name))
        is_number = value is None or isinstance(value, Real | Decimal | np.bool_)
        if not is_number or array.dtype.kind != "O":
            raise CoresetError(
                f"{name} holds {value!r:.60}, which is not a number. Convert it, or leave it out."
            )
    try:
        return array.astype(np.float64)
    except (OverflowError, ValueError) as error:
        raise CoresetError(f"{name} cannot be read as floats: {error}. Rescale it.") from None


def _uneven(name: str) -> str:
    return f"{name} has rows of different lengths, or lists within rows. Pass an (n, dim) array."


def _describe_bad_value(rows: Rows, spec: SketchSpec) -> str:
    invalid = ~np.isfinite(rows)
    row, column = np.argwhere(invalid if invalid.any() else too_large(rows, spec.dtype))[0]
    where = f"Column {spec.columns[column]!r}" if spec.columns else f"Column {column}"
    if not invalid.any():
        return too_large_message(where, rows[row, column], spec.dtype)
    return (
        f"{where} is null, NaN or infinite in {invalid[:, column].sum():,} row(s), first in row "
        f"{row:,}. Drop or fill those rows."
    )
