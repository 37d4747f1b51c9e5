"""Each column's mean and variance, from sums that are exact and so the same in any order."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from spark_coreset.spaces.digits import DIGIT_BITS, FRACTION_DIGITS
from spark_coreset.support.arrays import Floats, Ints, Rows

#: Every float64 is a whole multiple of 2^-1074.
_FINEST = 1074
_BLOCK_VALUES, _FEWEST_ROWS, _MOST_ROWS = 2**15, 2**9, 2**13
_HALF_COUNT_BITS = 27


@dataclass
class Moments:
    """Σw in units of a weight's last digit, and each column's Σw·x and Σw·x² in 2^-1074 such."""

    count: int
    sums: list[int]
    squares: list[int]

    @staticmethod
    def empty(dim: int) -> Moments:
        return Moments(0, [0] * dim, [0] * dim)

    def add(self, rows: Rows, digits: Ints) -> None:
        step = min(max(_BLOCK_VALUES // rows.shape[1], _FEWEST_ROWS), _MOST_ROWS)
        for start in range(0, len(rows), step):
            columns = np.array(rows[start : start + step].T, np.float64, order="C")
            # Veltkamp's split: each half has 26 bits, so products of halves are not rounded.
            spread = columns * (2.0**27 + 1)
            high = spread - (spread - columns)
            low = columns - high
            terms = (high * high, 2 * high * low, low * low)
            for place, counts in enumerate(np.ascontiguousarray(digits[start : start + step].T)):
                worth = 1 << DIGIT_BITS * (FRACTION_DIGITS - place)
                squares = worth * np.sum([_exact_sums(term, counts) for term in terms], axis=0)
                sums = worth * _exact_sums(columns, counts)
                self.absorb(Moments(worth * sum(counts.tolist()), list(sums), list(squares)))

    def absorb(self, other: Moments) -> None:
        self.count += other.count
        self.sums = [a + b for a, b in zip(self.sums, other.sums, strict=True)]
        self.squares = [a + b for a, b in zip(self.squares, other.squares, strict=True)]

    def means_and_variances(self) -> tuple[Floats, Floats]:
        """Rounded once, at the end, so that a large offset costs no digits."""
        whole = self.count << _FINEST
        means = [Fraction(total, whole) for total in self.sums]
        variances = [
            Fraction(total, whole) - mean**2
            for total, mean in zip(self.squares, means, strict=True)
        ]
        return np.array(means, np.float64), np.array(variances, np.float64)


def _exact_sums(columns: Floats, counts: Ints) -> np.ndarray:
    """`columns @ counts` as Python integers, in multiples of 2^-1074.

    Each round takes as many of a column's leading bits as an int64 can sum, and leaves the rest.
    """
    if np.abs(counts).max() > 2**_HALF_COUNT_BITS:
        high, low = np.divmod(counts, 2**_HALF_COUNT_BITS)
        return (_exact_sums(columns, high) << _HALF_COUNT_BITS) + _exact_sums(columns, low)
    bits = 62 - int(np.abs(counts).sum()).bit_length()
    totals = np.zeros(len(columns), object)
    while (largest := np.abs(columns).max(axis=1)).any():
        exponents = np.maximum(np.frexp(largest)[1] - bits, -_FINEST)
        units = np.ldexp(1.0, exponents)[:, None]
        leading = np.trunc(columns / units)
        sums = leading.astype(np.int64) @ counts
        totals += sums.astype(object) << (exponents + _FINEST).astype(object)
        columns = columns - leading * units
    return totals
