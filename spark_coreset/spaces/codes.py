"""Stores a row in 8 or 4 bits a column.

The row is turned by a seeded rotation, so that no column stands out. Each column is then moved by
a dither of up to half a step, and rounded to one of 2^bits levels that just span the row. Decoding
takes the dither off again. A hash of the row picks it, so even near-duplicates err independently,
and their mean is right.

A code is the levels, packed into words, and one last word: the size of a tick (a 32nd of a step) as
a float64, whose low 16 bits number the dither. Only whole numbers and single, correctly rounded
operations are used, so a delete has its insert's code on any CPU.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spark_coreset.primitives.hashing import mix, salts
from spark_coreset.primitives.residues import PRIME
from spark_coreset.spaces.blur import Blur
from spark_coreset.spaces.rotation import LARGEST, Rotation, Whole
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Rows, Words
from spark_coreset.support.compiled import kernel

Octets = NDArray[np.uint8]
Dither = NDArray[np.int8]  # in ticks

#: The bits a column of each dtype that is a code.
BITS = {"int8": 8, "int4": 4}

_STEP_BITS = 5
_HALF_STEP = 2 ** (_STEP_BITS - 1)
_DITHER_BITS = np.uint64(2**16 - 1)
_BLOCK = 2**16  # values that go through the steps together, and stay in the cache
_MAGNITUDE = 2**63 - 1  # a float64's bits but for its sign
_LARGEST_TICK = 1e205  # above what the largest value and the smallest scale give
_SINGLE_RANGE = (1e-15, 1e6)  # for ticks and scales, within which float32 holds the rows


def float_type(dtype: str) -> str:
    """The NumPy type that loses nothing of a row that will be stored as `dtype`."""
    return "float64" if dtype in BITS else dtype


class RowCode:
    """Codes (row − `origin`) ÷ scale. Under cosine it keeps only the direction."""

    def __init__(self, dim: int, dtype: str, space: Space, origin: Floats, seed: int) -> None:
        self.words = -(-dim * BITS[dtype] // 64) + 1
        self.width = (self.words - 1) * 64 // BITS[dtype]  # zeros fill the last word of levels
        self._dim, self._dtype, self._space, self._origin = dim, dtype, space, origin
        self._scale = np.full(dim, space.scale or 1.0)
        self._top_level = 2 ** BITS[dtype] - 1
        self._rotation = Rotation(self.width, seed)
        draws = salts(seed, "dither", (int(_DITHER_BITS) + self.width) // 8 + 1).view(np.uint8)
        ticks = (draws % (2 * _HALF_STEP)).astype(np.int8) - _HALF_STEP
        self._dithers = sliding_window_view(ticks, self.width)
        self._salts = salts(seed, "dither choice", 4)

    def encode(self, rows: Rows) -> Words:
        codes, factors = np.empty((len(rows), self.words), np.uint64), 1 / self._scale
        for part in self._blocks(len(rows)):
            block = np.ascontiguousarray(rows[part])
            whole, units = _to_whole_numbers(block, self._origin, factors, self.width)
            self._rotation.turn(whole)
            numbers = mix(whole.view(np.uint64)[:, :4] ^ self._salts).sum(axis=1) & _DITHER_BITS
            levels, sizes, lengths = _to_levels(whole, self._dithers[numbers], self._top_level)
            is_unit = self._space.is_directions
            sizes = 1 / lengths if is_unit else sizes * units / self._rotation.growth
            codes[part, :-1] = self._packed(levels)
            codes[part, -1] = (sizes.view(np.uint64) & ~_DITHER_BITS) | numbers
        # One word in 2⁵⁸ is no residue. This moves at most two of its columns.
        return np.minimum(codes, PRIME - np.uint64(1), out=codes)

    def decode(self, codes: Words) -> Rows:
        """Rows in the user's units, right on average. They are float32 where that loses nothing."""
        sizes = _tick_sizes(codes) / self._rotation.growth
        rows = np.empty((len(codes), self._dim), self._decoded_type(sizes))
        is_moved = self._space.scale is not None or self._origin.any()
        for part in self._blocks(len(codes)):
            whole, block = self._ticks(codes[part], self.width), rows[part]
            self._rotation.turn_back(whole)
            block[:] = whole[:, : self._dim]
            if self._space.is_directions and self.width > self._dim:
                lengths = np.linalg.norm(block, axis=1, keepdims=True)  # without the filling
                block /= np.maximum(lengths, 1)
            else:
                block *= sizes[part, None].astype(rows.dtype)
            if is_moved:
                block[:] = block * self._scale + self._origin
        return rows

    def projected(self, codes: Words, axes: int) -> Floats:
        """A few turned columns, stretched so that distances keep their size on average."""
        stretch = math.sqrt(self.width / axes)
        return self._ticks(codes, axes) * (_tick_sizes(codes) * stretch)[:, None]

    def blur(self, codes: Words, points: Rows) -> Blur:
        """Rounding to a step leaves a twelfth of its square in each column, on average."""
        errors = _tick_sizes(codes) * 2**_STEP_BITS * math.sqrt(self._dim / 12)
        if self._space.is_directions:
            errors = np.minimum(errors, 0.5)  # far above any true code's, but a file may be forged
        return Blur(self._dtype, points, errors)

    def accepts(self, codes: Words) -> bool:
        """Whether stored words could be codes."""
        largest = np.float64(1 if self._space.is_directions else _LARGEST_TICK).view(np.uint64)
        return bool((codes < PRIME).all() and (codes[:, -1] <= largest).all())

    def _blocks(self, rows: int) -> Iterator[slice]:
        step = _BLOCK // self.width
        return (slice(start, start + step) for start in range(0, rows, step))

    def _packed(self, levels: Octets) -> Words:
        if self._dtype == "int4":
            pairs = levels.view(np.uint16)
            levels = (pairs | pairs >> 4).astype(np.uint8)
        return levels.view(np.uint64)

    def _ticks(self, codes: Words, columns: int) -> Whole:
        """The first of the turned columns, as they were rounded and without their dither."""
        levels = np.ascontiguousarray(codes[:, : columns * BITS[self._dtype] // 64]).view(np.uint8)
        if self._dtype == "int4":
            pairs = levels.astype(np.uint16)
            levels = ((pairs | pairs << 4) & 0x0F0F).view(np.uint8)
        ticks = np.left_shift(levels, _STEP_BITS, dtype=np.int16)
        ticks -= self._top_level * _HALF_STEP
        ticks -= self._dithers[:, :columns][codes[:, -1] & _DITHER_BITS]
        return ticks.astype(np.int32)

    def _decoded_type(self, tick_sizes: Floats) -> type[np.floating]:
        sizes = np.concatenate([tick_sizes[tick_sizes > 0], self._scale])
        is_modest = _SINGLE_RANGE[0] < sizes.min() and sizes.max() < _SINGLE_RANGE[1]
        return np.float32 if is_modest and not self._origin.any() else np.float64


def _tick_sizes(codes: Words) -> Floats:
    return (codes[:, -1] & ~_DITHER_BITS).view(np.float64)


def _to_whole_numbers_numpy(
    rows: Rows, origin: Floats, factors: Floats, width: int
) -> tuple[Whole, Floats]:
    values, whole = (rows - origin) * factors, np.zeros((len(rows), width), np.int32)
    largest = np.abs(values).max(axis=1)
    values /= np.where(largest > 0, largest, 1)[:, None]
    whole[:, : rows.shape[1]] = np.rint(values * LARGEST)
    return whole, largest / LARGEST


@kernel(_to_whole_numbers_numpy)
def _to_whole_numbers(
    rows: Rows, origin: Floats, factors: Floats, width: int
) -> tuple[Whole, Floats]:
    """Each row as multiples of a unit of its own, and that unit."""
    whole, units = np.zeros((len(rows), width), np.int32), np.empty(len(rows))
    values = np.empty(rows.shape[1])
    bits = values.view(np.int64)  # they sort as magnitudes do, and their maximum vectorises
    for row in range(len(rows)):
        for column in range(len(values)):
            values[column] = (rows[row, column] - origin[column]) * factors[column]
        top = 0
        for column in range(len(values)):
            top = max(top, bits[column] & _MAGNITUDE)
        largest = np.int64(top).view(np.float64)
        units[row] = largest / LARGEST
        if top:
            for column in range(len(values)):
                whole[row, column] = np.int32(np.rint(values[column] / largest * LARGEST))
    return whole, units


def _to_levels_numpy(whole: Whole, dither: Dither, top_level: int) -> tuple[Octets, Floats, Floats]:
    largest, reach = np.maximum(np.abs(whole).max(axis=1), 1), top_level * _HALF_STEP
    ticks = np.maximum(np.floor(whole * (reach / largest)[:, None]), -reach).astype(np.int64)
    levels = (ticks + dither + reach + _HALF_STEP) >> _STEP_BITS
    lengths = np.sqrt((((levels << _STEP_BITS) - reach - dither) ** 2).sum(axis=1))
    return levels.astype(np.uint8), largest / reach, lengths


@kernel(_to_levels_numpy)
def _to_levels(whole: Whole, dither: Dither, top_level: int) -> tuple[Octets, Floats, Floats]:
    """Each column's level, the size of a tick, and the rounded row's length in ticks.

    The levels reach the largest column, since clipping would move a tight cluster's rows alike.
    """
    levels, reach = np.empty(whole.shape, np.uint8), top_level * _HALF_STEP
    sizes, lengths = np.empty(len(whole)), np.empty(len(whole))
    for row in range(len(whole)):
        largest = np.int32(1)
        for column in range(whole.shape[1]):
            largest = max(largest, np.int32(abs(whole[row, column])))
        factor, squares = reach / largest, 0
        for column in range(whole.shape[1]):
            # Rounding may carry the lowest column just past the lowest level.
            ticks = max(np.int32(np.floor(whole[row, column] * factor)), np.int32(-reach))
            level = np.int32(ticks + dither[row, column] + reach + _HALF_STEP) >> _STEP_BITS
            levels[row, column] = level
            rounded = np.int32((level << _STEP_BITS) - reach - dither[row, column])
            squares += int(np.int32(rounded * rounded))
        sizes[row], lengths[row] = largest / reach, np.sqrt(np.float64(squares))
    return levels, sizes, lengths
