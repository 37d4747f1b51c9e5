"""`Space.embed` in SQL: from a row to the vector that distances are taken on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_coreset.spaces.prepared.amounts import curved
from spark_coreset.spaces.prepared.space import Prepared, factor
from spark_coreset.spaces.space import Space
from spark_coreset.sql.reading import Row
from spark_coreset.sql.steps import Steps, case, double, extreme, joined, minus
from spark_coreset.support.arrays import Floats

#: Engines differ by far less than this in a logarithm, a sine or a vector's length.
_ROUNDING = 2.0**-42


class Axis(NamedTuple):
    """One value of a vector, or a category's code and the part of a vector that each code gives."""

    sql: str
    levels: Floats | None = None


class Vector(NamedTuple):
    axes: Sequence[Axis]
    is_valid: str
    #: How far it may be from the vector that Python makes of the same row.
    rounding: float = 0.0


def embedded(steps: Steps, space: Space, row: Row) -> Vector:
    if isinstance(space, Prepared):
        return _prepared(space, row)
    if space.is_places:
        return _on_globe(row)
    values = row.values
    if space.scale:
        values = [f"{sql} / {double(by)}" for sql, by in zip(values, space.scale, strict=True)]
    if space.is_directions:
        return _direction(steps, Row(values, row.is_valid))
    return Vector([*map(Axis, values)], row.is_valid)


def _direction(steps: Steps, row: Row) -> Vector:
    values = [steps.let(f"scaled_{at}", sql) for at, sql in enumerate(row.values)]
    length = steps.let("length", f"SQRT({joined('+', [f'{sql} * {sql}' for sql in values])})")
    axes = [Axis(f"{sql} / {extreme('GREATEST', [length, '1e-300'])}") for sql in values]
    return Vector(axes, f"{row.is_valid} AND {length} > 0", _ROUNDING)


def _on_globe(row: Row) -> Vector:
    latitude, longitude = row.values
    radian = double(math.pi / 180)
    radius, east = f"SIN((90 - ABS({latitude})) * {radian})", f"{longitude} * {radian}"
    axes = f"{radius} * COS({east})", f"{radius} * SIN({east})", f"SIN({latitude} * {radian})"
    return Vector([*map(Axis, axes)], row.is_valid, _ROUNDING)


def _prepared(space: Prepared, row: Row) -> Vector:
    axes, rounding = [], 0.0
    for column, sql in zip(space.prepare.columns, row.values, strict=True):
        if not column.weight:
            continue
        if column.is_category:
            axes.append(Axis(sql, np.eye(column.width) * factor(column)))
            continue
        if column.kind == "log":
            sign = case([(f"{sql} < 0", -1)], 1)
            sql = f"{sign} * LN(1 + ABS({sql}) / {double(column.knee)})"
            rounding += _ROUNDING * factor(column)
        middle = float(curved(column, np.array(column.median)))
        axes.append(Axis(f"{minus(sql, middle)} * {double(factor(column))}"))
    return Vector(axes, row.is_valid, rounding)
