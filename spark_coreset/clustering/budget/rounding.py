"""What the rounding of stored rows, to float32 or to a code, does to their distances."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_coreset.spaces.blur import Blur
from spark_coreset.spaces.metrics import Metric
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Rows

_BLOCK = 1 << 18
_STEP_OVER_ERROR = math.sqrt(12)  # rounding to a step leaves a twelfth of its square, on average
_SURE = 3.0  # standard errors


@dataclass(frozen=True, eq=False)
class RoundedRows:
    """Rows that are decoded from a code if there is a `blur`, and that are float32 otherwise."""

    rows: Rows
    space: Space
    metric: Metric
    blur: Blur | None

    @cached_property
    def errors(self) -> Floats:
        """How far rounding has typically moved each row, as a vector of the space."""
        if self.blur is not None:
            return self.blur.errors(self.rows)
        steps, size = np.empty(len(self.rows)), _BLOCK // self.rows.shape[1] + 1
        for start in range(0, len(self.rows), size):
            block = self.rows[start : start + size]
            # A step towards zero keeps a latitude within its range.
            stepped = np.nextafter(block.astype(np.float32), np.float32(0)).astype(np.float64)
            moves = self.space.embed(stepped) - self.space.embed(block)
            steps[start : start + size] = np.sqrt(np.einsum("ij,ij->i", moves, moves))
        return steps / _STEP_OVER_ERROR

    def gains(self, distances: Floats, shares: Floats | float = 1.0) -> Floats:
        """What each distance gains on average, if its row is moved by a share of its error."""
        prices = self._priced(self.errors * shares)
        return prices if self.metric.squared else np.hypot(distances, prices) - distances

    def swings(self, distances: Floats, times: float = 1.0) -> Floats:
        """What each distance gains if its row is moved straight away, by `times` its error."""
        prices = self._priced(self.errors * times)
        return prices + 2 * np.sqrt(prices) * np.sqrt(distances) if self.metric.squared else prices

    def margins(self, distances: Floats) -> Floats:
        """How far each true row's distance can well be from its point's."""
        if self.blur is None:
            return self.swings(distances, _STEP_OVER_ERROR)
        gains = self.gains(distances)
        return gains + self.swings(distances + gains, _SURE / math.sqrt(self.rows.shape[1]))

    def _priced(self, lengths: Floats) -> Floats:
        return priced(lengths, self.metric, self.rows.shape[1])


def priced(lengths: Floats, metric: Metric, dim: int) -> Floats:
    """The most that a vector pays to go these Euclidean lengths."""
    if metric.squared or metric.sphere:
        return metric.of_squares(lengths**2)
    return lengths * max(1.0, dim ** (1 / metric.p - 0.5))
