"""Lays a coreset out on a page: as its two columns, as a map, or along its two main directions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spark_coreset.display.projection import bulk, principal_plane
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Flags, Floats, Rows

#: The usual map is kept unless cutting the globe elsewhere saves this many degrees.
_WORTH_TURNING = 60
_MOST_NAMED = 3
#: A column is named if it makes up this much of an axis.
_NOTABLE = 0.1


@dataclass(frozen=True)
class View:
    """`place` gives rows their positions across and up, and `holds` says which are in sight."""

    place: Callable[[Rows], Floats]
    holds: Callable[[Rows], Flags]
    across: str
    up: str
    #: How much taller a unit up is drawn than a unit across, where that is fixed.
    aspect: float | None = None


def view_of(rows: Rows, weights: Floats, names: Sequence[str], space: Space) -> View:
    """The view that suits these rows. With one column, `place` gives only that."""
    vectors = space.embed(rows)
    ball = bulk(vectors, weights)

    def holds(some: Rows) -> Flags:
        return ball.holds(space.embed(some))

    seen = ball.holds(vectors)
    if space.is_places:
        west = _western_edge(rows[seen, 1])
        middle = (rows[seen, 0].min() + rows[seen, 0].max()) / 2

        def mapped(some: Rows) -> Floats:
            return np.column_stack([(some[:, 1] - west) % 360 + west, some[:, 0]])

        return View(mapped, holds, names[1], names[0], 1 / max(math.cos(math.radians(middle)), 0.2))
    if len(names) <= 2:

        def plain(some: Rows) -> Floats:
            return space.restore(space.embed(some)) if space.is_directions else some.astype(float)

        return View(plain, holds, names[0], names[1] if len(names) == 2 else "weight")
    plane = principal_plane(vectors[seen], weights[seen])
    across, up = (
        f"principal component {index + 1} ({share:.0%} of the variance)\n{_make_up(axis, names)}"
        for index, (share, axis) in enumerate(zip(plane.shares, plane.axes.T, strict=True))
    )
    return View(lambda some: plane.project(space.embed(some)), holds, across, up)


def _western_edge(longitudes: Rows) -> float:
    """Where to cut the globe: in the widest stretch with no points, or at the date line."""
    ordered = np.sort((longitudes + 180) % 360 - 180)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    if gaps.max() < gaps[-1] + _WORTH_TURNING:
        return -180.0
    return float(ordered[gaps.argmax()] + gaps.max() / 2)


def _make_up(axis: Floats, names: Sequence[str]) -> str:
    """The columns that an axis mostly consists of, each with the way that it runs."""
    largest = np.argsort(-(axis**2).round(9), kind="stable")[:_MOST_NAMED]
    parts = [
        f"{'more' if axis[column] > 0 else 'less'} {names[column]} ({axis[column] ** 2:.0%})"
        for column in largest
        if axis[column] ** 2 >= _NOTABLE
    ]
    return ", ".join(parts) or f"a blend of {len(names):,} columns, of which none stands out"
