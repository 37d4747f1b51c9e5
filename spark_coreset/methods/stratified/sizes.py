"""The sizes and grid levels that the default method derives from a layout.

They are part of the stored format, so the rules here must not change.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from spark_coreset.methods.layout import Layout
from spark_coreset.primitives.kset import TABLES

STRATA = 32
STEP_BITS = 3  # each level is 8 times wider than the next
FINEST_BITS = 8  # the finest cells are 256 lattice units wide, so that they too can be shifted
CELL_COUNT_ROWS = 3

_DEFAULT_RESOLUTION = 2.0**-15
_MOST_LEVELS = 18
_HEADROOM = 64  # the coarsest cells are this much wider than `bounds`, to isolate rows outside
_HEAVY_WORDS = 2**15  # wide rows get fewer heavy-row buckets, to keep these within 32 MB
_LEVELS_FINER_THAN_DATA = 7  # typical of unit-scale data; used only for the estimate of size


@dataclass(frozen=True)
class Sizes:
    words: int  # 64-bit words in a row
    table_size: int  # T, to which every table is in proportion
    kset_size: int  # slots in each K-Set table
    level_size: int  # slots in each level's SparseCells table
    heavy_buckets: int
    resolution: float  # width of the finest cells
    levels: int
    place_columns: int  # columns of the places at which the grid sees rows
    thin_strata: int = 0  # the first strata, which have no K-Set
    thin_levels: int = 1  # how many levels, from the coarsest, have cell slots in those strata

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(layout: Layout) -> Sizes:
        words = -(-layout.dim * np.dtype(layout.dtype).itemsize // 8)
        # Sampling error falls as 1/sqrt(points), and the solver's overfitting as k/points.
        table_size = max(128, math.ceil(0.72 * (1 / layout.epsilon + layout.k) / layout.epsilon))
        # A known grid has fewer levels. Part of their room goes where most points come from.
        known_grid = layout.bounds is not None and layout.resolution is not None
        kset_size = table_size * 4 // 3 if known_grid else table_size
        heavy_buckets = min(table_size // 2, max(16, _HEAVY_WORDS // words))
        level_size = table_size // 2
        return Sizes(
            words, table_size, kset_size, level_size, heavy_buckets, *_levels(layout), layout.dim
        )

    def estimated_bytes(self, rows: int) -> int:
        full_strata = 2.5 + math.log2(1 + rows / (3 * self.kset_size))
        full_levels = min(self.levels, _LEVELS_FINER_THAN_DATA)
        slots = full_strata * (TABLES * self.kset_size + full_levels * self.level_size)
        addresses = STRATA * (TABLES * self.kset_size + self.levels * self.level_size)
        counters = 2 * self.table_size * (CELL_COUNT_ROWS * self.levels + 5)
        counters += 2 * self.heavy_buckets * 64 * (self.words + 1)
        return int(8 * slots * (self.words + 2) + 4 * addresses + 8 * counters)


def _levels(layout: Layout) -> tuple[float, int]:
    if layout.bounds is None:
        return layout.resolution or _DEFAULT_RESOLUTION, _MOST_LEVELS
    low, high = layout.bounds
    span = float(np.max(np.subtract(high, low)))
    resolution = layout.resolution or span * 2.0**-24
    levels = 1
    while levels < _MOST_LEVELS and resolution * 8 ** (levels - 1) < span * _HEADROOM:
        levels += 1
    return resolution, levels
