"""Measures a column of numbers or times: its middle, its spread, and whether it has a long tail."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from spark_coreset.spaces.preparation import PreparedColumn
from spark_coreset.support.arrays import Floats
from spark_coreset.support.limits import MAX_MAGNITUDE

#: This share at either end is drawn in, so that a few wild values decide nothing.
_WILD = 0.005
#: A tail is long above this skewness, or, on both sides, this kurtosis.
_SKEWED, _PEAKED = 1.0, 8.0
_FEW_VALUES = 12
#: A difference this small beside a column's large values is what rounding left of a zero.
_RESIDUE = 2.0**-40


def curved(column: PreparedColumn, amounts: Floats) -> Floats:
    """The column's f(x)."""
    return _signed_log(amounts / column.knee) if column.kind == "log" else amounts


def measured(column: PreparedColumn, amounts: Floats, shares: Floats) -> PreparedColumn:
    """A column that does not vary keeps its own units."""
    column = replace(column, median=quantile(amounts, shares, 0.5))
    if column.kind == "log":
        column = replace(column, knee=_knee(amounts, shares))
    values = curved(column, amounts)
    spread = _moments(_tamed(values, shares), shares)[0]
    # A library's logarithm may differ between CPUs in its last bit, which these digits hide.
    return replace(column, spread=max(float(f"{spread or 1:.4g}"), 1 / MAX_MAGNITUDE))


def has_long_tail(amounts: Floats, shares: Floats) -> bool:
    """Whether it has one that a logarithm would shorten. A few small counts have none."""
    if len(np.unique(amounts)) <= _FEW_VALUES and np.ptp(amounts) <= _FEW_VALUES:
        return False
    amounts = _tamed(amounts.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE), shares)
    _, skewness, kurtosis = _moments(amounts, shares)
    _, skewness_left, kurtosis_left = _moments(
        _signed_log(amounts / _knee(amounts, shares)), shares
    )
    is_skewed = skewness > _SKEWED and skewness_left < 0.8 * skewness
    return is_skewed or (kurtosis > _PEAKED and kurtosis_left < kurtosis / 2)


def _signed_log(amounts: Floats) -> Floats:
    return np.sign(amounts) * np.log1p(np.abs(amounts))


def _knee(amounts: Floats, shares: Floats) -> float:
    """Where amounts have both signs, a low knee would tear them apart at zero."""
    sizes = np.abs(amounts)
    real = sizes > max(_RESIDUE * _tamed(sizes, shares).max(), 1 / MAX_MAGNITUDE)
    if not real.any():
        return 1.0
    has_both_signs = 0.05 < np.average(amounts[real] < 0, weights=shares[real]) < 0.95
    return quantile(sizes[real], shares[real], 0.5 if has_both_signs else 0.05)


def _tamed(values: Floats, shares: Floats) -> Floats:
    """As they are, if only the wild ones vary."""
    low, high = quantile(values, shares, _WILD), quantile(values, shares, 1 - _WILD)
    is_rounding = high - low <= _RESIDUE * min(np.abs(values).max(), max(abs(high), 1.0))
    return values if is_rounding else values.clip(low, high)


def _moments(values: Floats, shares: Floats) -> tuple[float, float, float]:
    """The standard deviation, the size of the skewness, and the kurtosis."""
    shares = shares / math.fsum(shares)
    offsets = values - math.fsum(shares * values)
    deviation = math.sqrt(math.fsum(shares * offsets**2))
    if deviation <= 2.0**-50 * np.abs(values).max():
        return 0.0, 0.0, 0.0
    scores = offsets / deviation
    return deviation, abs(math.fsum(shares * scores**3)), math.fsum(shares * scores**4)


def quantile(values: Floats, shares: Floats, share: float) -> float:
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(shares[order])
    return float(values[order[np.searchsorted(reached, (share - 1e-12) * reached[-1])]])
