"""Measures a scale for each column, in one pass whose result does not depend on the rows' order."""

from __future__ import annotations

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.digits import digits_of
from spark_coreset.spaces.moments import Moments
from spark_coreset.spaces.quartiles import Quartiles
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.support.limits import MAX_MAGNITUDE

SCALE_KINDS = ("standard", "robust")
#: Bins for a column's quartiles, and for all the columns of a wide table together.
_MOST_BINS, _FEWEST_BINS, _BINS_IN_ALL = 4096, 256, 2**20
#: A spread this small beside the values is only rounding, as between 0.1 + 0.2 and 0.3.
_ROUNDING = 2.0**-50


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

    def proposal(self) -> tuple[float, ...]:
        if self._moments is None or self._moments.count <= 0:
            raise CoresetError(
                "There is no valid row to measure a scale from, once any deletes are taken off. "
                "Measure it on the whole table, or give it as numbers."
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
            scale = np.where(widths > _noise(lower), widths, scale)
        return tuple(np.where(varies, np.minimum(scale, MAX_MAGNITUDE), 1.0).tolist())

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
