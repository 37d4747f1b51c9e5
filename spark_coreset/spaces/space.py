"""Where rows live: which of them are valid, and in what units distances are taken."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, overload

import numpy as np
from numpy.typing import DTypeLike

from spark_coreset.errors import CoresetError
from spark_coreset.spaces import places
from spark_coreset.spaces.metrics import Metric, Search
from spark_coreset.spaces.preparation import Preparation
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.tables.checker import Decoder
from spark_coreset.tables.frames import pandas_frame

if TYPE_CHECKING:
    import pandas as pd

#: Elements that are embedded at once, so that no temporary is the size of the table.
_BLOCK = 1 << 20
#: Squares of this, times any count, stay finite.
_LARGEST_SCALED = 1e140

_IF_MISSING = "If it marks a missing value, drop those rows, or give it to a command as --missing."


@dataclass(frozen=True)
class Space:
    """The Euclidean space, in which distances are taken on row ÷ `scale`, and the others' base.

    `Space(name)` is any of `SPACES`. Distances are measured, and centres found, on vectors: `embed`
    makes them from rows in the user's units, and `restore` turns them back.
    """

    name: str = "euclidean"
    scale: tuple[float, ...] | None = None
    prepare: Preparation | None = None  # only a `Prepared` space has one

    unit: ClassVar[str] = ""  # of a distance
    default_columns: ClassVar[tuple[str, ...] | None] = None
    is_flat: ClassVar[bool] = True
    is_places: ClassVar[bool] = False  # rows are latitude and longitude
    is_directions: ClassVar[bool] = False  # a row's length plays no part
    #: On a sphere, no row lies outside grid cells of this width. Part of the stored format.
    widest_cell: ClassVar[float] = math.inf

    def __new__(cls, name: str = "euclidean", *_: Any, **__: Any) -> Space:
        return super().__new__(SPACES[name] if cls is Space else cls)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if type(self) is Space:  # releases pickled every space as this class
            object.__setattr__(self, "__class__", SPACES[state["name"]])
        vars(self).update(state)

    @staticmethod
    def for_metric(metric: str | float | None) -> Space:
        """Cosine and haversine need spaces of their own. The others share the Euclidean one."""
        return Space(Metric.parse(metric or "euclidean").sphere or "euclidean")

    def usual_dtype(self, dim: int, *, medoids: bool = False, is_single: bool = False) -> str:
        """For a new spec. Rows that come as float32 (`is_single`) lose nothing by staying so."""
        return "float32" if is_single else "float64"

    def directionless(self, rows: Rows) -> Flags | None:
        """The rows that have no place here, and so are invalid like a null. None if all have."""
        return None

    def check(self, rows: Rows) -> None:
        """Refuses finite rows that show a mistake, which skipping them would only hide."""

    def largest(self, dim: int) -> list[float]:
        """For each column, the size beyond which a value cannot be labelled."""
        return [min(MAX_MAGNITUDE, _LARGEST_SCALED * by) for by in self.scale or [1.0] * dim]

    def metric(self, metric: str | float | None = None) -> Metric:
        """What a vector pays to reach a centre: this space's own distance, unless told otherwise.

        The cosine space keeps only directions, so "euclidean" and "sqeuclidean" there are taken
        between rows of length 1. The globe has no other distance.
        """
        asked = Metric.parse(self.name if metric is None else metric)
        if asked.sphere == (None if self.is_flat else self.name):
            return asked
        if asked.sphere is not None:
            raise CoresetError(
                f"metric={asked.name!r} needs rows that were sampled for it, and these are in the "
                f"{self.name} space. Build the sketch or coreset with space={asked.name!r}."
            )
        if self.is_directions and asked.p == 2:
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
        """Rows as vectors. Those that need no work come back uncopied."""
        if self == PLAIN:
            return np.asarray(rows, dtype)
        vectors = np.empty((len(rows), self.vector_columns(rows.shape[1])), dtype)
        step = _BLOCK // 16 // rows.shape[1] + 1
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            vectors[part] = self._embedded(np.asarray(rows[part], np.float64))
        return vectors

    def restore(self, vectors: Rows) -> Floats:
        """Vectors as rows in the user's units."""
        rows = np.asarray(vectors, np.float64)
        return rows if self.scale is None else rows * self.scale

    def row_columns(self, dim: int) -> int:
        """The width of a coreset's points, and of centres, for a table of `dim` columns."""
        return dim

    def vector_columns(self, dim: int) -> int:
        return dim

    def place_columns(self, dim: int) -> int:
        return self.vector_columns(dim)

    def decoder(self, *, stored: bool = False) -> Decoder | None:
        """What reads raw columns as rows, or as they are `stored`. None takes only numbers."""
        return None

    def spread(self, stored: Rows) -> Floats:
        """A sketch's rows as a coreset's points, in a new array."""
        return stored.astype(np.float64)

    def accepts(self, stored: Rows) -> bool:
        """Whether finite rows from a file could be a sketch's."""
        directionless = self.directionless(stored)
        return directionless is None or not directionless.any()

    def frame(self, rows: Rows, columns: Sequence[str] | None, **extras: Any) -> pd.DataFrame:
        """Points or centres in the table's own columns, and then `extras`."""
        return pandas_frame(rows, columns, **extras)

    def cells(self, rows: Rows, *, brief: bool = False) -> np.ndarray:
        """`frame` as a matrix of numbers, text and None. With `brief`, they are only to be read."""
        return rows

    def completed(self, centers: Floats, rows: Rows, weights: Floats, labels: Ints) -> Floats:
        """`centers`, with their clusters' typical values in any columns that vectors lack."""
        return centers

    def warn_of_drift(self, rows: Rows, weights: Floats) -> None:
        """Warns if the rows no longer suit what the space was measured on."""

    def places(self, rows: Rows) -> Rows:
        """Where a sketch's grid sees rows: near their vectors, and the same on every CPU."""
        return rows if self.scale is None else rows / np.array(self.scale)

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

    def _embedded(self, rows: Floats) -> Floats:
        values = rows / (self.scale or 1.0)
        if (largest := np.abs(values).max(initial=0)) > _LARGEST_SCALED:
            raise CoresetError(
                f"A value divided by its scale is {largest:g}, too large to take distances from. "
                "Give that column a larger scale, or drop the row."
            )
        return values


