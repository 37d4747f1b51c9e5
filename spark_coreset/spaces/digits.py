"""Weights as a few whole digits each, so that sums of fractions too are the same in any order."""

from __future__ import annotations

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Floats, Ints
from spark_coreset.support.limits import MAX_COUNT

#: After the whole part come up to this many digits, of this many bits: down to 4e-25.
FRACTION_DIGITS, DIGIT_BITS = 3, 27


def digits_of(weights: np.ndarray) -> Ints:
    """One row a weight, with its whole part first. If all are whole, that is the only digit."""
    if (largest := np.abs(weights).max(initial=0)) > MAX_COUNT:
        raise CoresetError(
            f"A weight is {largest:g}, above the limit of {MAX_COUNT:,}. Divide the weights by a "
            "constant."
        )
    digits = [weights.astype(np.int64)]
    rest = weights - digits[0]
    for _ in range(FRACTION_DIGITS if rest.any() else 0):
        rest, digit = np.modf(rest * 2.0**DIGIT_BITS)
        digits.append(digit.astype(np.int64))
    return np.column_stack(digits)


def weights_of(digits: Ints) -> Floats:
    weights = np.zeros(len(digits))
    for digit in digits.T[::-1]:
        weights = weights / 2.0**DIGIT_BITS + digit
    return weights
