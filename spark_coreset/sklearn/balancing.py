"""Labels a whole table that is in memory so that its clusters meet their limits exactly."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from spark_coreset.clustering.limits import amount, bounds_of
from spark_coreset.clustering.pricing import distance_table
from spark_coreset.clustering.solution import Solution, rules_for, space_for
from spark_coreset.clustering.solvers.limited.bounds import loads_of
from spark_coreset.clustering.solvers.limited.prices import labels_for
from spark_coreset.errors import warn
from spark_coreset.support.arrays import Floats, Ints
from spark_coreset.tables.read import HeldTable


def balanced(
    solution: Solution, rows: Any, weights: Floats | None, labels: Ints
) -> tuple[Ints, float]:
    """The priced `labels`, changed as cheaply as the limits allow, and their cost.

    Outliers and rows of no weight keep their labels.
    """
    assert solution.limits is not None
    space, k = space_for(solution), len(solution.centers)
    centers, metric = space.embed(solution.centers), space.metric(solution.metric)
    weights = np.ones(len(labels)) if weights is None else weights
    bounds = bounds_of(replace(solution.limits, total=weights.sum()))
    table, start = np.empty((len(labels), k)), 0
    for block in HeldTable(rows, rules_for(solution)):
        end = start + len(block.rows)
        table[start:end], start = distance_table(space.embed(block.rows), centers, metric), end
    counted = (labels >= 0) & (weights > 0)
    if not counted.all():
        table, weights = table[counted], weights[counted]
    found = labels[counted] = labels_for(table, weights, bounds, solution.prices)
    loads = loads_of(found, weights, k)
    if (breaches := bounds.breaches(loads)).any():
        warn(
            f"No labels of whole rows were found that meet the limits. In labels_, cluster "
            f"{breaches.argmax()} holds {amount(loads[breaches.argmax()])}, which is "
            f"{amount(breaches.max())} outside them. Loosen the limits by that much."
        )
    return labels, float(weights @ table[np.arange(len(table)), found])
