"""Adds up counts, which are whole numbers so that they cancel exactly."""

from __future__ import annotations

from spark_coreset.errors import CoresetError
from spark_coreset.support import limits
from spark_coreset.support.arrays import Ints


def exact_sum(counts: Ints) -> int:
    """Large counts are summed in halves, because many of them would wrap around."""
    if max(-int(counts.min(initial=0)), int(counts.max(initial=0))) * counts.size < 2**63:
        return int(counts.sum())
    return (int((counts >> 32).sum()) << 32) + int((counts & (2**32 - 1)).sum())


def check_net_count(count: int) -> None:
    if abs(count) > limits.MAX_COUNT:
        raise CoresetError(
            f"The net count would be {count:,}, beyond the limit of {limits.MAX_COUNT:,}. Divide "
            "the weights by a constant, or use a larger weight_unit."
        )
