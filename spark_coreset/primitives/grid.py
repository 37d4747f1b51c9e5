"""The randomly shifted nested grid (section 2), over integer coordinates."""

from __future__ import annotations

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.primitives.hashing import Seed, mix, salts
from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import kernel

_BLOCK = 128  # points whose coordinates stay in the first-level cache while every level is hashed


class NestedGrid:
    """Level 0 is the coarsest. Each next level's cells are 2^`step_bits` times narrower.

    The last level's cells are 2^`finest_bits` wide, so the defaults give the paper's grids G_0 to
    G_L with L = `levels` − 1. All levels share one shift, which is what nests them. Coordinates
    wrap around at 2⁶⁴.

    Args:
        dim: The number of axes.
        levels: The number of grids.
        seed: The source of the shift.
        step_bits: The base-2 logarithm of the ratio between two levels' widths.
        finest_bits: The base-2 logarithm of the last level's width.

    Raises:
        CoresetError: If there is no axis or level, or a cell would be over 2⁶² wide.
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
        """How wide a level's cells are.

        Args:
            level: From 0, the coarsest.

        Returns:
            A power of two.
        """
        return 1 << int(self._width_bits[level])

    def cells(self, points: Ints, level: int) -> Ints:
        """Finds the cells that hold some points.

        Args:
            points: Integers, one row a point.
            level: From 0, the coarsest.

        Returns:
            Each point's cell, as its number along each axis.
        """
        return (points + self.shift) >> int(self._width_bits[level])

    def corners(self, cells: Ints, level: int) -> Ints:
        """Finds where some cells lie.

        Args:
            cells: As `cells` gives them.
            level: From 0, the coarsest.

        Returns:
            The lowest point of each cell.
        """
        return cells * self.width(level) - self.shift

    def cell_ids(self, points: Ints) -> Words:
        """A hash of each point's cell: one line a level, one column a point."""
        by_axis = np.ascontiguousarray(np.transpose(points), np.int64).view(np.uint64)
        ids = np.empty((self.levels, len(points)), np.uint64)
        shift = self.shift.view(np.uint64)
        _hash_cells(ids, by_axis, shift, self._width_bits, self._multipliers, self._level_salts)
        return ids


def _hash_cells_numpy(
    ids: Words, by_axis: Words, shift: Words, width_bits: Words, multipliers: Words, salts: Words
) -> None:
    shifted = by_axis.T + shift
    for level, bits in enumerate(width_bits):
        ids[level] = mix((shifted >> bits) @ multipliers + salts[level])


@kernel(_hash_cells_numpy)
def _hash_cells(
    ids: Words, by_axis: Words, shift: Words, width_bits: Words, multipliers: Words, salts: Words
) -> None:
    """The inner loops run across the points of a block, so they vectorise."""
    sums, varying = np.empty(_BLOCK, np.uint64), np.empty(len(shift), np.uint64)
    for start in range(0, ids.shape[1], _BLOCK):
        size = min(_BLOCK, ids.shape[1] - start)
        for axis in range(len(shift)):
            first, differences = by_axis[axis, start] + shift[axis], np.uint64(0)
            for point in range(size):
                differences |= (by_axis[axis, np.uint64(start + point)] + shift[axis]) ^ first
            varying[axis] = differences
        for level in range(len(width_bits)):
            bits, common, is_shared = width_bits[level], salts[level], True
            for point in range(size):
                sums[point] = 0
            for axis in range(len(shift)):
                offset, multiplier = shift[axis], multipliers[axis]
                if varying[axis] >> bits:
                    is_shared = False
                    for point in range(size):
                        cell = (by_axis[axis, np.uint64(start + point)] + offset) >> bits
                        sums[point] += cell * multiplier
                else:  # at a coarse level, most axes have one cell for the whole block
                    common += ((by_axis[axis, start] + offset) >> bits) * multiplier
            for point in range(size):
                ids[level, np.uint64(start + point)] = (
                    mix(common) if is_shared else mix(common + sums[point])
                )
