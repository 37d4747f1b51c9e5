"""Measures a scale for each column, in one pass whose result does not depend on the rows' order."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spark_coreset.errors import CoresetError, warn
from spark_coreset.spaces.digits import digits_of
from spark_coreset.spaces.moments import Moments
from spark_coreset.spaces.prepared.amounts import has_long_tail
from spark_coreset.spaces.quartiles import Quartiles
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.tables.names import column_names

SCALE_KINDS = ("standard", "robust")
#: Bins for a column's quartiles, and for all the columns of a wide table together.
_MOST_BINS, _FEWEST_BINS, _BINS_IN_ALL = 4096, 256, 2**20
#: A spread this small beside the values is only rounding, as between 0.1 + 0.2 and 0.3.
_ROUNDING = 2.0**-50
#: Quartiles about zero that are this small, beside the deviation and outright, are what rounding
#: left of a zero, as in (a + b) − a − b.
_RESIDUE, _TINY = 2.0**-36, 1e-9
#: A column that is often 0 takes clusters for itself if its tail is this many scales long.
_LONG_TAIL, _MANY_ZEROS = 10, 0.5


class ScaleSurvey:
    """Takes checked rows and their signed weights. Surveys of a table's parts add up to its own.

    "standard" is the standard deviation, and "robust" the interquartile range. Where that range
    is 0, as in a column of mostly zeros, the standard deviation stands in. A constant column gets
    1, so that it stays in its own units if later rows vary.
    """

    def __init__(self, kind: str) -> None:
        if kind not in SCALE_KINDS:
            raise CoresetError(
                f"The kind of scale is {kind!r:.60}. Choose 'standard' (the standard deviation) "
                "or 'robust' (the interquartile range)."
            )
        self._kind = kind
        self._moments: Moments | None = None
        self._quartiles: list[Quartiles] = []

    def add(self, rows: Rows, counts: np.ndarray) -> None:
        if not len(rows):
            return
        digits = digits_of(counts)
        self._sized_for(rows.shape[1]).add(rows, digits)
        for quartiles, column in zip(self._quartiles, rows.T, strict=False):
            quartiles.add(column, digits)

    def absorb(self, other: ScaleSurvey) -> ScaleSurvey:
        if other._moments is not None:
            self._sized_for(len(other._moments.sums)).absorb(other._moments)
            for mine, theirs in zip(self._quartiles, other._quartiles, strict=True):
                mine.absorb(theirs)
        return self

    def proposal(self, names: Sequence[str] | None = None) -> tuple[float, ...]:
        if self._moments is None or self._moments.count <= 0:
            raise CoresetError(
                "There is no valid row to measure a scale from, once any deletes are taken off. "
                "Measure it on the whole table, or give it as numbers. If a column holds text, or "
                "has gaps, use prepare (--prepare auto) in place of a scale."
            )
        means, variances = self._moments.means_and_variances()
        noise = _noise(means)
        if (variances < -(noise**2)).any():
            raise CoresetError(
                "These rows delete others that they never insert, so they have no scale of their "
                "own. Measure it on the whole table, or give it as numbers."
            )
        scale = np.sqrt(np.maximum(variances, 0))
        varies = scale > noise
        if self._kind == "robust":
            lower, widths = np.array([quartiles.range() for quartiles in self._quartiles]).T
            is_residue = np.maximum(np.abs(lower), widths) < np.minimum(_RESIDUE * scale, _TINY)
            has_range = (widths > _noise(lower)) & ~(is_residue & (lower <= 0))
            scale = np.where(has_range, widths, scale)
            self._warn_of_bands(scale, names)
        return tuple(np.where(varies, np.minimum(scale, MAX_MAGNITUDE), 1.0).tolist())

    def _warn_of_bands(self, scale: Floats, names: Sequence[str] | None) -> None:
        names = column_names(names if names and len(names) == len(scale) else None, len(scale))
        for at, quartiles in enumerate(self._quartiles if len(scale) > 1 else ()):
            values, weights = quartiles.distribution()
            values, weights = values[weights > 0], weights[weights > 0]
            is_zero = np.abs(values) <= min(_RESIDUE * np.abs(values).max(), _TINY)
            if is_zero.all() or weights[is_zero].sum() < _MANY_ZEROS * weights.sum():
                continue
            is_wide = np.abs(values).max() > _LONG_TAIL * scale[at]
            if is_wide and has_long_tail(values[~is_zero], weights[~is_zero]):
                warn(
                    f"Column {names[at]!r} is 0 in most rows and has a long tail, "
                    "so under any scale, some clusters may be mere bands of it. Use prepare "
                    "(--prepare auto) in place of the scale, which takes its logarithm."
                )

    def _sized_for(self, dim: int) -> Moments:
        if self._moments is None:
            self._moments = Moments.empty(dim)
            if self._kind == "robust":
                bins = min(max(_BINS_IN_ALL // dim, _FEWEST_BINS), _MOST_BINS)
                self._quartiles = [Quartiles(bins) for _ in range(dim)]
        if dim != (known := len(self._moments.sums)):
            raise CoresetError(
                f"The features have rows of lengths {min(dim, known)} and {max(dim, known)}, "
                "which cannot be clustered together. Filter or pad them."
            )
        return self._moments


def _noise(values: Floats) -> Floats:
    return np.maximum(_ROUNDING * np.abs(values), 1 / MAX_MAGNITUDE)
