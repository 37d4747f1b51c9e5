"""Estimates the memory of the default method's tables, in which only used slots take any."""

from __future__ import annotations

import math

from spark_coreset.methods.layout import Layout
from spark_coreset.methods.stratified.sizes import CELL_COUNT_ROWS, STRATA, Sizes
from spark_coreset.primitives.kset import TABLES

_LEVELS_FINER_THAN_DATA = 7  # typical of unit-scale data


def estimated_bytes(layout: Layout, rows: int) -> int:
    sizes = Sizes.of(layout)
    fine = _fine_levels(layout, sizes)
    fine_if_thin = max(fine - (sizes.levels - sizes.thin_levels), 0)
    slots = 0.0
    for stratum in range(STRATA):
        held, is_thin = rows / 2 ** (stratum + 1), stratum < sizes.thin_strata
        slots += (fine_if_thin if is_thin else fine) * _used(sizes.level_size, held)
        slots += 0 if is_thin else TABLES * _used(sizes.kset_size, held)
    addresses = STRATA * (TABLES * sizes.kset_size + sizes.levels * sizes.level_size)
    counters = sizes.counters * (CELL_COUNT_ROWS * sizes.levels + 5)
    counters += 2 * sizes.heavy_buckets * 64 * (sizes.words + 1)
    return int(8 * slots * (sizes.words + 2) + 4 * addresses + 8 * counters)


def _used(slots: int, rows: float) -> float:
    return -slots * math.expm1(-rows / slots)


def _fine_levels(layout: Layout, sizes: Sizes) -> float:
    """The levels with more cells in use than slots. The others take next to no room."""
    if layout.space.is_directions:
        return sizes.levels - (1 if layout.dim > 8 else 3)
    if layout.space.is_places:
        return max(sizes.levels - 2, 1)
    if layout.bounds is not None or layout.space.prepare:
        return max(min(sizes.levels - 4, _LEVELS_FINER_THAN_DATA), 1)
    return _LEVELS_FINER_THAN_DATA
