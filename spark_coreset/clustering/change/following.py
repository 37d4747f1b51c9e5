"""Holds one solution against the next, on the coreset that the next was solved from."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spark_coreset.clustering.change.events import Extent, Succession, extent_of, succession
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.names import lent_names
from spark_coreset.clustering.request import Request
from spark_coreset.clustering.solution import Solution, space_for
from spark_coreset.clustering.solvers.outliers import trimmed
from spark_coreset.clustering.weighted import members
from spark_coreset.errors import CoresetError, warn
from spark_coreset.support.arrays import Floats, Ints

#: Relabelling this share of the weight, to save less than this share of the cost, is a poor trade.
_MUCH, _LITTLE = 0.05, 0.02


def extent_in(coreset: Coreset, solution: Solution) -> Extent:
    k, metric = len(solution.centers), space_for(solution).metric(solution.metric)
    reaches = extent_of(*_labelled(coreset, solution), _weights(coreset), k, metric).reaches
    return Extent(solution.sizes, reaches)


def followed(coreset: Coreset, old: Solution, extent: Extent, new: Solution) -> Succession:
    """A fixed centre is the same cluster for as long as it stays, as a depot is the same depot."""
    places = {center.tobytes(): number for number, center in enumerate(old.centers)}
    fixed = enumerate(center.tobytes() for center in new.centers[: new.fixed])
    same = [(places[place], number) for number, place in fixed if place in places]
    labels, k = _labelled(coreset, new)[1], len(new.centers)
    return succession(extent, *_labelled(coreset, old), labels, _weights(coreset), k, same)


def named_after(coreset: Coreset, old: Solution, new: Solution) -> Solution:
    """`new` with the names of the clusters that it continues. Both were solved from `coreset`."""
    continues = followed(coreset, old, extent_in(coreset, old), new).continues
    return replace(new, names=lent_names(old.names, continues))


def repeated(
    solve: Callable[[Request], Solution], request: Request, purpose: str, **changes: Any
) -> Solution:
    """Answers a saved request for a `purpose` that must not fail if its limits are outgrown."""
    try:
        return solve(replace(request, **changes))
    except CoresetError as error:
        if not request.has_limits:
            raise
        unlimited = replace(request, max_share=None, min_share=None, capacity=None, **changes)
        solution = solve(unlimited)
        warn(f"The table no longer fits its limits, so {purpose} were solved without them. {error}")
        return solution


def present_means(coreset: Coreset, solution: Solution) -> Floats:
    """Centres near a solution's that are made of present rows alone: each cluster's mean."""
    labels, weights = _labelled(coreset, solution)[1], _weights(coreset)
    space, inside = space_for(solution), (labels >= 0) & (weights > 0)
    vectors, weights = space.embed(coreset.points[inside]), weights[inside]
    clusters = [own for own in members(labels[inside], len(solution.centers)) if len(own)]
    means = [np.average(vectors[own], axis=0, weights=weights[own]) for own in clusters]
    return space.restore(np.array(means)) if means else coreset.points[:1]


def note_if_restless(
    coreset: Coreset, earlier: Floats, new: Solution, request: Request, relabelled: float
) -> None:
    """It is no warning, since the result is right."""
    if request.slack is not None or relabelled < _MUCH or len(earlier) != len(new.centers):
        return
    if new.fixed or new.limits:  # the earlier centres may not have been allowed
        return
    distances = coreset._problem(new.metric).nearest(earlier)[0]
    paid = float(trimmed(distances, _weights(coreset), request.outliers) @ distances)
    if new.cost <= paid < new.cost * (1 + _LITTLE):
        logging.getLogger(__name__).info(
            f"{relabelled:.1%} of the table changed cluster, to lower the cost by only "
            f"{1 - new.cost / paid:.1%}. To keep clusters steady, pass slack={_LITTLE} (--slack "
            f"{_LITTLE} for commands). slack=0 asks for the best cost, and silences this."
        )


def _labelled(coreset: Coreset, solution: Solution) -> tuple[Floats, Ints]:
    return coreset._problem(solution.metric).labelled(solution)


def _weights(coreset: Coreset) -> Floats:
    return coreset.weights.clip(0)  # the signed method's negative ones are small corrections
