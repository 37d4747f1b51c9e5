"""Estimates each source's share in the error of one cost, from the coreset alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_coreset.clustering.budget.rounding import RoundedRows, priced
from spark_coreset.clustering.noise import SamplingNoise
from spark_coreset.clustering.origin import Origin
from spark_coreset.spaces.blur import Blur
from spark_coreset.spaces.metrics import Metric, length
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Ints, Rows

#: Sizes that are no standard errors count as this many of them, and a budget allows as many.
SIGMAS = 2.0
#: Slices of one cloud have a mean radius of this share of the gap between their centres, or more.
_TOUCHING = 0.45
#: What fitting the borders adds to the fit, by the distance's power. It is measured, not derived.
_BORDERS_GAIN = {1: 0.75, 2: 1.25}
#: A cluster's mean distance counts up to this many times that of its sampled points.
_MOST_OVER_SAMPLED = 4


@dataclass(frozen=True, eq=False)
class Sources:
    """Each method takes the points' `distances` to some centres, and answers in units of cost."""

    rows: Rows
    weights: Floats
    space: Space
    metric: Metric
    noise: SamplingNoise | None
    blur: Blur | None
    origin: Origin

    @property
    def is_exact(self) -> bool:
        unrounded = self.origin.dtype == "float64" and self.origin.weight_errors is None
        return unrounded and self.noise is None and self.blur is None

    def deviations(self, distances: Floats, radius: float = math.inf) -> dict[str, float]:
        """The standard error from each source, for centres that were not fitted to the points."""
        errors = self.origin.weight_errors
        return {
            "sampling": self._sampling(distances),
            "rounding": self._rounding(distances),
            # Rows that lie together often weigh the same, and so are rounded the same way.
            "weight_unit": 0.0 if errors is None else float(errors @ distances),
            "grid": self._unseen(radius) / SIGMAS,
        }

    def fit_to_sample(self, distances: Floats, owners: Ints, gaps: Floats) -> Floats:
        """How much more each cluster truly costs, if its centre was fitted to these points.

        A centre that is fitted to n points gains about 1/n of their cost, and loses as much on
        the others. For weights w, 1/n is Σ Var(w) / (Σ w)². Where clusters touch, as the `gaps` to
        the next centres tell, their borders are fitted too.
        """
        count = len(gaps)
        if self.noise is None:
            return np.zeros(count)
        totals, power = self._totals(owners, count), 2 if self.metric.squared else 1
        each = np.minimum(self.noise.variances, self.weights**2)
        variances = np.bincount(owners, each, count)
        means = np.bincount(owners, self.weights * distances, count) / totals
        widths = (means / np.maximum(gaps, means).clip(1e-300)) ** (1 / power)
        borders = np.minimum(widths / _TOUCHING, 1) ** 2 * _BORDERS_GAIN[power]
        # A few far rows that were all kept can make up the mean, and no fit gains from those.
        sampled = np.bincount(owners, each * distances, count)
        return (
            2 * np.minimum(variances * means, _MOST_OVER_SAMPLED * sampled) / totals * (1 + borders)
        )

    def fit_to_code(self, distances: Floats, owners: Ints, count: int) -> Floats:
        """The same for a code's errors, which a centre follows by each point's share of it."""
        if self.blur is None:
            return np.zeros(count)
        shares = self.weights / self._totals(owners, count)[owners]
        gains = self._rounded.gains(distances, np.sqrt(shares * (2 - shares)))
        return np.bincount(owners, self.weights * gains, count).astype(np.float64)

    @cached_property
    def _rounded(self) -> RoundedRows:
        return RoundedRows(self.rows, self.space, self.metric, self.blur)

    def _totals(self, owners: Ints, count: int) -> Floats:
        totals = np.bincount(owners, self.weights, count)
        return np.where(totals > 0, totals, 1)

    def _sampling(self, distances: Floats) -> float:
        if self.noise is None or not self.noise.variances.any():
            return 0.0
        unit = float(distances.max(initial=0)) or 1.0  # keeps the squares in range
        return unit * math.sqrt(self.noise.cost_variance(distances / unit))

    def _rounding(self, distances: Floats) -> float:
        if self.blur is not None:
            return self.blur.cost_deviation(self.rows, self.weights, distances, self.metric)
        if self.origin.dtype != "float32":
            return 0.0
        # Nothing corrects for this rounding, and all the copies of a row share theirs.
        bias = self.weights @ self._rounded.gains(distances)
        swings = self._rounded.swings(distances)  # a row's largest value has most of its error
        return math.hypot(bias / SIGMAS, length(self.weights * swings))

    def _unseen(self, radius: float) -> float:
        """The most that a group of rows could cost, and well have gone unsampled."""
        if (coverage := self.origin.coverage) is None:
            return 0.0
        missable = np.array(coverage.missable)
        prices = np.minimum(
            priced(np.array(coverage.reach), self.metric, self.rows.shape[1]), radius
        )
        return float((missable[missable > 0] * prices[missable > 0]).max(initial=0))
