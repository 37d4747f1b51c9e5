"""Shrinks a coreset: groups its points, and lets one point of each group carry the group."""

from __future__ import annotations

import heapq

import numpy as np

from spark_coreset.clustering.solvers.partition import Partition
from spark_coreset.clustering.solvers.solver import distinct_rows, seeded, solve
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Ints, Rows

_SINGLE_PROBES = 48
_SET_PROBES = 16
_SWEEPS = 3


def reduced(
    rows: Rows, weights: Floats, size: int, k: int, seed: int, space: Space
) -> tuple[Rows, Floats]:
    """At most `size` of the rows, which are in the user's units, with the same total weight."""
    points, metric = space.embed(rows), space.metric()
    kept, weights = distinct_rows(points, weights)
    if len(kept) <= size:
        return rows[kept], weights
    points = points[kept]
    rng = np.random.default_rng(seed)
    # Groups never straddle clusters, so each cluster keeps its weight, however small it is.
    k = min(k, size)
    clusters = seeded(points, weights, k, metric, rng, solve(points, weights, k, metric, seed))
    groups = _split(points, weights, [own for own in clusters.members() if len(own)], size)
    chosen = _representatives(_probes(clusters, rng), weights, groups)
    return rows[kept[chosen]], np.array([weights[group].sum() for group in groups])


def _split(points: Floats, weights: Floats, groups: list[Ints], size: int) -> list[Ints]:
    """Cuts in two the group that one point would stand for worst, until there are `size`."""

    def entry(rows: Ints) -> tuple[float, int, Ints]:
        offsets, total = _centered(points[rows], weights[rows]), weights[rows].sum()
        radius = np.sqrt(np.einsum("i,ij,ij", weights[rows] / total, offsets, offsets))
        return -total * radius if len(rows) > 1 else 1.0, rows[0], rows

    heap = sorted(map(entry, groups))
    while len(heap) < size:
        rows = heapq.heappop(heap)[2]
        for half in _halves(_centered(points[rows], weights[rows]), weights[rows]):
            heapq.heappush(heap, entry(rows[half]))
    return [rows for *_, rows in heap]


def _centered(points: Floats, weights: Floats) -> Floats:
    offsets = points - points[0]
    return offsets - np.einsum("i,ij->j", weights / weights.sum(), offsets)


def _halves(offsets: Floats, weights: Floats) -> tuple[Ints, Ints]:
    """Cuts across the longest direction, at the place that separates the two sides most."""
    offsets = offsets / (np.abs(offsets).max() or 1)
    shares = weights / weights.sum()
    farthest = (shares * np.einsum("ij,ij->i", offsets, offsets)).argmax()
    heights = np.einsum("ij,j->i", offsets, offsets[farthest])
    for _ in range(2):  # power iteration
        heights = np.einsum("ij,j->i", offsets, np.einsum("i,ij->j", shares * heights, offsets))
    order = heights.argsort(kind="stable")
    below, above = shares[order].cumsum()[:-1], shares[order][::-1].cumsum()[-2::-1]
    cut = 1 + ((shares * heights)[order].cumsum()[:-1] ** 2 / (below * above)).argmax()
    return order[:cut], order[cut:]


def _probes(clusters: Partition, rng: np.random.Generator) -> Floats:
    """Each point's distance (a row) to trial centres (a column), as a share of their cost."""
    ruler, weights, centers = clusters.ruler, clusters.weights, clusters.centers

    def places(count: int) -> Floats:
        # Off the points themselves, whose distance of 0 would say nothing about their group.
        near, other = rng.choice(len(weights), (2, count), p=weights / weights.sum())
        between = ruler.points[near] + (ruler.points[other] - ruler.points[near]) / 4
        if ruler.metric.sphere is None:
            return between
        return between / np.linalg.norm(between, axis=1, keepdims=True)

    columns = [*ruler.table(places(_SINGLE_PROBES))]
    for _ in range(_SET_PROBES):
        most = rng.permutation(centers)[: rng.integers(len(centers) // 2, len(centers)) + 1]
        columns += [ruler.nearest(most)[0], ruler.nearest(places(len(centers)))[0]]
    columns += [clusters.distances] * (_SET_PROBES // 2)  # good centres matter most
    table = np.stack(columns, axis=1)
    costs = np.einsum("i,ij->j", weights, table)
    return table[:, costs > 0] / costs[costs > 0]


def _representatives(probes: Floats, weights: Floats, groups: list[Ints]) -> Ints:
    """Picks from each group a point that pays what the group pays, and offsets others' errors.

    The most central point would not do: in high dimension it is closer to every centre than its
    group is, so every cost would come out low.
    """
    errors = [weights[rows].sum() * _centered(probes[rows], weights[rows]) for rows in groups]
    squares = [np.einsum("ij,ij->i", options, options) for options in errors]
    picks = [own.argmin() for own in squares]
    total = sum(options[pick] for options, pick in zip(errors, picks, strict=True))
    for _ in range(_SWEEPS):
        for group, options in enumerate(errors):
            others = total - options[picks[group]]
            # Minimises |own error|² + |total error|².
            picks[group] = (squares[group] + np.einsum("ij,j->i", options, others)).argmin()
            total = others + options[picks[group]]
    return np.array([rows[pick] for rows, pick in zip(groups, picks, strict=True)])
