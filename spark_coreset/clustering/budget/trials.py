"""Tries a coreset on the centres that strain it most, and keeps the worst budget among them.

Those are good centres, since they leave the least cost; the same less one, since a cluster's whole
weight then counts at a long distance; and random rows, which leave all the far clusters out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spark_coreset.clustering.budget.budget import ErrorBudget
from spark_coreset.clustering.budget.reach import Reach
from spark_coreset.clustering.budget.sources import SIGMAS, Sources
from spark_coreset.clustering.solvers import solver
from spark_coreset.clustering.solvers.medians import better_center
from spark_coreset.clustering.weighted import members
from spark_coreset.spaces.metrics import Metric, Ruler
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows

_MOST_DROPPED, _MOST_RANDOM = 8, 10
#: Rough centres are found on this many values, or points a centre if that is more, in these steps.
_ROUGH_VALUES, _ROUGH_POINTS, _ROUGH_STEPS = 200_000, 20, 2
#: They are as many as this many multiplications allow, though no fewer than that.
_ROUGH_WORK, _FEWEST_ROUGH = 200_000_000, 32
#: A step would gain about a quarter of the fit's allowance on a centre that was not fitted.
_SETTLED = 0.02


@dataclass(frozen=True, eq=False)
class Trials:
    """Centres here are vectors of the space."""

    sources: Sources
    seed: int

    def budget(
        self, centers: Floats | None, k: int, radius: float | None, smaller: Trials | None
    ) -> ErrorBudget:
        """For `centers`, or else for k rough ones. Rows beyond `radius` are outliers.

        `smaller` has the points that these were reduced to, if they were.
        """
        sources, limit = self.sources, math.inf if radius is None else radius
        if sources.is_exact and smaller is None:
            return ErrorBudget()
        if not len(sources.weights):
            return ErrorBudget(sampling=math.inf if sources.noise else 0.0)
        centers = self._rough_centers(k) if centers is None else centers
        # With outliers, only the solution's own cost has a meaning.
        others = None if radius is not None else self._random_rows(len(centers))
        reach = Reach(sources, self._points, centers, others)
        distances, owners = reach.distances, reach.owners
        paying = np.where(distances <= limit, distances, 0)
        gaps = self._gaps(centers)
        fits = tuple(float(part.sum()) for part in self._fits(paying, owners, gaps))
        dropped = [] if radius is not None else self._least_certain(distances, owners, gaps)
        trials = reach.trials(dropped)
        budgets = [
            self._budget(trial, limit, fits if number <= len(dropped) else (0, 0))
            for number, trial in enumerate(trials)
        ]
        if smaller is not None:
            theirs = Reach(smaller.sources, smaller._points, centers, others).trials(dropped)
            for number, (trial, their) in enumerate(zip(trials, theirs, strict=True)):
                cost = self._cost(trial, limit)
                gap = abs(smaller._cost(their, limit) - cost)
                budgets[number] = replace(budgets[number], reduction=_share(gap, cost))
        return max(budgets, key=lambda budget: budget.total)

    def doubt(self, centers: Floats) -> tuple[float, float]:
        """The standard error of these centres' cost, and how much more it is if they were fitted.

        A centre's cluster shows whether it was: a step of descent then gains nothing.
        """
        sources = self.sources
        if sources.is_exact or not len(sources.weights):
            return 0.0, 0.0
        reach = Reach(sources, self._points, centers)
        distances, owners = reach.distances, reach.owners
        fits = np.add(*self._fits(distances, owners, self._gaps(centers)))
        optimism = fits[self._are_settled(centers, owners, fits)].sum()
        return math.hypot(*sources.deviations(distances).values()), float(optimism)

    @cached_property
    def _points(self) -> Rows:
        return self.sources.space.embed(self.sources.rows, self.sources.rows.dtype)

    def _rough_centers(self, k: int) -> Floats:
        points, weights, metric = self._points, self.sources.weights, self.sources.metric
        k = min(k, max(_ROUGH_WORK // points.size, _FEWEST_ROUGH))
        rng = np.random.default_rng(self.seed)
        size = max(_ROUGH_VALUES // points.shape[1], _ROUGH_POINTS * k)
        # Heavy points hold much of the cost, and light ones are those that lie apart.
        chances = np.minimum(size * (weights / weights.sum() + 1 / len(weights)) / 2, 1)
        some = rng.random(len(weights)) < (chances if size < len(weights) else 1)
        raised = weights[some] / chances[some] if size < len(weights) else weights
        quick = metric if metric.p == 2 else Metric(2.0)
        return solver.seeded(points[some], raised, k, quick, rng, steps=_ROUGH_STEPS).centers

    def _gaps(self, centers: Floats) -> Floats:
        """The distance from each centre to the next."""
        if len(centers) == 1:
            return np.full(1, np.inf)
        ruler = Ruler(centers, self.sources.metric)
        return ruler.nearest(centers, barred=np.arange(len(centers)))[0]

    def _fits(self, distances: Floats, owners: Ints, gaps: Floats) -> tuple[Floats, Floats]:
        to_sample = self.sources.fit_to_sample(distances, owners, gaps)
        return to_sample, self.sources.fit_to_code(distances, owners, len(gaps))

    def _least_certain(self, distances: Floats, owners: Ints, gaps: Floats) -> list[int]:
        """The clusters whose loss is likely to give the least certain cost."""
        sources, count = self.sources, len(gaps)
        if count <= _MOST_DROPPED:
            return list(range(count)) if count > 1 else []
        variances = sources.weights**2 if sources.noise is None else sources.noise.variances
        costs = sources.weights @ distances + gaps * np.bincount(owners, sources.weights, count)
        doubts = gaps * np.sqrt(np.bincount(owners, variances, count)) / costs.clip(1e-300)
        return np.argsort(-doubts)[:_MOST_DROPPED].tolist()

    def _random_rows(self, k: int) -> Floats:
        shares = self.sources.weights.cumsum()
        draws = np.random.default_rng(self.seed).random(min(k, _MOST_RANDOM))
        return self._points[shares.searchsorted(draws * shares[-1])].astype(np.float64)

    def _cost(self, distances: Floats, radius: float) -> float:
        return float(self.sources.weights @ np.where(distances <= radius, distances, 0))

    def _budget(self, distances: Floats, radius: float, fits: tuple[float, ...]) -> ErrorBudget:
        # A row that is sampled as an outlier takes the place of one at the radius.
        deviations = self.sources.deviations(np.minimum(distances, radius), radius)
        errors = {name: SIGMAS * deviation for name, deviation in deviations.items()}
        errors["fit"], errors["rounding"] = fits[0], errors["rounding"] + fits[1]
        cost = self._cost(distances, radius)
        if self.sources.blur is None and cost <= 1e-3 * errors["rounding"]:
            # Every point is a centre. They are taken to be repeats, and not rows rounded into one.
            errors["rounding"] = 0
        return ErrorBudget(**{name: _share(error, cost) for name, error in errors.items()})

    def _are_settled(self, centers: Floats, owners: Ints, fits: Floats) -> Flags:
        metric, settled = self.sources.metric, np.zeros(len(fits), bool)
        for cluster, rows in enumerate(members(owners, len(fits))):
            if fits[cluster] > 0:
                points, weights = self._points[rows].astype(np.float64), self.sources.weights[rows]
                moved = better_center(points, weights, centers[cluster], metric)
                gains = metric.between(points, centers[cluster]) - metric.between(points, moved)
                settled[cluster] = weights @ gains <= _SETTLED * fits[cluster]
        return settled


def _share(error: float, cost: float) -> float:
    return 0.0 if not error else float(error / cost) if cost > 0 else math.inf
