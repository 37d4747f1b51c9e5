"""Measures how far a table's rows reach and how close they lie, to propose a grid for them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.primitives.hashing import KeyHash
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.support.limits import MAX_MAGNITUDE

_SAMPLE_ROWS = 1024
_MARGIN = 0.25  # of each column's range, on either side
_FINEST_SHARE = 2.0**-40  # of the widest range: the levels can span no more


@dataclass
class GridSurvey:
    """`corners` has the least and greatest values. `sample` has the rows of least hash.

    Neither depends on the order or the split of the rows.
    """

    corners: Floats | None = None
    sample: Floats | None = None

    def add(self, rows: Rows, counts: object = None) -> None:
        """The counts play no part, since a row that is deleted later must fit the grid too."""
        if len(rows):
            plain = rows.astype(np.float64) + 0.0  # -0.0 and 0.0 are one value
            self.absorb(GridSurvey(plain, plain))

    def absorb(self, other: GridSurvey) -> GridSurvey:
        corners, sample = other.corners, other.sample
        if corners is None or sample is None:
            return self
        if self.corners is not None and self.sample is not None:
            if self.corners.shape[1] != corners.shape[1]:
                raise CoresetError("The features have rows of different lengths. Filter them.")
            corners, sample = np.vstack([self.corners, corners]), np.vstack([self.sample, sample])
        self.corners = np.array([corners.min(axis=0), corners.max(axis=0)])
        hashes = KeyHash(sample.shape[1], "extent")(np.ascontiguousarray(sample).view(np.uint64))
        self.sample = sample[np.unique(hashes, return_index=True)[1][:_SAMPLE_ROWS]]
        return self

    def proposal(self, scale: Sequence[float] | None = None) -> dict[str, Any]:
        if self.corners is None or self.sample is None:
            raise CoresetError("The table has no valid row to propose a grid from. Give it one.")
        if np.abs(self.corners).max() > MAX_MAGNITUDE / 2:
            raise CoresetError(f"A value is near or past {MAX_MAGNITUDE:g}. Drop or rescale it.")
        low, high = self.corners
        # A spec's resolution is in the units of the column that its scale shrinks the most.
        units = np.ones(1) if scale is None else np.array(scale) / max(scale)
        span = float(((high - low) / units).max()) or max(float(np.abs(low).max()), 1.0)
        margin = _MARGIN * np.where(high > low, high - low, span * units)
        # Rounding every column to such steps moves a row by under a quarter of a small gap.
        gap = 0.75 * _small_gap(self.sample / (span * units)) * span / math.sqrt(len(low))
        resolution = 2.0 ** math.floor(math.log2(max(gap, span * _FINEST_SHARE)))
        bounds = tuple((low - margin).tolist()), tuple((high + margin).tolist())
        return {"bounds": bounds, "resolution": resolution}


def _small_gap(sample: Floats) -> float:
    """The lower quartile of the distances from each row to its nearest other."""
    if len(sample) < 2:
        return 2.0**-10
    gaps = [np.partition(np.linalg.norm(sample - row, axis=1), 1)[1] for row in sample[:256]]
    return float(np.quantile(gaps, 0.25))
