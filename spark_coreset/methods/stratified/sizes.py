"""The sizes and grid levels that the default method derives from a layout.

They are part of the stored format, so the rules here must not change.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from spark_coreset.methods.layout import Layout
from spark_coreset.methods.storage import Storage
from spark_coreset.primitives.kset import TABLES
from spark_coreset.spaces.codes import BITS
from spark_coreset.support.limits import MAX_MAGNITUDE

STRATA = 32
STEP_BITS = 3  # each level is 8 times wider than the next
FINEST_BITS = 8  # the finest cells are 256 lattice units wide, so that they too can be shifted
CELL_COUNT_ROWS = 3

_DEFAULT_RESOLUTION = 2.0**-15
_GLOBE_RESOLUTION = 2.0**-17  # degrees, or 0.85 m
_PREPARED_CELLS = 2.0**-9, 2.0**15  # the finest and the widest, in spreads
_MOST_LEVELS = 18
_HEADROOM = 64  # the coarsest cells are this much wider than `bounds`, to isolate rows outside
_HEAVY_WORDS = 2**15  # wide rows get fewer heavy-row buckets, to keep these within 32 MB


@dataclass(frozen=True)
class Sizes:
    words: int  # 64-bit words in a stored row
    table_size: int  # T, to which every table is in proportion
    kset_size: int  # slots in each K-Set table
    level_size: int  # slots in each level's SparseCells table
    counters: int  # in each row of a count-sketch
    heavy_buckets: int
    resolution: float  # width of the finest cells
    levels: int
    place_columns: int  # columns of the places at which the grid sees rows
    thin_strata: int  # the first strata, which have no K-Set
    thin_levels: int  # how many levels, from the coarsest, have cell slots in those strata

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(layout: Layout) -> Sizes:
        storage = Storage.of(layout)
        words = -(-storage.columns * storage.dtype.itemsize // 8)
        # Sampling error falls as 1/sqrt(points), and the solver's overfitting as k/points.
        table_size = max(128, math.ceil(0.72 * (1 / layout.epsilon + layout.k) / layout.epsilon))
        kset_size, (resolution, levels) = _kset_size(layout, table_size), _levels(layout)
        # Places are often weighted by people or sales, of which a few have most. They are also
        # short, so there is room to name many more heavy ones.
        sharpness = 4 if layout.space.is_places else 1
        # The finest levels only sample the crowd, as a K-Set does. A guessed grid has more of them.
        dropped = min(3, levels // 3) if layout.resolution is None else min(1, levels - 1)
        return Sizes(
            words=words,
            table_size=table_size,
            kset_size=kset_size,
            level_size=_level_size(layout, table_size),
            counters=2 * table_size * sharpness,
            heavy_buckets=_heavy_buckets(layout, table_size * sharpness, kset_size, words),
            resolution=resolution,
            levels=levels,
            place_columns=storage.place_columns,
            thin_strata=_thin_strata(layout.min_rows or 0, kset_size),
            thin_levels=levels - dropped,
        )

    def width(self, level: int) -> float:
        """Of a level's cells. Level 0 is the coarsest."""
        return float(self.resolution * 8 ** (self.levels - 1 - level))


def _kset_size(layout: Layout, table_size: int) -> int:
    if layout.dtype in BITS:
        # Wide rows need more points a centre, and a code's slots are cheap.
        return table_size + math.ceil(2.5 / (layout.epsilon * layout.epsilon))
    if layout.space.scale is not None or layout.space.prepare:
        # A scale bares the long tails of narrow columns, which make each point worth less.
        return 2 * table_size
    # A known grid has fewer levels. Part of their room goes where most points come from.
    has_grid = layout.bounds is not None and layout.resolution is not None
    return table_size * 4 // 3 if has_grid or not layout.space.is_flat else table_size


def _level_size(layout: Layout, table_size: int) -> int:
    if layout.dtype in BITS and layout.space.is_directions:
        # Only one level is likely to hold a rare topic apart, so it must not be crowded.
        return table_size // 2 + math.ceil(1.8 / (layout.epsilon * layout.epsilon))
    return table_size // 2


def _heavy_buckets(layout: Layout, table_size: int, kset_size: int, words: int) -> int:
    """A bucket has a counter for every bit, which would outweigh a coded sketch's slots."""
    wanted = min(max(16, kset_size // 24), 448) if layout.dtype in BITS else table_size // 2
    return min(wanted, max(16, _HEAVY_WORDS // words))


def _thin_strata(min_rows: int, kset_size: int) -> int:
    """The strata that hold more of `min_rows` rows than a K-Set has slots, and so give none."""
    return min(max((min_rows // (TABLES * kset_size)).bit_length() - 1, 0), STRATA - 2)


def _levels(layout: Layout) -> tuple[float, int]:
    """The width of the finest cells, in the units of places, and the number of levels."""
    scale = np.array(layout.space.scale or 1.0)
    # In the user's units, `resolution` must hold for the column that is shrunk the most.
    asked = layout.resolution and layout.resolution / float(scale.max())
    if layout.space.is_directions:
        usual = _cosine_resolution(layout)
        resolution, widest = min(asked or usual, usual), layout.space.widest_cell
    elif layout.space.is_places:
        resolution, widest = asked or _GLOBE_RESOLUTION, layout.space.widest_cell
    elif layout.space.prepare:
        resolution, widest = asked or _PREPARED_CELLS[0], _PREPARED_CELLS[1]
    elif layout.bounds is None:
        resolution, widest = asked or _DEFAULT_RESOLUTION, math.inf
    else:
        low, high = layout.bounds
        span = float(np.max(np.subtract(high, low) / scale))
        resolution, widest = asked or span * 2.0**-24, span * _HEADROOM
    if layout.space.scale is not None:
        resolution = max(resolution, 1 / MAX_MAGNITUDE)  # or the lattice could overflow
    levels = 1
    while levels < _MOST_LEVELS and resolution * 8 ** (levels - 1) < widest:
        levels += 1
    return resolution, levels


def _cosine_resolution(layout: Layout) -> float:
    """Each leads to cells 0.75 wide, which part unrelated directions and seldom split a topic.

    In many columns, finer cells than these hold one row each, or are finer than a code.
    """
    if layout.dtype == "int4":
        return 0.75 / 8
    return 0.75 / 8**2 if layout.dtype == "int8" or layout.dim > 16 else 0.75 / 8**5
