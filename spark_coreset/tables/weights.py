"""Turns weights into whole counts of a unit, and finds a unit for weights that need one."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from spark_coreset.errors import CoresetError, warn
from spark_coreset.support import limits
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows

T = TypeVar("T")

_DIGITS = 4  # of the typical weight, that a chosen unit keeps
_SPAN = 9  # digits from a chosen unit up to the largest weight, so that a million such still fit
_MUCH_MOVED = 0.01
#: Weight that is rounded to 0 leaves no trace in a coreset, so far less of it is too much.
_MUCH_LOST = 0.0005


class FractionalWeightsError(CoresetError):
    """Weights that are not whole met a spec whose unit is 1. `unit` would suit them."""

    unit: float


@dataclass
class Rounding:
    """What became of a pass's weights. Like a tally, it adds up across partitions."""

    moved: float = 0.0  # in units
    total: float = 0.0
    fraction: str | None = None  # says which weight a unit of 1 could not hold
    magnitudes: Counter[int] = field(default_factory=Counter)  # weights, by their power of ten
    lost: float = 0.0  # the part of `moved` that was rounded to 0
    #: Each column's least and greatest value, in the rows that still count and in those lost.
    kept_box: Floats | None = None
    lost_box: Floats | None = None

    def counts(self, weights: np.ndarray, unit: float, name: str) -> Ints:
        """Rounds to the nearest unit, and to even, so that −w gives minus what w gives."""
        if weights.dtype.kind == "f" or unit != 1:
            with np.errstate(over="ignore"):
                exact = weights.astype(np.float64) / unit
            weights = np.rint(exact)
            if unit == 1:
                self._note_fractions(exact, name)
            _check_size(weights, unit, name)
            self.moved += float(np.abs(weights - exact).sum())
            self.lost += float(np.abs(exact[weights == 0]).sum())
            self.total += float(np.abs(exact).sum())
        else:
            _check_size(weights, unit, name)
        return weights.astype(np.int64)

    def locate(self, rows: Rows, kept: Flags, lost: Flags) -> None:
        self.kept_box = _box(self.kept_box, rows if kept.all() else rows[kept])
        self.lost_box = _box(
            self.lost_box, rows[lost & np.isfinite(rows).all(axis=1)] if lost.any() else None
        )

    def absorb(self, other: Rounding) -> None:
        self.kept_box = _box(self.kept_box, other.kept_box)
        self.lost_box = _box(self.lost_box, other.lost_box)
        self.lost += other.lost
        self.moved, self.total = self.moved + other.moved, self.total + other.total
        self.fraction = min(filter(None, [self.fraction, other.fraction]), default=None)
        self.magnitudes += other.magnitudes

    def raise_if_fractional(self) -> None:
        if self.fraction is None:
            return
        powers, rows = zip(*sorted(self.magnitudes.items()), strict=True)
        typical = powers[np.searchsorted(np.cumsum(rows), sum(rows) / 2)]
        unit = float(f"1e{min(max(typical - _DIGITS, powers[-1] - _SPAN), -1)}")
        error = FractionalWeightsError(
            f"{self.fraction}, which is not a whole number. Fractions need a sketch or a store "
            f"that was made with a weight_unit, such as {unit:g} (--weight-unit for commands)."
        )
        error.unit = unit
        raise error

    def report(self) -> None:
        if self.moved > _MUCH_MOVED * self.total:
            found = f"moved {self.moved / self.total:.1%} of the weight"
        elif self.lost > _MUCH_LOST * self.total:
            found = f"left out the lightest rows, with {self.lost / self.total:.2%} of the weight"
        elif self._lost_far_rows():
            found = "left out some light rows that lie far from all the others"
        else:
            return
        warn(
            f"Rounding to the weight unit {found}. Sketch again with a smaller weight_unit "
            "(--weight-unit for commands)."
        )

    def _lost_far_rows(self) -> bool:
        """Whether one lies beyond the kept rows by over half their range, in some column."""
        if self.kept_box is None or self.lost_box is None:
            return False
        (low, high), (least, greatest) = self.kept_box, self.lost_box
        return bool((np.fmax(low - least, greatest - high) > (high - low) / 2).any())

    def _note_fractions(self, weights: np.ndarray, name: str) -> None:
        # Every block counts, so that the unit does not depend on how the rows were split.
        powers = np.floor(np.log10(np.abs(weights[weights != 0]))).astype(np.int64)
        for power, rows in zip(*np.unique(powers, return_counts=True), strict=True):
            self.magnitudes[int(power)] += int(rows)
        if self.fraction is None and len(fractions := weights[weights != np.floor(weights)]):
            self.fraction = f"{name} holds {fractions[0]}"


def with_weight_unit(run: Callable[[float], T], unit: float | None = None) -> T:
    """`run(unit)`. Given none it tries 1, and if the pass meets fractions, again with their own."""
    try:
        return run(1 if unit is None else unit)
    except FractionalWeightsError as error:
        if unit is not None:
            raise
        unit = error.unit
    logging.getLogger(__name__).warning(
        "The weights have fractions, so they are rounded to multiples of %g. Give that as the "
        "weight unit to save a pass, and to make other sketches that add to this one.",
        unit,
    )
    return run(unit)


def _box(box: Floats | None, rows: Rows | None) -> Floats | None:
    """The least and greatest values of both."""
    if rows is None or not len(rows):
        return box
    corners = np.array([np.fmin.reduce(rows), np.fmax.reduce(rows)], np.float64)
    return corners if box is None else _box(None, np.vstack([box, corners]))


def _check_size(counts: np.ndarray, unit: float, name: str) -> None:
    largest = max(abs(counts.min(initial=0).item()), counts.max(initial=0).item())
    if largest > limits.MAX_COUNT:
        cure = "Divide the weights by a constant" if unit == 1 else "Use a larger weight_unit"
        raise CoresetError(
            f"{name} holds a count of {largest:,}, above the limit of {limits.MAX_COUNT:,}. {cure}."
        )
