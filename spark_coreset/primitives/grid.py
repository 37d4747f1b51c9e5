"""The randomly shifted nested grid (section 2), over integer coordinates."""

from __future__ import annotations

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.primitives.hashing import Seed, mix, salts
from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import kernel

_BLOCK = 256  # points whose coordinates stay in the first-level cache while every level is hashed


class NestedGrid:
    """Level 0 is the coarsest. Each next level's cells are 2^`step_bits` times narrower.

    The last level's cells are 2^`finest_bits` wide, so the defaults give the paper's grids G_0 to
    G_L with L = `levels` − 1. All levels share one shift, which is what nests them. Coordinates
    wrap around at 2⁶⁴.
    """

    def __init__(
        self, dim: int, levels: int, *, seed: Seed = 0, step_bits: int = 1, finest_bits: int = 0
    ) -> None:
        coarsest_bits = finest_bits + step_bits * (levels - 1)
        if min(dim, levels, step_bits) < 1 or not 0 <= finest_bits <= coarsest_bits <= 62:
            raise CoresetError("A grid needs a column, a level, and cells from 1 to 2**62 wide.")
        self.dim, self.levels = dim, levels
        self._width_bits = np.arange(coarsest_bits, finest_bits - 1, -step_bits).astype(np.uint64)
        self.shift: Ints = (salts(seed, "shift", dim) % np.uint64(self.width(0))).astype(np.int64)
        self._multipliers = salts(seed, "cell", dim) | np.uint64(1)
        self._level_salts = salts(seed, "level", levels)

    def width(self, level: int) -> int:
        return 1 << int(self._width_bits[level])

    def cells(self, points: Ints, level: int) -> Ints:
        """Each point's cell, as its number along each axis."""
        return (points + self.shift) >> int(self._width_bits[level])

    def corners(self, cells: Ints, level: int) -> Ints:
        """The lowest point of each cell."""
        return cells * self.width(level) - self.shift

    def cell_ids(self, points: Ints) -> Words:
        """A hash of each point's cell: one line a level, one column a point."""
        return _cell_ids(
            np.ascontiguousarray(points, np.int64).view(np.uint64),
            self.shift.view(np.uint64),
            self._width_bits,
            self._multipliers,
            self._level_salts,
        )


def _cell_ids_numpy(
    points: Words, shift: Words, width_bits: Words, multipliers: Words, level_salts: Words
) -> Words:
    shifted = points + shift
    sums = np.stack([(shifted >> bits) @ multipliers for bits in width_bits])
    return mix(sums + level_salts[:, None])


@kernel(_cell_ids_numpy)
def _cell_ids(
    points: Words, shift: Words, width_bits: Words, multipliers: Words, level_salts: Words
) -> Words:
    """Works on a transposed block, so that the inner loops run across points and vectorise."""
    ids = np.empty((len(width_bits), len(points)), np.uint64)
    block = np.zeros((len(shift), _BLOCK), np.uint64)
    sums = np.empty(_BLOCK, np.uint64)
    for start in range(0, len(points), _BLOCK):
        size = min(_BLOCK, len(points) - start)
        for point in range(size):
            for axis in range(len(shift)):
                block[axis, point] = points[np.uint64(start + point), axis] + shift[axis]
        varying = np.uint64(0)
        for axis in range(len(shift)):
            for point in range(size):
                varying |= block[axis, point] ^ block[axis, 0]
        for level in range(len(width_bits)):
            bits, salt = width_bits[level], level_salts[level]
            distinct = size if varying >> bits else 1  # a coarse level has one cell for all
            for point in range(distinct):
                sums[point] = salt
            for axis in range(len(shift)):
                multiplier = multipliers[axis]
                for point in range(distinct):
                    sums[point] += (block[axis, point] >> bits) * multiplier
            line = ids[level, start : start + size]
            for point in range(distinct):
                line[point] = mix(sums[point])
            line[distinct:] = line[0]
    return ids
