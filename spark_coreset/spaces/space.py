"""Where rows live: which of them are valid, and in what units distances are taken."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import DTypeLike

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.metrics import Metric, Search
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows

SPACES = ("euclidean", "cosine", "haversine")
#: Elements that are embedded at once, so that no temporary is the size of the table.
_BLOCK = 1 << 20
#: Squares of this, times any count, stay finite.
_LARGEST_SCALED = 1e140

_IF_MISSING = "If it marks a missing value, drop those rows, or give it to a command as --missing."


@dataclass(frozen=True)
class Space:
    """One of `SPACES`, in which distances are taken on row ÷ `scale`.

    Distances are measured, and centres found, on vectors: `embed` makes them from rows in the
    user's units, and `restore` turns them back.
    """

    name: str = "euclidean"
    scale: tuple[float, ...] | None = None

    def directionless(self, rows: Rows) -> Flags | None:
        """The rows that have no place here, and so are invalid like a null. None if all have."""
        return np.logical_not(rows.any(axis=1)) if self.name == "cosine" else None

    def check(self, rows: Rows) -> None:
        """Refuses finite rows that show a mistake, which skipping them would only hide."""
        if self.name != "haversine":
            return
        latitude, longitude = np.abs(rows).max(axis=0, initial=0)
        if latitude > 90:
            raise CoresetError(
                f"A latitude is {rows[np.abs(rows[:, 0]).argmax(), 0]:g}, outside -90 to 90. Are "
                "the columns swapped? Name latitude first and longitude second, both in degrees. "
                + _IF_MISSING
            )
        if longitude > 360:
            raise CoresetError(
                f"A longitude is {rows[np.abs(rows[:, 1]).argmax(), 1]:g}, outside -360 to 360. "
                f"Give it in degrees. {_IF_MISSING}"
            )

    def metric(self, metric: str | float | None = None) -> Metric:
        """What a vector pays to reach a centre: this space's own distance, unless told otherwise.

        The cosine space keeps only directions, so "euclidean" and "sqeuclidean" there are taken
        between rows of length 1. The globe has no other distance.
        """
        asked = Metric.parse(self.name if metric is None else metric)
        if asked.sphere == (None if self.name == "euclidean" else self.name):
            return asked
        if asked.sphere is not None:
            raise CoresetError(
                f"metric={asked.name!r} needs rows that were sampled for it, and these are in the "
                f"{self.name} space. Build the sketch or coreset with space={asked.name!r}."
            )
        if self.name == "cosine" and asked.p == 2:
            return replace(asked, sphere="chord")
        raise CoresetError(
            f"metric={asked.name!r} has no meaning in the {self.name} space. Leave metric out, or "
            "build the sketch or coreset with space='euclidean'."
        )

    @overload
    def embed(self, rows: Rows) -> Floats: ...
    @overload
    def embed(self, rows: Rows, dtype: DTypeLike) -> Rows: ...
    def embed(self, rows: Rows, dtype: DTypeLike = np.float64) -> Rows:
        """Rows as vectors: row ÷ scale, of length 1 under cosine, and in 3-D for places.

        Rows that need no work come back uncopied.
        """
        if self.name == "euclidean" and self.scale is None:
            return np.asarray(rows, dtype)
        if self == Space("cosine") and rows.dtype == dtype == np.float32:
            with np.errstate(all="ignore"):
                squares = np.einsum("ij,ij->i", rows, rows)[:, None]
            if ((squares > 1e-20) & (squares < 1e20)).all():
                return rows if (np.abs(squares - 1) < 1e-6).all() else rows / np.sqrt(squares)
        vectors = np.empty((len(rows), 3 if self.name == "haversine" else rows.shape[1]), dtype)
        step = _BLOCK // 16 // rows.shape[1] + 1
        for start in range(0, len(rows), step):
            vectors[start : start + step] = self._embedded(rows[start : start + step])
        return vectors

    def restore(self, vectors: Rows) -> Floats:
        """Vectors as rows in the user's units. Under cosine these have length 1."""
        rows = np.asarray(vectors, np.float64)
        if self.name == "haversine":
            x, y, z = rows.T
            angles = np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
            # A tenth of a micrometre, so that a centre on a given place reads as that place does.
            return np.degrees(angles).round(12) + 0.0
        if self.scale is not None:
            rows = rows * self.scale
        return _directions(rows) if self.name == "cosine" else rows

    def nearest(
        self, rows: Rows, centers: Rows, metric: str | float | None = None
    ) -> tuple[Floats, Ints]:
        """Each row's distance to its nearest centre, and that centre's number. In user's units."""
        search = Search(self.embed(centers), self.metric(metric))
        distances, owners = np.empty(len(rows)), np.empty(len(rows), np.int64)
        for part, vectors in self._blocks(rows):
            distances[part], owners[part] = search.nearest(vectors)
        return distances, owners

    def owners(self, rows: Rows, centers: Rows, metric: str | float | None = None) -> Ints:
        """`nearest` without the distances, which are a good part of its time."""
        search = Search(self.embed(centers), self.metric(metric))
        owners = np.empty(len(rows), np.int64)
        for part, vectors in self._blocks(rows):
            owners[part] = search.owners(vectors)
        return owners

    def _blocks(self, rows: Rows) -> Iterator[tuple[slice, Rows]]:
        step = _BLOCK // rows.shape[1] + 1
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            yield part, rows[part] if self == PLAIN else self.embed(rows[part])

    def _embedded(self, rows: Rows) -> Floats:
        values = np.asarray(rows, np.float64)
        if self.name == "haversine":
            self.check(values)
            return _on_globe(*values.T)
        if self.scale is not None:
            values = values / self.scale
        if self.name == "cosine":
            return _directions(values)
        if (largest := np.abs(values).max(initial=0)) > _LARGEST_SCALED:
            raise CoresetError(
                f"A value divided by its scale is {largest:g}, too large to take distances from. "
                "Give that column a larger scale, or drop the row."
            )
        return values


#: The Euclidean space, with no scale.
PLAIN = Space()


def _directions(rows: Floats) -> Floats:
    squares = np.einsum("ij,ij->i", rows, rows)
    if not ((squares > 1e-200) & (squares < 1e200)).all():  # some left the range of a float
        largest = np.abs(rows).max(axis=1, keepdims=True)
        if not largest.all():
            raise CoresetError(
                "A row or centre is all zeros, so it has no direction and no cosine. Drop it."
            )
        rows = rows / largest
        squares = np.einsum("ij,ij->i", rows, rows)
    return rows / np.sqrt(squares)[:, None]


def _on_globe(latitudes: Floats, longitudes: Floats) -> Floats:
    """Unit vectors. A place with two names, on the date line or at a pole, gets one vector."""
    east = np.radians(longitudes - 360 * (longitudes > 180) + 360 * (longitudes <= -180))
    radii = np.sin(np.radians(90 - np.abs(latitudes)))
    heights = np.sin(np.radians(latitudes))
    return np.column_stack([radii * np.cos(east), radii * np.sin(east), heights]) + 0.0
