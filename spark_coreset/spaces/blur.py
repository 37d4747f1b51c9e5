"""What a row code's rounding does to distances, and how to take that off again.

A decoded point is its row plus an error that has no favourite direction. On average the error adds
its own square to every squared distance, which is a bias that can be subtracted. What is left is
noise, and it shrinks with the number of columns.
"""

from __future__ import annotations

import math

import numpy as np

from spark_coreset.primitives.hashing import mix
from spark_coreset.spaces.metrics import Metric, length
from spark_coreset.support.arrays import Floats, Rows, Words

#: A point near a border goes to the centre that its error favours, and so saves about this share
#: of its noise.
_LUCKY_CENTRE = 0.08
_DOUBT_OF_CORRECTION = 0.01
_DOUBT_OF_OTHER_CORRECTIONS = 0.25  # other metrics' corrections assume normal offsets
_MARKED_COLUMNS = 8


class Blur:
    """How far each of some decoded points is from its row, as vectors of the space.

    It knows a point by its values, so it serves for any selection of them, in any order.
    """

    _points: Rows | None = None  # in what an earlier release pickled

    def __init__(self, dtype: str, points: Rows, errors: Floats) -> None:
        self.dtype = dtype
        self._marks, first, places = np.unique(
            _marks(points), return_index=True, return_inverse=True
        )
        self._errors = errors[first]
        # Most calls are about these very points, which then need no search.
        self._points, self._places = points, places

    def errors(self, points: Rows) -> Floats:
        """The root mean square error of a code with each point's step."""
        if points is self._points:
            return self._errors[self._places]
        return self._errors[np.searchsorted(self._marks, _marks(points))]

    def corrected(self, points: Rows, distances: Floats, metric: Metric) -> Floats:
        """Estimates the rows' distances, given those of their decoded `points`."""
        dim, errors = points.shape[1], self.errors(points)
        # The part of the error that lies along a distance is as likely to shorten it.
        across = (dim - 1) / dim
        if metric.sphere is not None:
            is_chord = not metric.squared
            gaps = distances ** (1 + is_chord) / (1 if metric.sphere == "cosine" else 2)
            gaps = np.clip(1 - (1 - gaps) / np.sqrt(1 - errors**2 * across), 0, 2)
            return metric.of_squares(2 * gaps)
        if metric.squared:
            return np.maximum(distances - errors**2, 0)
        errors *= math.sqrt(across) * _length_of_noise(dim, metric.p)
        return np.sqrt(np.maximum(distances - errors, 0)) * np.sqrt(distances + errors)

    def cost_deviation(
        self, points: Rows, weights: Floats, distances: Floats, metric: Metric
    ) -> float:
        """The standard error that the code leaves in a cost, given the corrected distances.

        Beside the noise, it allows for two small biases, whose sizes are measured and not proved.
        """
        dim, errors = points.shape[1], self.errors(points)
        shifts = errors / math.sqrt(dim) * max(1.0, dim ** (1 / metric.p - 0.5))
        if metric.squared:
            half = 0.5 if metric.sphere == "cosine" else 1.0
            shifts = half * shifts * (2 * np.sqrt(distances / half) + shifts)
            corrections = half * errors**2
        else:
            corrections = np.hypot(distances, errors * _length_of_noise(dim, metric.p)) - distances
        doubt = _DOUBT_OF_CORRECTION if metric.p == 2 else _DOUBT_OF_OTHER_CORRECTIONS
        biases = _LUCKY_CENTRE * weights @ shifts, doubt * weights @ corrections
        return math.hypot(length(weights * shifts), *biases)


def _marks(points: Rows) -> Words:
    words = np.ascontiguousarray(points[:, :_MARKED_COLUMNS], np.float64).view(np.uint64)
    return mix(words + np.arange(words.shape[1], dtype=np.uint64)).sum(axis=1)


def _length_of_noise(dim: int, p: float) -> float:
    """Roughly the ℓp length of normal noise whose Euclidean length is 1."""
    peak = math.sqrt(2 * math.log(2 * dim) / dim)
    if p == math.inf:
        return peak
    log_moment = p / 2 * math.log(2) + math.lgamma((p + 1) / 2) - math.lgamma(0.5)
    length = math.exp((math.log(dim) + log_moment) / p) / math.sqrt(dim)
    return length if p <= 2 * math.log(2 * dim) or p <= 2 else peak
