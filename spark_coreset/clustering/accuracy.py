"""How far a coreset's costs and sizes may be from its table's, through any reductions."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from spark_coreset.clustering.answers.loads import size_errors
from spark_coreset.clustering.budget.budget import ErrorBudget, thin_warning, warning
from spark_coreset.clustering.budget.sources import Sources
from spark_coreset.clustering.budget.trials import Trials
from spark_coreset.clustering.noise import UnknownNoise
from spark_coreset.clustering.points import USUAL_K, WeightedPoints
from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import warn
from spark_coreset.support.arrays import Floats


def interval(
    points: WeightedPoints, centers: Floats, confidence: float, metric: str | float | None
) -> tuple[float, float]:
    cost = points._total(points._problem(metric).nearest(centers)[0])
    if points._unreduced is not None:
        # The reduction's error need not be estimated: it is the gap between two known costs.
        low, high = interval(points._unreduced, centers, confidence, metric)
        return min(low, cost), max(high, cost)
    deviation, optimism = _trials(points, metric).doubt(points._space.embed(centers))
    margin = -NormalDist().inv_cdf((1 - confidence) / 2) * deviation
    return max(cost - margin, 0.0), cost + margin + optimism


def budget(points: WeightedPoints, solution: Solution | None) -> ErrorBudget:
    if solution is None:
        points._rough_budget = points._rough_budget or _budget(points, None, None, None)
        return points._rough_budget
    centers = points._space.embed(points._centers_of(solution))
    return _budget(points, solution.metric, centers, solution.outlier_radius)


def warn_if_inexact(points: WeightedPoints, solution: Solution | None = None) -> None:
    """Warns, once for each coreset, if the error may be above the sketch's epsilon."""
    if points._has_warned or not points._has_budget or points._origin.epsilon == math.inf:
        return
    message = warning(budget(points, solution), points._origin, points._space)
    if message := message or thin_warning(len(_whole(points).weights), points._origin):
        points._has_warned = True
        warn(message)


def errors_of_sizes(points: WeightedPoints, solution: Solution) -> Floats:
    """The standard error of each of the solution's sizes."""
    whole, k = _whole(points), len(solution.centers)
    labels = whole._problem(solution.metric).labelled(solution)[1]
    sizes = solution.sizes if whole is points else np.bincount(labels + 1, whole.weights, k + 1)[1:]
    return np.hypot(size_errors(whole._noise, labels, k), sizes - solution.sizes)


def _whole(points: WeightedPoints) -> WeightedPoints:
    """The coreset as it was before any reduction."""
    return points if points._unreduced is None else _whole(points._unreduced)


def _budget(
    points: WeightedPoints, metric: str | float | None, centers: Floats | None, radius: float | None
) -> ErrorBudget:
    smaller = None if points._unreduced is None else _trials(points, metric)
    return _trials(_whole(points), metric).budget(centers, points.k or USUAL_K, radius, smaller)


def _trials(points: WeightedPoints, metric: str | float | None) -> Trials:
    if isinstance(noise := points._noise, UnknownNoise):
        raise noise.refusal()
    rows = points.points, points.weights, points._space, points._space.metric(metric)
    return Trials(Sources(*rows, noise, points._blur, points._origin), points._seed)
