"""Reads back the rows in which two tables differ, from their sketches alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_coreset.sketches.sketch import Sketch, listing_of, units_of
from spark_coreset.support.arrays import Flags, Floats, Ints
from spark_coreset.tables.counts import exact_sum


class Surplus(NamedTuple):
    """What one table has and the other lacks, counted in weight units."""

    rows: Floats  # all of them or examples, in order
    counts: Ints
    total: int  # of all of them, or an estimate


class Difference(NamedTuple):
    first_only: Surplus
    second_only: Surplus
    is_whole: bool  # whether every row is listed, and the totals are exact


def difference(first: Sketch, second: Sketch) -> Difference:
    """`first - second` holds only the rows that differ, however large the two tables are."""
    net = first - second
    rows, counts, chances, is_whole = listing_of(net)
    is_whole = is_whole or (not len(rows) and first == second)
    excess, amounts = units_of(net), np.abs(counts)

    # The net count is exact, so only the smaller side needs an estimate.
    larger = counts > 0 if excess >= 0 else counts < 0
    smaller_total = exact_sum(amounts[~larger])
    if not is_whole:
        estimate = round(float((amounts / chances)[~larger].sum()))
        at_least = exact_sum(amounts[larger]) - abs(excess)
        smaller_total = max(estimate, at_least, int(excess == 0))

    def surplus(side: Flags, more: int) -> Surplus:
        chosen = np.flatnonzero(side)[np.lexsort(rows[side].T[::-1])]
        return Surplus(
            rows[chosen].astype(np.float64), amounts[chosen], smaller_total + max(more, 0)
        )

    return Difference(surplus(counts > 0, excess), surplus(counts < 0, -excess), is_whole)
