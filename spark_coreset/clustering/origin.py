"""What a sketch tells its coreset about how it was drawn, which the error budget needs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from spark_coreset.support.arrays import Floats, Ints

#: Rounding to fewer units a row than this moves over 1% of the weight, and reading warns of that.
_FEWEST_UNITS = 25


@dataclass(frozen=True)
class Coverage:
    """How well a sample covers its table.

    Attributes:
        distinct_rows: An estimate of the table's.
        unmet_min_rows: The spec's `min_rows`, if the table is smaller and the sample thin for it.
        resolution: The width of the finest cells, as a spec would give it.
        reach: For each grid level and then for none, how far from the others a group of rows may
            lie, as vectors of the space, and get cells of its own no sooner.
        missable: For each of those, the weight of a group that could well have gone unsampled.
    """

    distinct_rows: float
    unmet_min_rows: int | None
    resolution: float
    reach: tuple[float, ...]
    missable: tuple[float, ...]

    def in_units_of(self, unit: float) -> Coverage:
        return replace(self, missable=tuple(count * unit for count in self.missable))


@dataclass(frozen=True, eq=False)
class Origin:
    """The defaults are those of points that were given, and not drawn.

    Attributes:
        epsilon: The error that was asked for.
        dtype: How the rows were stored.
        coverage: None if no row was left out.
        weight_errors: The standard error that the weight unit leaves in each weight, if any.
    """

    epsilon: float = math.inf
    dtype: str = "float64"
    coverage: Coverage | None = None
    weight_errors: Floats | None = None


def weight_errors(weights: Floats, counts: Ints | None, unit: float) -> Floats | None:
    """`weights` and the points' own `counts` are in units. A table that is whole has no `counts`.

    A coarse unit is taken to be exact, as 0.5 is for halves, since reading has measured it.
    """
    rows = np.ones(len(weights)) if counts is None else weights / counts
    if unit == 1 or weights.sum() <= _FEWEST_UNITS * rows.sum():
        return None
    return rows * unit / math.sqrt(12)
