"""Seeds in rounds on a sample, regroups while that pays, and descends."""

from __future__ import annotations

import math

import numpy as np

from spark_coreset.clustering.solvers.bulk.clusters import Clusters
from spark_coreset.clustering.solvers.bulk.regrouping import regroup, shrink
from spark_coreset.clustering.solvers.effort import SolveLog, Stopping
from spark_coreset.spaces.metrics import Metric
from spark_coreset.support.arrays import Floats, Rows

#: Points a centre in the sample that the first steps are taken on.
_SAMPLED = 64
_SAMPLE_STEPS = 2
_MOST_REGROUPINGS = 12
_MOST_STEPS = 40
#: The share of the cost that a step must save: for distinct clusters, and for ones that overlap.
_WORTHWHILE = (1e-4, 1e-2)
#: Once steps save less than this share, centres are drifting, and are sent this much farther.
_DRIFTING, _OVERSHOOT = 0.03, 0.7
#: Each k that `costs_by_k` solves for is at most this many times the next.
_RUNG = 1.3


def solve(
    points: Rows,
    weights: Floats,
    k: int,
    metric: Metric,
    rng: np.random.Generator,
    start: Floats | None,
    stopping: Stopping,
) -> Floats:
    """k centres for more than k distinct points of positive weight, in no special order."""
    progress = SolveLog(len(points), k)
    searching = stopping.allows_search(has_start=start is not None)
    if start is None:
        start = _first_centers(points, weights, k, metric, rng, stopping, progress)
    clusters = Clusters(points, weights, metric, start)
    shrink(clusters, k)
    _grow(clusters, k, rng, progress)
    if searching:
        _search(clusters, rng, stopping, progress)
    else:
        _descend(clusters, stopping, progress, plainly=True)
    return clusters.centers


def costs_by_k(
    points: Rows, weights: Floats, max_k: int, metric: Metric, rng: np.random.Generator
) -> Floats:
    """The cost for each k from 1 to `max_k`: solved for some, and interpolated in log k between."""
    centers = solve(points, weights, max_k, metric, rng, None, Stopping())
    clusters, progress = Clusters(points, weights, metric, centers), SolveLog(len(points), max_k)
    ks, costs = [max_k], [clusters.cost]
    while clusters.k > 1:
        shrink(clusters, min(math.ceil(clusters.k / _RUNG), clusters.k - 1))
        _descend(clusters, Stopping(steps=3), progress, plainly=True)
        clusters.assign()
        ks.append(clusters.k)
        costs.append(clusters.cost)
    return np.interp(np.log(np.arange(1, max_k + 1)), np.log(ks[::-1]), costs[::-1])


def _first_centers(
    points: Rows,
    weights: Floats,
    k: int,
    metric: Metric,
    rng: np.random.Generator,
    stopping: Stopping,
    progress: SolveLog,
) -> Floats:
    chances = np.minimum(_SAMPLED * k * (weights / weights.sum() + 1 / len(weights)) / 2, 1)
    if chances.mean() < 0.5:
        taken = rng.random(len(weights)) < chances
        points, weights = points[taken], weights[taken] / chances[taken]
    first = rng.choice(len(weights), 1, p=weights / weights.sum())
    sample = Clusters(points, weights, metric, points[first])
    _grow(sample, k, rng, progress)
    if steps := stopping.capped(_SAMPLE_STEPS):
        for _ in range(steps):
            sample.move()
            sample.assign(impartial=True)
            progress.report("first steps", sample.cost)
        sample.move()
    return sample.centers


def _grow(clusters: Clusters, k: int, rng: np.random.Generator, progress: SolveLog) -> None:
    """Quadruples the centres until there are k, with points drawn in proportion to their cost."""
    while clusters.k < k:
        costs = clusters.weights * clusters.distances
        with np.errstate(divide="ignore", over="ignore"):
            turns = rng.exponential(size=len(costs)) / costs
        clusters.add(clusters.points[turns.argsort()[: min(3 * clusters.k, k - clusters.k)]])
        progress.report(f"{clusters.k:,} seeded", clusters.cost)


def _search(
    clusters: Clusters, rng: np.random.Generator, stopping: Stopping, progress: SolveLog
) -> None:
    start, start_cost = clusters.centers.copy(), clusters.cost
    for number in range(1, _MOST_REGROUPINGS + 1):
        clusters.move()
        saved = regroup(clusters, rng)
        clusters.assign(impartial=True)
        progress.report(f"regrouping {number}", clusters.cost)
        if saved <= _worthwhile(clusters):
            break
    _descend(clusters, stopping, progress, plainly=False)
    if clusters.cost > start_cost:  # an impartial step can cost a little, and a plain one cannot
        clusters.centers = start
        clusters.assign()
        _descend(clusters, stopping, progress, plainly=True)


def _worthwhile(clusters: Clusters) -> float:
    """The saving below which a step is the last.

    The more the clusters overlap, the sooner further steps only fit the sample's own noise.
    """
    sizes = np.bincount(clusters.owners, clusters.weights, clusters.k)
    offsets = clusters.centers - np.average(clusters.centers, axis=0, weights=sizes)
    within = float(np.einsum("i,i", clusters.weights, clusters.squares))
    between = float(np.einsum("i,ij,ij", sizes, offsets, offsets))
    overlap = within / (within + between) if within else 0.0
    return clusters.cost * float(np.clip(overlap**4 / 10, *_WORTHWHILE))


def _descend(clusters: Clusters, stopping: Stopping, progress: SolveLog, plainly: bool) -> None:
    """Alternates moves and assignments. It ends on a move, so `cost` is then an upper bound."""
    steps, cost, gain = stopping.capped(_MOST_STEPS), clusters.cost, math.inf
    stopping.taken, enough = 0, _worthwhile(clusters)
    for step in range(1, steps + 1):
        before, stopping.taken = clusters.centers.copy(), step
        clusters.move()
        shifts = clusters.centers - before
        still = np.linalg.norm(shifts, axis=1).max() <= (stopping.shift or 0)
        if step == steps or still or gain <= enough:
            return
        if not plainly and gain < _DRIFTING * cost:
            clusters.centers += _OVERSHOOT * shifts
            if clusters.metric.sphere is not None:
                clusters.centers /= np.linalg.norm(clusters.centers, axis=1, keepdims=True)
        clusters.assign(impartial=not plainly)
        gain, cost = cost - clusters.cost, clusters.cost
        if gain < 0 and not plainly:  # the bolder steps have done what they can
            plainly, gain = True, math.inf
        progress.report(f"step {step}", cost)
