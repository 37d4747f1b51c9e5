"""Where the grid sees each stored row. Rows that are near in their space must be near here.

A place only decides which cells a row falls in, so it may distort distances a little. It may not
differ between CPUs, which rules out sines and sums in a library's own order.
"""

from __future__ import annotations

import numpy as np

from spark_coreset.methods.base import Stored
from spark_coreset.methods.layout import Layout
from spark_coreset.methods.storage import Storage
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.support.compiled import kernel

_CODE_AXES = 16  # as many as the lattice takes without projecting them


def place_columns(layout: Layout) -> int:
    if code := Storage.of(layout).code:
        return min(code.width, _CODE_AXES)
    return 3 if layout.space.name == "haversine" else layout.dim


def places(stored: Stored, layout: Layout) -> Rows:
    if code := Storage.of(layout).code:
        return code.projected(stored, place_columns(layout))
    if layout.space.name == "haversine":
        return _on_octahedron(stored)
    scaled = stored if layout.space.scale is None else stored / np.array(layout.space.scale)
    return _directions(scaled) if layout.space.name == "cosine" else scaled


def _on_octahedron_numpy(degrees: Rows) -> Floats:
    latitudes, longitudes = degrees.astype(np.float64).T
    turns = (longitudes[:, None] - np.array([0.0, 90.0])) / 360
    waves = 1 - 4 * np.abs(turns - np.rint(turns))
    return np.column_stack([(90 - np.abs(latitudes))[:, None] * waves, latitudes])


@kernel(_on_octahedron_numpy)
def _on_octahedron(degrees: Rows) -> Floats:
    """The globe with triangle waves for sines: closed at the date line and poles, in degrees."""
    points = np.empty((len(degrees), 3))
    for row in range(len(degrees)):
        latitude, longitude = np.float64(degrees[row, 0]), np.float64(degrees[row, 1])
        for axis in range(2):
            turns = (longitude - 90.0 * axis) / 360
            points[row, axis] = (90 - abs(latitude)) * (1 - 4 * abs(turns - np.rint(turns)))
        points[row, 2] = latitude
    return points


def _directions_numpy(rows: Rows) -> Floats:
    largest = np.abs(rows).max(axis=1, keepdims=True).astype(np.float64)
    values = rows / np.where(largest > 0, largest, 1)
    squares = np.cumsum(values * values, axis=1)[:, -1:]  # unlike `sum`, it adds in order
    return values * (1 / np.sqrt(np.maximum(squares, 1)))


@kernel(_directions_numpy)
def _directions(rows: Rows) -> Floats:
    """Rows of length 1. Dividing by the largest value first keeps the squares in range."""
    values = np.zeros(rows.shape)
    for row in range(len(rows)):
        largest, squares = 0.0, 0.0
        for column in range(rows.shape[1]):
            largest = max(largest, abs(np.float64(rows[row, column])))
        if not largest:
            continue
        for column in range(rows.shape[1]):
            values[row, column] = rows[row, column] / largest
        for column in range(rows.shape[1]):
            squares += values[row, column] * values[row, column]
        factor = 1 / np.sqrt(squares)
        for column in range(rows.shape[1]):
            values[row, column] *= factor
    return values
