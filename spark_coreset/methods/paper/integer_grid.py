"""The paper's space [Δ]^d and its grids G_-1 to G_L (section 2), laid over a layout's bounds.

A point's key is its shifted coordinates, packed side by side into words. A cell's key is that of
its lowest corner, so clearing the low bits of any key gives the cell that holds it. The last
level's cells are single points, and the one cell of level −1 has the key 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.methods.layout import Layout
from spark_coreset.primitives.grid import NestedGrid
from spark_coreset.primitives.hashing import KeyHash
from spark_coreset.spaces.codes import BITS
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows, Words
from spark_coreset.support.compiled import kernel

ROOT = -1
_DEFAULT_DEPTH = 16
_MOST_DEPTH = 48  # float64 cannot tell much finer steps apart
_KEY_BITS = 63  # so that every word is a residue


class Weighted(NamedTuple):
    """Cells of one level, or points, each with a number: a count, a value or a weight."""

    keys: Words
    weights: Floats

    def where(self, chosen: Flags) -> Weighted:
        return Weighted(self.keys[chosen], self.weights[chosen])

    @staticmethod
    def join(parts: list[Weighted]) -> Weighted:
        return Weighted(*(np.concatenate(field) for field in zip(*parts, strict=True)))


class GridSize(NamedTuple):
    """The size of the integer grid that a layout asks for."""

    low: Floats
    high: Floats
    resolution: float
    steps: Floats  # along each column: a scale makes those of narrow columns finer
    depth: int  # L, where Δ = 2^L

    @staticmethod
    def of(layout: Layout) -> GridSize:
        _refuse_other_layouts(layout)
        if layout.bounds is None:
            raise CoresetError(
                "The paper's methods put rows on an integer grid, so they need bounds. Set "
                "bounds=(low, high) to hold every row, and resolution to the smallest distance "
                "that matters. Or use method='stratified', which needs neither."
            )
        low, high = (np.full(layout.dim, side, np.float64) for side in layout.bounds)
        scale = np.full(layout.dim, layout.space.scale or 1.0)
        shares = scale / scale.max()
        span = float(((high - low) / shares).max())
        resolution = layout.resolution or span / (2**_DEFAULT_DEPTH - 1)
        depth = round(span / resolution).bit_length()
        if not 1 <= depth <= _MOST_DEPTH:
            raise CoresetError(
                f"The bounds are {span / resolution:.3g} times as wide as resolution="
                f"{resolution:g}, and the paper's methods take from 1 to 2**{_MOST_DEPTH} steps. "
                "Change resolution or bounds."
            )
        return GridSize(low, high, resolution, resolution * shares, depth)

    @property
    def fields_per_word(self) -> int:
        return _KEY_BITS // (self.depth + 1)  # the shift takes one more bit

    @property
    def words(self) -> int:
        return -(-len(self.low) // self.fields_per_word)


def _refuse_other_layouts(layout: Layout) -> None:
    lacking = {
        f"space={layout.space.name!r}": not layout.space.is_flat,
        f"dtype={layout.dtype!r}": layout.dtype in BITS,
        "min_rows": layout.min_rows is not None,
    }
    if asked := [setting for setting, is_asked in lacking.items() if is_asked]:
        raise CoresetError(
            f"The paper's methods do not take {' or '.join(asked)}: they put exact rows on a "
            "Euclidean grid, and keep every guess. Use method='stratified', or leave that out."
        )


def check_inside(layout: Layout, rows: Rows) -> None:
    """Compares in the spec's dtype, so that a row still passes once it is stored."""
    low, high, *_ = GridSize.of(layout)
    with np.errstate(over="ignore"):
        stored, lowest, highest = (x.astype(layout.dtype, copy=False) for x in (rows, low, high))
    outside = (stored < lowest) | (stored > highest)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        name = repr(layout.columns[column]) if layout.columns else column
        raise CoresetError(
            f"Column {name} holds {float(rows[row, column])!r}, outside its bounds "
            f"[{float(low[column])!r}, {float(high[column])!r}]. Widen bounds and sketch again, "
            "drop such rows, or use method='stratified', which counts rows outside its bounds."
        )


