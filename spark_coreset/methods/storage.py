"""The form in which a sketch keeps its rows: as floats, or as codes."""

from __future__ import annotations

import functools

import numpy as np

from spark_coreset.clustering.noise import SamplingNoise
from spark_coreset.methods.base import Listing, Stored, Strays, Summary, find_strays
from spark_coreset.methods.layout import Layout
from spark_coreset.spaces.codes import BITS, RowCode
from spark_coreset.support import limits
from spark_coreset.support.arrays import Floats, Ints, Rows
from spark_coreset.support.compiled import kernel
from spark_coreset.support.instructions import prefetch

_CODE_AXES = 16  # as many as the lattice takes without projecting them
_TILE = 16  # rows that are turned at once: two cache lines of each column


class Storage:
    """Turns rows into lines of `columns` values of type `dtype`, and back."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.code: RowCode | None = None
        if layout.dtype in BITS:
            self.code = RowCode(
                layout.dim, layout.dtype, layout.space, _origin(layout), layout.seed
            )
        self.columns = self.code.words if self.code else layout.dim
        self.dtype = np.dtype(np.uint64 if self.code else layout.dtype)
        plain_axes = layout.space.place_columns(layout.dim)
        self.place_columns = min(self.code.width, _CODE_AXES) if self.code else plain_axes

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(layout: Layout) -> Storage:
        return Storage(layout)

    def stored(self, rows: Rows) -> Stored:
        """A new array, in which equal rows have equal bytes."""
        if self.code:
            return self.code.encode(rows)
        return np.add(rows, 0.0, dtype=self.dtype, order="C")  # turns -0.0 into 0.0

    def store(self, rows: Rows, out: Stored) -> None:
        """`stored`, into an array that is there already."""
        if self.code:
            out[:] = self.code.encode(rows)
        elif rows.strides[0] < rows.strides[1]:  # as a frame's columns come
            _store_columns(out, rows)
        else:
            _store_numpy(out, rows)

    def rows(self, stored: Stored) -> Rows:
        """In the user's units: the very rows as float64, or what their codes decode to."""
        return self.code.decode(stored) if self.code else self._layout.space.spread(stored)

    def places(self, stored: Stored) -> Rows:
        """Where the grid sees each stored row."""
        if self.code:
            return self.code.projected(stored, self.place_columns)
        return self._layout.space.places(stored)

    def summary(
        self, stored: Stored, weights: Floats, noise: SamplingNoise | None, strays: Strays | None
    ) -> Summary:
        points = self.rows(stored)
        blur = self.code.blur(stored, points) if self.code else None
        return Summary(points, weights, noise, strays, blur)

    def strays(self, stored: Stored, weights: Floats | Ints) -> Strays | None:
        negative = weights < 0
        return find_strays(self.rows(stored[negative]), weights[negative])

    def listing(self, stored: Stored, counts: Ints, chances: Floats, whole: bool) -> Listing:
        return Listing(np.asarray(self.rows(stored), np.float64), counts, chances, whole)

    def accepts(self, stored: Stored) -> bool:
        """Whether lines from a file could have been made by `stored`."""
        if self.code:
            return self.code.accepts(stored)
        is_modest = float(np.abs(stored).max(initial=0)) <= limits.MAX_MAGNITUDE
        return is_modest and self._layout.space.accepts(stored)


def _store_numpy(out: Stored, rows: Rows) -> None:
    np.add(rows, 0.0, out=out, dtype=out.dtype)


@kernel(_store_numpy)
def _store_columns(out: Stored, rows: Rows) -> None:
    for start in range(0, len(rows), _TILE):
        ahead = (start + 2 * _TILE) * rows.shape[1]  # the CPU cannot foresee these writes
        for column in range(rows.shape[1]):
            prefetch(out, ahead + column * _TILE)
            prefetch(out, ahead + column * _TILE + _TILE // 2)
            for offset in range(min(_TILE, len(rows) - start)):
                row = np.uint64(start + offset)
                out[row, column] = out.dtype.type(rows[row, column]) + 0.0


def _origin(layout: Layout) -> Floats:
    """The point within bounds that is nearest zero. No row in them is farther from it than that."""
    if layout.bounds is None or layout.space.is_directions:
        return np.zeros(layout.dim)
    return np.clip(np.zeros(layout.dim), *layout.bounds)
