"""What a row code's rounding does to distances, and how to take that off again.

A decoded point is its row plus an error that has no favourite direction. On average the error adds
its own square to every squared distance, which is a bias that can be subtracted. What is left is
noise, and it shrinks with the number of columns.
"""

from __future__ import annotations

import math

import numpy as np

from spark_coreset.errors import warn
from spark_coreset.primitives.hashing import mix
from spark_coreset.spaces.metrics import Metric
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Ints, Rows, Words

#: A point near a border goes to the centre that its error favours, and so saves about this share
#: of its noise.
_LUCKY_CENTRE = 0.08
_DOUBT_OF_CORRECTION = 0.01
_DOUBT_OF_OTHER_CORRECTIONS = 0.25  # other metrics' corrections assume normal offsets
_PROBES = 256
_NEIGHBOURS_A_CENTRE = 8
#: Below this ratio of a cluster's squared radius to the code's squared error, most of a measured
#: distance is error, and the correction can no longer be trusted to a percent.
_LEAST_SPREAD = 1.0
_MARKED_COLUMNS = 8


class Blur:
    """How far each of some decoded points is from its row, as vectors of the space.

    It knows a point by its values, so it serves for any selection of them, in any order.
    """

    def __init__(
        self, dtype: str, space: Space, points: Rows, errors: Floats, *, has_origin: bool
    ) -> None:
        self.dtype, self._space, self._has_origin = dtype, space, has_origin
        self._marks, first = np.unique(_marks(points), return_index=True)
        self._errors = errors[first]

    def errors(self, points: Rows) -> Floats:
        """The root mean square error of a code with each point's step."""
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
        return math.hypot(*(weights * shifts), *biases)

    def warn_if_coarse(self, points: Rows, weights: Floats, k: int) -> None:
        """Compares the error with the clusters' radius, which near neighbours give away."""
        if len(points) < 2:
            return
        probes = _evenly_by_weight(weights, _PROBES, 0.25)
        others = np.unique(_evenly_by_weight(weights, max(_NEIGHBOURS_A_CENTRE * k, 64), 0.75))
        if len(others) < 2:
            others = np.argsort(weights)[-2:]
        errors = self.errors(points[probes])
        unit = errors.max() or 1.0  # keeps the squares in range
        here, there = (self._space.embed(points[chosen]) for chosen in (probes, others))
        here, there = (here - here[0]) / unit, (there - here[0]) / unit
        squares = (here**2).sum(axis=1)[:, None] + (there**2).sum(axis=1) - 2 * here @ there.T
        squares[probes[:, None] == others] = np.inf
        # Two points of a cluster are √2 radii apart, and each radius includes the error.
        radius = unit * np.sqrt(np.maximum(squares.min(axis=1), 0) / 2).mean()
        if radius < math.sqrt(1 + _LEAST_SPREAD) * errors.mean():
            warn(
                f"dtype={self.dtype!r} is too coarse for this table: it moves a row by about "
                f"{errors.mean():.2g}, which is about as wide as the clusters or wider, so centres "
                f"and costs may be off. {self._cure()}"
            )

    def _cure(self) -> str:
        finer = "'int8' or 'float32'" if self.dtype == "int4" else "'float32'"
        if self._space.is_directions or self._has_origin:
            return f"Sketch again with dtype={finer}."
        return f"Sketch again with dtype={finer}, or, if the rows lie far from zero, with `bounds`."


def _marks(points: Rows) -> Words:
    words = np.ascontiguousarray(points[:, :_MARKED_COLUMNS], np.float64).view(np.uint64)
    return mix(words + np.arange(words.shape[1], dtype=np.uint64)).sum(axis=1)


def _evenly_by_weight(weights: Floats, count: int, offset: float) -> Ints:
    totals = weights.cumsum()
    return np.searchsorted(totals, (np.arange(count) + offset) / count * totals[-1])


def _length_of_noise(dim: int, p: float) -> float:
    """Roughly the ℓp length of normal noise whose Euclidean length is 1."""
    peak = math.sqrt(2 * math.log(2 * dim) / dim)
    if p == math.inf:
        return peak
    log_moment = p / 2 * math.log(2) + math.lgamma((p + 1) / 2) - math.lgamma(0.5)
    length = math.exp((math.log(dim) + log_moment) / p) / math.sqrt(dim)
    return length if p <= 2 * math.log(2 * dim) or p <= 2 else peak