class IntegerGrid:
    def __init__(self, layout: Layout) -> None:
        self.size = size = GridSize.of(layout)
        self.levels = range(size.depth + 1)
        self.words = size.words
        self.ids = KeyHash(self.words, layout.seed)
        self._nested = NestedGrid(layout.dim, len(self.levels), seed=layout.seed)
        self._last = np.rint((size.high - size.low) / size.steps)
        self._word_of_axis, field = np.divmod(np.arange(layout.dim), size.fields_per_word)
        self._offset_of_axis = field * (size.depth + 1)

    def points(self, rows: Rows) -> Words:
        """The key of the grid point nearest to each row."""
        return _pack(
            np.ascontiguousarray(rows, np.float64),
            self.size.low,
            self.size.steps,
            self._last,
            self._nested.shift,
            self._word_of_axis,
            self._offset_of_axis,
        )

    def cells(self, keys: Words, level: int) -> Words:
        """C(p, i): the cell at `level` that holds each point, or each cell of a finer level."""
        bits = self.size.depth + 1
        kept = (1 << bits) - (1 << (self.size.depth - level))
        mask = sum(kept << (bits * field) for field in range(self.size.fields_per_word))
        return keys & np.uint64(mask)

    def root(self, count: float) -> Weighted:
        """C_-1, with the value m."""
        return Weighted(np.zeros((1, self.words), np.uint64), np.array([count], np.float64))

    def nothing(self) -> Weighted:
        return Weighted(np.empty((0, self.words), np.uint64), np.empty(0))

    def width(self, level: int) -> float:
        """W, the side of a cell in the user's units."""
        return self._nested.width(level) * self.size.resolution

    def corners(self, cells: Words) -> Floats:
        """Each cell's lowest corner in the user's units. Grid points lie half a step inside."""
        return self.size.low + (self._coordinates(cells) - 0.5) * self.size.steps

    def boxes(self, cells: Words, level: int) -> tuple[Floats, Floats]:
        """The lowest and the highest grid point of each cell that are within bounds."""
        first, last = self._span(cells, level)
        return self._in_user_units(first), self._in_user_units(last)

    def centers(self, cells: Words, level: int) -> Floats:
        """c(C) in the user's units: the middle of the part of each cell that is within bounds."""
        first, last = self._span(cells, level)
        return self._in_user_units((first + last) / 2)

    def owners(self, cells: Words, keys: Words, level: int) -> Ints:
        """Which of `cells`, which are of this level, holds each of `keys`. It is −1 for none."""
        ids, wanted = self.ids(cells), self.ids(self.cells(keys, level))
        if not len(ids):
            return np.full(len(keys), -1)
        order = np.argsort(ids)
        found = order[np.searchsorted(ids[order], wanted) % len(ids)]
        return np.where(ids[found] == wanted, found, -1)

    def holds(self, cells: Words, keys: Words, level: int) -> Flags:
        """Whether each of `keys` lies in one of `cells`, which are of this level."""
        return self.owners(cells, keys, level) >= 0

    def summed(self, parts: list[Weighted]) -> Weighted:
        """Each key once, in order of id, with the sum of its numbers."""
        keys, weights = Weighted.join(parts)
        _, first, index = np.unique(self.ids(keys), return_index=True, return_inverse=True)
        return Weighted(keys[first], np.bincount(index, weights, len(first)).astype(np.float64))

    def _span(self, cells: Words, level: int) -> tuple[Floats, Floats]:
        first = self._coordinates(cells)
        last = first + (1 << (self.size.depth - level)) - 1
        return np.maximum(first, 0.0), np.minimum(last, self._last)

    def _in_user_units(self, steps: Floats) -> Floats:
        return np.minimum(self.size.low + steps * self.size.steps, self.size.high)

    def _coordinates(self, keys: Words) -> Ints:
        fields = keys.view(np.int64)[:, self._word_of_axis] >> self._offset_of_axis
        return (fields & ((2 << self.size.depth) - 1)) - self._nested.shift


def _pack_numpy(
    rows: Floats, low: Floats, steps: Floats, last: Floats, shift: Ints, word: Ints, offset: Ints
) -> Words:
    coordinates = np.clip(np.rint((rows - low) / steps), 0, last).astype(np.int64)
    fields = (coordinates + shift) << offset
    return np.add.reduceat(fields, np.flatnonzero(offset == 0), axis=1).view(np.uint64)


@kernel(_pack_numpy)
def _pack(
    rows: Floats, low: Floats, steps: Floats, last: Floats, shift: Ints, word: Ints, offset: Ints
) -> Words:
    """Clips, because rounding to float32 may have carried a row just past its bounds."""
    keys = np.zeros((len(rows), word[-1] + 1), np.int64)
    for row in range(len(rows)):
        for axis in range(len(low)):
            nearest = np.rint((rows[row, axis] - low[axis]) / steps[axis])
            coordinate = min(max(nearest, 0.0), last[axis])
            keys[row, word[axis]] += (np.int64(coordinate) + shift[axis]) << offset[axis]
    return keys.view(np.uint64)
