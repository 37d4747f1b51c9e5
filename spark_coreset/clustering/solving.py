"""The steps from a request to a solution: check it, settle k, solve, and judge the result."""

from __future__ import annotations

from dataclasses import replace

from spark_coreset.clustering.accuracy import errors_of_sizes, warn_if_inexact
from spark_coreset.clustering.noise import SamplingNoise, UnknownNoise
from spark_coreset.clustering.points import WeightedPoints
from spark_coreset.clustering.problem import Problem
from spark_coreset.clustering.request import Request, is_auto
from spark_coreset.clustering.slack import within_slack
from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import CoresetError


def solved(points: WeightedPoints, request: Request) -> Solution:
    asked = request.with_tables(points._centers)
    k = None if is_auto(asked.k) else points._checked_k(asked.k, "k")
    method = points._noise.method if isinstance(points._noise, UnknownNoise) else "stratified"
    dtype = points._blur.dtype if points._blur else "float64"
    replace(asked, k=k).check(points._space, dtype, method)
    problem = points._problem(asked.metric, "solve", asked.outliers)
    if isinstance(points._noise, SamplingNoise) and points._unreduced is None:
        problem = replace(problem, noise=points._noise if problem.rows is points.points else None)
    k = _possible_k(points, k, asked, problem)
    solution = problem.solved(k, asked)
    if asked.slack and asked.initial_centers is not None:
        solution = within_slack(problem, solution, asked)
    # The start is not kept, since it may lie on rows that have since been deleted.
    solution = replace(solution, _request=replace(asked, initial_centers=None))
    warn_if_inexact(points, solution)
    if solution.limits is not None:
        limits = replace(solution.limits, errors=errors_of_sizes(points, solution))
        solution = replace(solution, limits=limits)
        problem.warn_of_breach(solution)
    if problem.rows is points.points or asked.outliers:
        return solution
    distances = points._problem(asked.metric).labelled(solution)[0]
    return replace(solution, cost=points._total(distances))


def _possible_k(points: WeightedPoints, k: int | None, request: Request, problem: Problem) -> int:
    """Without a k, the nearest to the best that the fixed centres and the limits allow."""
    total = float(points.weights.sum())
    most = k or points._checked_max_k(request.max_k)
    tried = range(k or 1, most + 1)
    possible = [count for count in tried if not request.obstacle(count, points._space, total)]
    if not possible:
        raise CoresetError(request.obstacle(most, points._space, total))
    best = k or problem.best_k(most, request.candidates if request.fixed is None else None)
    return min(possible, key=lambda count: abs(count - best))
