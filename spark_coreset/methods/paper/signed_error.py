"""Estimates a signed coreset's error from the samples that made it.

A cost is a telescope sum (equation 2): each cell adds its value times the step in distance from
its parent's point to its own. The values of light cells are sampled, so the variance of the sum
can be read off those steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spark_coreset.clustering.solvers.solver import seeded
from spark_coreset.methods.layout import Layout
from spark_coreset.methods.paper.integer_grid import IntegerGrid, Weighted
from spark_coreset.methods.paper.telescope import Placing
from spark_coreset.spaces.metrics import EUCLIDEAN, Ruler
from spark_coreset.support.arrays import Floats

#: The worst of many sets of centres is off by about this many standard errors. It is measured.
_WORST_CASE = 2.0
_DROPS = 10


class Level(NamedTuple):
    """The values of one level's cells: HEAVY-HITTER's, and those sampled with `chance`."""

    heavy: Weighted
    light: Weighted
    chance: float

    def adding_up_to(self, count: float) -> Level:
        """Every level holds all the rows, so the sampled values are scaled to what is left."""
        left, sampled = count - self.heavy.weights.sum(), self.light.weights.sum()
        if self.chance == 1 or left <= 0 or not sampled:
            return self
        return self._replace(light=Weighted(self.light.keys, self.light.weights * left / sampled))


def likely_error(
    layout: Layout,
    grid: IntegerGrid,
    levels: list[Level],
    place: Placing,
    rows: Weighted,
    chance: float,
) -> float:
    """The largest relative error to expect. `rows` were sampled with `chance` at the last level."""
    rows, embed = rows.where(rows.weights > 0), layout.space.embed
    if not len(rows.keys):
        return 0.0
    vectors = embed(grid.centers(rows.keys, grid.levels[-1]))
    centers = seeded(vectors, rows.weights, layout.k, EUCLIDEAN, np.random.default_rng(0)).centers
    costs = _distances(vectors, centers) @ rows.weights
    squares = chance * rows.weights**2  # all the copies of a row are sampled together

    def paid(level: int) -> Floats:
        return _distances(embed(place(grid.cells(rows.keys, level), level)), centers)

    # Samples are nested, so a row that is missed at one level is missed at all the finer ones.
    here = paid(len(levels) - 1)
    variances, finer_steps = np.zeros(len(costs)), np.zeros_like(here)
    for number, (heavy, _, rate) in reversed(list(enumerate(levels))):
        above, is_light = paid(number - 1), ~grid.holds(heavy.keys, rows.keys, number)
        if is_light.any():
            steps = here - above
            usual = np.average(steps, axis=1, weights=rows.weights * is_light)
            finer_steps += (steps - usual[:, None]) * is_light
        rarer = 1 / rate - (1 / levels[number - 1].chance if number else 1)
        variances += rarer * (finer_steps**2 * squares).sum(axis=1)
        here = above
    errors = np.sqrt(variances) / np.where(costs > 0, costs, np.inf)
    # A solver also fits the noise: each centre gains about one of the last level's rows.
    last = levels[-1].chance
    overfit = layout.k * (1 - last) / (len(rows.keys) * last / chance)
    return math.hypot(_WORST_CASE * float(errors.max()), overfit)


def _distances(vectors: Floats, centers: Floats) -> Floats:
    """One line for the centres as they are, and one for each of some of them left out."""
    table = Ruler(vectors, EUCLIDEAN, centers).table(centers)

    def trials() -> Iterator[Floats]:
        yield table.min(axis=0)
        for dropped in range(min(len(centers), _DROPS) if len(centers) > 1 else 0):
            yield np.delete(table, dropped, axis=0).min(axis=0)

    return np.array(list(trials()))
