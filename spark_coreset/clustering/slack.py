"""Moves earlier centres towards better ones, only until their cost is near enough the best.

Keeping the old centres until they are too dear, and only then solving, relabels a great many rows
in that one run. Short steps along a straight way do not.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spark_coreset.clustering.limits import TOLERANCE, bounds_of
from spark_coreset.clustering.matching import cheapest_assignment
from spark_coreset.clustering.problem import Problem
from spark_coreset.clustering.request import Request
from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import CoresetError, CoresetWarning
from spark_coreset.spaces.metrics import EUCLIDEAN, Ruler, nearest
from spark_coreset.support.arrays import Flags, Floats, Ints

#: A way is searched to 1/128 of its length.
_HALVINGS = 7
_DESCENT_STEPS = 20
#: A cluster that shares less than this of its weight with its partner has another place altogether.
_SAME_CLUSTER = 0.5
#: A cluster is as good as empty with less than this share of the weight that it has at the goal.
_EMPTY = 0.02


def within_slack(problem: Problem, best: Solution, request: Request) -> Solution:
    """Of the solutions on the ways from the request's start, the one that relabels least."""
    if best.fixed == len(best.centers):
        return best
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoresetWarning)  # `best` has given them
        ways = _Ways(problem, best, request)
        found = []
        for goal, jumps in ways.goals():
            found.append(ways.first_affordable(goal, jumps))
            if not ways.relabelled(found[-1]):
                break
        return replace(min(found, key=ways.relabelled), iterations=best.iterations)


class _Ways:
    """Every stage is made by the solver, with no steps, so that it obeys the whole request."""

    def __init__(self, problem: Problem, best: Solution, request: Request) -> None:
        self._problem, self._best, self._request = problem, best, request
        self._budget, self._k = best.cost * (1 + (request.slack or 0)), len(best.centers)
        self._start: Floats = request.initial_centers
        self._earlier = problem.space.embed(self._start)
        self._sites = problem.rows if request.medoids else request.candidates
        self._labels = problem.nearest(self._start)[1]
        # The earlier prices are not known here, so today's for the same centres stand in.
        if request.has_limits and len(self._start) == self._k and (stage := self._at(self._start)):
            self._labels = problem.labelled(stage)[1]

    def goals(self) -> Iterator[tuple[Solution, Flags]]:
        """Where to head, and which centres go there at once. One that crosses the table would
        disturb every cluster on its way."""
        none = np.zeros(self._k, bool)
        if (jumps := self._replaced(self._best)).any():
            yield self._best, jumps
        yield self._best, none
        steps = _DESCENT_STEPS if self._request.max_iter is None else self._request.max_iter
        near = self._problem.solved(self._k, replace(self._request, max_iter=steps))
        if near.cost <= self._budget and len(near.centers) == self._k:
            yield near, none

    def first_affordable(self, goal: Solution, jumps: Flags) -> Solution:
        end, partners = self._problem.space.embed(goal.centers), self._partners(goal)
        jumps = jumps | (partners < 0) | (np.arange(self._k) < goal.fixed)
        rows = np.where(jumps[:, None], goal.centers, self._start[partners])
        if stage := self._affordable(rows, goal):
            return stage
        start, found, low, high = self._problem.space.embed(rows), goal, 0.0, 1.0
        is_moving = (start != end).any(axis=1)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            try:
                between = self._problem.space.restore(start + middle * (end - start))
            except CoresetError:  # midway between opposite directions there is none
                between = rows
            if stage := self._affordable(np.where(is_moving[:, None], between, rows), goal):
                found, high = stage, middle
            else:
                low = middle
        return found

    def relabelled(self, solution: Solution) -> float:
        labels = self._problem.labelled(solution)[1]
        moved = (labels >= 0) & (self._partners(solution)[labels] != self._labels)
        return float(self._problem.weights[moved].sum())

    def _affordable(self, centers: Floats, goal: Solution) -> Solution | None:
        stage = self._at(centers)
        if stage is None or stage.cost > self._budget or len(stage.centers) < self._k:
            return None
        if _breach(stage) > _breach(goal) + TOLERANCE:
            return None
        return stage if (stage.sizes >= _EMPTY * goal.sizes).all() else None

    def _at(self, centers: Floats) -> Solution | None:
        """The solution with these centres, or with the sites nearest them."""
        fixed = self._best.fixed
        centers = np.concatenate([self._best.centers[:fixed], centers[fixed:]])
        request = replace(self._request, initial_centers=centers, max_iter=0)
        if self._sites is None:
            stage = self._problem.solved(self._k, request)
            # Only the solver knows what a centre has in columns that vectors lack.
            return replace(stage, centers=np.where(np.isnan(centers), stage.centers, centers))
        embed = self._problem.space.embed
        chosen = nearest(embed(centers[fixed:]), embed(self._sites))[1]
        sites = centers[fixed:] = np.asarray(self._sites[chosen], np.float64)
        if isinstance(request.capacity, tuple):
            listed = request.capacities(fixed + len(self._sites))
            capacity = [*listed[:fixed], *(listed[fixed + site] for site in chosen)]
            request = replace(request, capacity=capacity)
        request = replace(request, initial_centers=centers, candidates=sites, medoids=False)
        if request.obstacle(self._k, self._problem.space, self._problem.weights.sum()):
            return None  # two centres share a site, or these sites lack room
        stage = self._problem.solved(self._k, request)
        if self._best.sites is None or stage.sites is None:
            return replace(stage, sites=None, medoids=True)
        return replace(stage, sites=np.r_[self._best.sites[:fixed], chosen[stage.sites[fixed:]]])

    def _partners(self, solution: Solution) -> Ints:
        """Each centre's earlier one, or −1. A solution from a start is in its order already."""
        numbers, earlier = np.arange(self._k), len(self._earlier)
        if earlier <= self._k:
            return np.where(numbers < earlier, numbers, -1)
        vectors = self._problem.space.embed(solution.centers)
        return cheapest_assignment(Ruler(self._earlier, EUCLIDEAN).table(vectors))

    def _replaced(self, goal: Solution) -> Flags:
        labels, weights = self._problem.labelled(goal)[1], self._problem.weights
        stayed = (labels >= 0) & (self._partners(goal)[labels] == self._labels)
        return np.bincount(labels[stayed], weights[stayed], self._k) < _SAME_CLUSTER * goal.sizes


def _breach(solution: Solution) -> float:
    return 0.0 if solution.limits is None else bounds_of(solution.limits).worst(solution.sizes)
