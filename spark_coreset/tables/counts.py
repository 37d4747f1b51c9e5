"""How often each row counts. Counts are whole numbers, so that they cancel exactly."""

from __future__ import annotations

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.support import limits
from spark_coreset.support.arrays import Ints


def whole_counts(values: np.ndarray, name: str) -> Ints:
    if values.dtype.kind == "f":
        values = values.astype(np.float64)
        if (fractional := values != np.floor(values)).any():
            raise CoresetError(
                f"{name} holds {values[fractional][0]}, which is not a whole number. A weight "
                "counts rows: multiply fractional ones by a constant and round them."
            )
    largest = max(abs(values.min(initial=0).item()), values.max(initial=0).item())
    if largest > limits.MAX_COUNT:
        raise CoresetError(
            f"{name} holds a count of {largest:,}, above the limit of {limits.MAX_COUNT:,}. "
            "Divide the weights by a constant."
        )
    return values.astype(np.int64)


def exact_sum(counts: Ints) -> int:
    """Summed in halves, because many large counts would wrap around."""
    return (int((counts >> 32).sum()) << 32) + int((counts & (2**32 - 1)).sum())


def check_net_count(count: int) -> None:
    if abs(count) > limits.MAX_COUNT:
        raise CoresetError(
            f"The net count would be {count:,}, beyond the limit of {limits.MAX_COUNT:,}. Divide "
            "the weights by a constant."
        )