class Cosine(Space):
    """Only a row's direction counts, so vectors and restored rows have length 1."""

    is_flat, is_directions, widest_cell = False, True, 4.0

    def usual_dtype(self, dim: int, *, medoids: bool = False, is_single: bool = False) -> str:
        if dim < 64 or medoids:  # medoids need the rows themselves, and not their codes
            return super().usual_dtype(dim, is_single=is_single)
        return "int8" if dim < 256 else "int4"

    def directionless(self, rows: Rows) -> Flags:
        return np.logical_not(rows.any(axis=1))

    def embed(self, rows: Rows, dtype: DTypeLike = np.float64) -> Any:
        if self.scale is None and rows.dtype == dtype == np.float32:
            with np.errstate(all="ignore"):
                squares = np.einsum("ij,ij->i", rows, rows)[:, None]
            if ((squares > 1e-20) & (squares < 1e20)).all():
                return rows if (np.abs(squares - 1) < 1e-6).all() else rows / np.sqrt(squares)
        return super().embed(rows, dtype)

    def restore(self, vectors: Rows) -> Floats:
        return _directions(super().restore(vectors))

    def places(self, rows: Rows) -> Rows:
        return places.directions(super().places(rows))

    def _embedded(self, rows: Floats) -> Floats:
        return _directions(rows if self.scale is None else rows / self.scale)


class Globe(Space):
    """Rows are latitude and longitude in degrees, and their vectors lie on the unit sphere."""

    is_flat, is_places, widest_cell = False, True, 128.0
    unit, default_columns = "km", ("latitude", "longitude")

    def largest(self, dim: int) -> list[float]:
        return [90.0, 360.0]

    def check(self, rows: Rows) -> None:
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

    def restore(self, vectors: Rows) -> Floats:
        x, y, z = np.asarray(vectors, np.float64).T
        angles = np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        # A tenth of a micrometre, so that a centre on a given place reads as that place does.
        return np.degrees(angles).round(12) + 0.0

    def vector_columns(self, dim: int) -> int:
        return 3

    def places(self, rows: Rows) -> Rows:
        return places.on_octahedron(rows)

    def _embedded(self, rows: Floats) -> Floats:
        """A place with two names, on the date line or at a pole, gets one vector."""
        self.check(rows)
        latitudes, longitudes = rows.T
        east = np.radians(longitudes - 360 * (longitudes > 180) + 360 * (longitudes <= -180))
        radii = np.sin(np.radians(90 - np.abs(latitudes)))
        heights = np.sin(np.radians(latitudes))
        return np.column_stack([radii * np.cos(east), radii * np.sin(east), heights]) + 0.0


SPACES = {"euclidean": Space, "cosine": Cosine, "haversine": Globe}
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
