"""Puts strata together into the samples that the guesses of OPT ask for."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spark_coreset.methods.paper.budget import STRATA
from spark_coreset.methods.paper.integer_grid import Weighted
from spark_coreset.support.arrays import Ints, Words


class Sample(NamedTuple):
    """What was read at one level, and the ids of the cells that were too crowded to read."""

    found: Weighted
    crowded: Words

    @staticmethod
    def of(keys: Words, counts: Ints, crowded: Words | None = None) -> Sample:
        crowded = np.empty(0, np.uint64) if crowded is None else crowded
        return Sample(Weighted(keys, counts.astype(np.float64)), crowded)


class Samples:
    """Reads each stratum of each level at most once, however many guesses share it."""

    def __init__(self, read: Callable[[int, int], Sample | None]) -> None:
        self._read = functools.cache(read)

    def at(self, level: int, halvings: int) -> Sample | None:
        """The sample with chance π = 2^-`halvings`, its counts divided by π, or None for Fail."""
        strata = []
        for number in range(halvings, STRATA):  # the fullest first, as it is likeliest to fail
            if (stratum := self._read(level, number)) is None:
                return None
            strata.append(stratum)
        keys, counts = Weighted.join([stratum.found for stratum in strata])
        crowded = np.concatenate([stratum.crowded for stratum in strata])
        return Sample(Weighted(keys, counts * 2.0**halvings), crowded)

    def largest(self, level: int) -> tuple[Weighted, float] | None:
        """What the largest sample that can be read found, and its chance."""
        for halvings in range(STRATA):
            if (sample := self.at(level, halvings)) is not None:
                return sample.found, 2.0**-halvings
        return None
