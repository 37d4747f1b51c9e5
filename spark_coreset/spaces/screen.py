"""Finds most nearest centres with float32 products, and says which rows it is unsure of."""

from __future__ import annotations

import numpy as np

from spark_coreset.support.arrays import Flags, Floats, Ints, Rows

#: Distances in one table: few enough to stay in the cache.
_TABLE = 1 << 17
#: The most multiplications that OpenBLAS does without waking its threads.
_ONE_THREAD = 1 << 18
_ROUNDING = 2.0**-24
#: Squares below this may have lost digits to underflow.
_SMALLEST = 1e-30


class Screen:
    """Ranks fixed centres by |c|² − 2x·c, about an origin among them.

    That sum is off by at most γ(|x|² + 2|c|²), where γ is a rounding for each column and a few
    more. A centre in the running has |c|² ≤ 2|x|² + 2D, if D is the least squared distance. So a
    lead of γ(10|x|² + 8D) is certain, however the products are added up.
    """

    def __init__(self, centers: Floats) -> None:
        k, dim = centers.shape
        self._gamma = (dim + 8) * _ROUNDING
        self._numbers = np.arange(k, dtype=np.min_scalar_type(k))[:, None]
        with np.errstate(all="ignore"):  # what float32 cannot hold comes out as unsure
            self._origin = middle(centers).astype(np.float32)
            shifted = centers - self._origin
            self._factors = (-2 * shifted).astype(np.float32)
            self._squares = np.einsum("ij,ij->i", shifted, shifted).astype(np.float32)[:, None]

    def owners(self, points: Rows) -> tuple[Ints, Flags]:
        """Each point's nearest centre, and whether it must be looked for again more precisely."""
        owners, unsure = np.zeros(len(points), np.int64), np.ones(len(points), bool)
        step = max(_TABLE // max(self._factors.shape), 1024)
        with np.errstate(all="ignore"):
            for start in range(0, len(points), step):
                part = slice(start, start + step)
                owners[part], unsure[part] = self._ranked(points[part])
                if unsure[part].mean() > 0.75:  # float32 is too coarse for this table
                    break
        return owners, unsure

    def _ranked(self, points: Rows) -> tuple[np.ndarray, Flags]:
        shifted = (points - self._origin).astype(np.float32, copy=False)
        # One row a centre, because NumPy is slow along short rows.
        table = np.empty((len(self._factors), len(points)), np.float32)
        multiply(shifted, self._factors.T, out=table.T)
        table += self._squares
        least, squares = table.min(axis=0), np.einsum("ij,ij->i", shifted, shifted)
        lead = self._gamma * (18 * squares + 8 * least) + _SMALLEST
        running = (table <= least + lead).view(np.uint8)
        rivals = running.sum(axis=0, dtype=self._numbers.dtype)
        return (running * self._numbers).max(axis=0), rivals != 1


def middle(points: Rows) -> Rows:
    """A place among the points that a few far ones do not move: medians of a sample."""
    sample = np.sort(points[:: len(points) // 64 + 1], axis=0)
    return sample[len(sample) // 2]


def multiply(left: Rows, right: Rows, out: Rows | None = None) -> Rows:
    """`left @ right`. A thin product goes in pieces that BLAS keeps on one thread.

    More threads gain nothing on such a product, and stall it whenever a core is busy.
    """
    step = _ONE_THREAD // right.size
    if not 32 <= step < len(left):
        return np.matmul(left, right, out=out)
    out = np.empty((len(left), right.shape[1]), left.dtype) if out is None else out
    for start in range(0, len(left), step):
        np.matmul(left[start : start + step], right, out=out[start : start + step])
    return out


def multiply_long(left: Rows, right: Rows) -> Rows:
    """`multiply` for a small product of long sums, which is added up piece by piece."""
    step = _ONE_THREAD // (len(left) * right.shape[1])
    if not 32 <= step < len(right):
        return left @ right
    return np.sum(
        [left[:, at : at + step] @ right[at : at + step] for at in range(0, len(right), step)], 0
    )
