"""Pairs new centres with earlier ones, so that a cluster keeps its number."""

from __future__ import annotations

import numpy as np

from spark_coreset.clustering.solution import Solution, reordered, space_for
from spark_coreset.spaces.metrics import Ruler
from spark_coreset.spaces.space import PLAIN, Space
from spark_coreset.support.arrays import Floats, Ints


def renumbered(solution: Solution, earlier: Floats | None) -> tuple[Solution, Floats]:
    """`solution` with each cluster numbered as its partner was, and how far each has moved."""
    if earlier is None:
        return solution, np.full(len(solution.centers), np.nan)
    order, moved = stable_order(solution.centers, earlier, space_for(solution), solution.fixed)
    return reordered(solution, order), moved


def stable_order(
    centers: Floats, earlier: Floats, space: Space = PLAIN, fixed: int = 0
) -> tuple[Ints, Floats]:
    """The order in which to list `centers`, and how far each one, so listed, is from its partner.

    The pairing has the least total distance, as `space` measures it. When k has grown, the centres
    left over come last and their distance is NaN. When it has shrunk, those with a number that no
    longer exists fill the gaps, so that all the others keep theirs. The first `fixed` stay first.
    """
    if fixed:
        order, moved = np.arange(len(centers)), np.full(len(centers), np.nan)
        both = min(fixed, len(earlier))
        moved[:both] = space.metric().between(*map(space.embed, (centers[:both], earlier[:both])))
        if fixed < min(len(centers), len(earlier)):
            others, moved[fixed:] = stable_order(centers[fixed:], earlier[fixed:], space)
            order[fixed:] = fixed + others
        return order, moved
    centers, earlier, metric = space.embed(centers), space.embed(earlier), space.metric()
    distances = Ruler(centers, metric).table(earlier)
    k = len(centers)
    if len(earlier) <= k:
        paired = cheapest_assignment(distances)
        order = np.concatenate([paired, np.setdiff1d(np.arange(k), paired)])
        moved = np.full(k, np.nan)
        moved[: len(earlier)] = metric.between(centers[paired], earlier)
        return order, moved
    partners = cheapest_assignment(distances.T)
    numbers = partners.copy()
    numbers[partners >= k] = np.setdiff1d(np.arange(k), partners)
    order = np.argsort(numbers)
    return order, metric.between(centers[order], earlier[partners[order]])


def cheapest_assignment(costs: Floats) -> Ints:
    """A different column for each row, at the least total cost. Rows must not outnumber columns.

    The Hungarian method: each row joins along a shortest path of reduced costs. That is cubic at
    worst, and quadratic when most rows have a clear favourite, as centres do from run to run.
    """
    rows, columns = costs.shape
    row_prices, column_prices = np.zeros(rows), np.zeros(columns)
    column_of, row_of = np.full(rows, -1), np.full(columns, -1)
    for newcomer in range(rows):
        lengths, reached_from = np.full(columns, np.inf), np.full(columns, -1)
        settled = np.zeros(columns, dtype=bool)
        row, length = newcomer, 0.0
        while row >= 0:
            offers = length + costs[row] - row_prices[row] - column_prices
            shorter = ~settled & (offers < lengths)
            lengths[shorter], reached_from[shorter] = offers[shorter], row
            column = int(np.argmin(np.where(settled, np.inf, lengths)))
            settled[column] = True
            row, length = int(row_of[column]), lengths[column]

        # New prices keep every reduced cost non-negative, and those on the path zero.
        held = settled & (row_of >= 0)
        row_prices[newcomer] += length
        row_prices[row_of[held]] += length - lengths[held]
        column_prices[settled] -= length - lengths[settled]
        while column >= 0:
            row = int(reached_from[column])
            row_of[column] = row
            column_of[row], column = column, int(column_of[row])
    return column_of.astype(np.int64)
