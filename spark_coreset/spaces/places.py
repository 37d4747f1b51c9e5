"""Where the grid sees rows on a sphere. Rows that are near in their space must be near here.

A place only decides which cells a row falls in, so it may distort distances a little. It may not
differ between CPUs, which rules out sines and sums in a library's own order.
"""

from __future__ import annotations

import numpy as np

from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.support.compiled import kernel


def _on_octahedron_numpy(degrees: Rows) -> Floats:
    latitudes, longitudes = degrees.astype(np.float64).T
    turns = (longitudes[:, None] - np.array([0.0, 90.0])) / 360
    waves = 1 - 4 * np.abs(turns - np.rint(turns))
    return np.column_stack([(90 - np.abs(latitudes))[:, None] * waves, latitudes])


@kernel(_on_octahedron_numpy)
def on_octahedron(degrees: Rows) -> Floats:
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
def directions(rows: Rows) -> Floats:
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
