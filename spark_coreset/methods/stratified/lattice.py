"""Maps rows of any scale onto the integer coordinates that the default method's grid takes.

Every step is integer or correctly rounded arithmetic in a fixed order, so that a delete finds its
insert's cells on any CPU.
"""

from __future__ import annotations

import numpy as np

from spark_coreset.primitives.hashing import Seed, mix, salts
from spark_coreset.support.arrays import Floats, Ints, Rows
from spark_coreset.support.compiled import kernel

#: Wider rows are projected onto this many axes, by sums with random signs.
MOST_AXES = 16
_SLAB = 2.0**62


class Lattice:
    """Counts each axis in steps of `unit`."""

    def __init__(self, dim: int, unit: float, seed: Seed) -> None:
        self.axes = min(dim, MOST_AXES)
        self._scale = 1 / unit
        flips = salts(seed, "projection", dim * MOST_AXES) >> np.uint64(63)
        # A quarter is 1/sqrt(16): distances keep their size, so `resolution` keeps its meaning.
        self._projection = np.where(flips, -0.25, 0.25).reshape(dim, MOST_AXES)

    def __call__(self, rows: Rows) -> Ints:
        if rows.shape[1] > MOST_AXES:
            rows = _project(rows, self._projection)
        by_axis = np.empty(rows.shape[::-1], np.int64)  # as the grid reads them
        _count_steps(by_axis, np.ascontiguousarray(rows, np.float64), self._scale)
        return by_axis.T


def _project_numpy(rows: Rows, projection: Floats) -> Floats:
    projected = np.zeros((len(rows), MOST_AXES))
    for column, signs in zip(rows.T, projection, strict=True):
        projected += column.astype(np.float64)[:, None] * signs
    return projected


@kernel(_project_numpy)
def _project(rows: Rows, projection: Floats) -> Floats:
    projected = np.zeros((len(rows), projection.shape[1]))
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            value = np.float64(rows[row, column])
            for axis in range(projection.shape[1]):
                projected[row, axis] += value * projection[column, axis]
    return projected


def _count_steps_numpy(by_axis: Ints, values: Floats, scale: float) -> None:
    steps = np.floor(values.T * scale)
    slabs = np.trunc(steps / _SLAB) + 0.0
    by_axis[:] = (steps - slabs * _SLAB).astype(np.int64) + mix(slabs.view(np.uint64)).view(
        np.int64
    )


@kernel(_count_steps_numpy)
def _count_steps(by_axis: Ints, values: Floats, scale: float) -> None:
    """Values too large for 64 bits are cut into slabs, and each slab is put at a random offset.

    Near rows thus stay near at any offset, and a huge outlier does not wrap onto the others.
    """
    for row in range(len(values)):
        for axis in range(values.shape[1]):
            steps, offset = np.floor(values[row, axis] * scale), np.int64(0)
            if abs(steps) >= _SLAB:  # the first slab's offset is 0
                slab = np.trunc(steps / _SLAB)
                steps -= slab * _SLAB
                offset = np.int64(mix(np.float64(slab).view(np.uint64)))
            by_axis[axis, row] = np.int64(steps) + offset
