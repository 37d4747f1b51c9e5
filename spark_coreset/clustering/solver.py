"""The weighted k-median solver: greedy seeding, descent, then swaps until none helps.

Effort depends on the problem's shape and never on a clock, so equal inputs give equal centres.
"""

from __future__ import annotations

import numpy as np

from spark_coreset.clustering.partition import Partition
from spark_coreset.spaces.metrics import Metric, Ruler
from spark_coreset.support.arrays import Floats, Ints

#: A relative gain below this is not worth another step, or a swap, while searching.
_WORTHWHILE = 1e-4
_SEARCH_STEPS = 12
#: The search's budget, in point-to-centre distances: one step of each fruitless swap adds to this.
_EFFORT = 4_000_000
#: The interpreter's overhead in moving one centre, in the same unit.
_MOVE_OVERHEAD = 7_000


def distinct(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Merges repeated points and drops weightless ones. The order depends only on the values."""
    kept, merged = distinct_rows(points, weights)
    return points[kept] + 0.0, merged


def distinct_rows(points: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """`distinct`, with each point given by its row's number."""
    rows = np.ascontiguousarray(points + 0.0)  # -0.0 and 0.0 are one point
    keys = rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    merged = np.bincount(inverse, weights, len(first))
    return first[merged != 0], merged[merged != 0]


def seeded(
    points: Floats,
    weights: Floats,
    k: int,
    metric: Metric,
    rng: np.random.Generator,
    start: Floats | None = None,
) -> Partition:
    """A quick local optimum with k centres, grown from `start` or from nothing."""
    if start is None:
        shares = weights.cumsum()
        start = points[shares.searchsorted(rng.random(1) * shares[-1])]
    partition = Partition(Ruler(points, metric), weights, start)
    partition.shrink(partition.k - k)
    partition.grow(k - partition.k, rng)
    partition.settle(_SEARCH_STEPS, _WORTHWHILE)
    return partition


def solve(
    points: Floats, weights: Floats, k: int, metric: Metric, seed: int, start: Floats | None = None
) -> Floats:
    """Centres for points of non-negative weight: k of them, or the points if they are fewer."""
    points, weights = distinct(np.asarray(points, np.float64), weights)
    if len(points) <= k:
        return points
    if start is None and metric.p not in (1, 2):
        # Powers are slow, so the wide search runs under a like metric that needs none.
        start = solve(points, weights, k, Metric(1.0 if metric.p < 1.3 else 2.0), seed)
    rng = np.random.default_rng(seed)
    best = seeded(points, weights, k, metric, rng, start)
    best = _swapped(best, _patience(best), rng)
    best.polish(steps=min(15 + 4 * _affordable(best), 200), tolerance=1e-10)
    return best.centers


def costs_by_k(points: Floats, weights: Floats, max_k: int, metric: Metric, seed: int) -> Floats:
    """The best cost found for each k from 1 to `max_k`, each k starting from its neighbour's."""
    points, weights = distinct(np.asarray(points, np.float64), weights)
    costs = np.zeros(max_k)
    largest = min(max_k, len(points) - 1)
    if largest == 0:
        return costs
    rng = np.random.default_rng(seed)
    partition = seeded(points, weights, 1, metric, rng)
    for k in range(1, largest + 1):
        partition.grow(k - partition.k, rng)
        partition.settle(_SEARCH_STEPS, _WORTHWHILE)
        patience = _patience(partition)
        partition = _swapped(partition, patience // (1 if k == largest else largest), rng)
        costs[k - 1] = partition.cost
    # Growing gets stuck in other places than shrinking does, so take the better of the two.
    for k in range(largest - 1, 0, -1):
        partition.shrink(partition.k - k)
        partition.settle(_SEARCH_STEPS, _WORTHWHILE)
        costs[k - 1] = min(costs[k - 1], partition.cost)
    # Centres found for a smaller k serve a larger one too.
    return np.minimum.accumulate(costs)


def _affordable(partition: Partition) -> int:
    """How many descent steps of this problem fit in `_EFFORT`."""
    (count, dim), k, p = partition.ruler.points.shape, partition.k, partition.ruler.metric.p
    work = count * (k + dim if p == 2 else k * dim // 2) + k * _MOVE_OVERHEAD
    return _EFFORT // (work if p in (1, 2) else 8 * work)


def _patience(partition: Partition) -> int:
    """How many fruitless swaps to try: few on huge problems, and on tiny ones, which abound."""
    metric = partition.ruler.metric
    if partition.k == 1 and (metric.sphere is None or metric.squared):
        return 0  # the cost of one centre has a single minimum
    fewest = 4 if metric.p in (1, 2) else 1
    return min(max(_affordable(partition), fewest), max(len(partition.weights) ** 2 // 6000, 4), 70)


def _swapped(best: Partition, patience: int, rng: np.random.Generator) -> Partition:
    """Adds centres, lets them find their place, drops as many, and keeps the result if better.

    A swap is judged only after descent. In high dimension a point is a poor centre even for its
    own cluster, so judging at once, as k-medoids does, would turn down most good swaps.
    """
    k, fruitless, attempt = best.k, 0, 0
    while fruitless < patience and best.cost > 0:
        attempt += 1
        trial = best.copy()
        # Left to choose, shrinking often just undoes the growth. So most swaps are forced.
        forced = attempt % 3 != 1
        if forced:
            trial.grow(min(int(rng.integers(1, 4)), k), rng, draws=int(rng.integers(1, 4)))
        else:
            trial.grow(int(rng.integers(1 + k // 10, 3 + k // 5)), rng)
        trial.settle(2, _WORTHWHILE)
        trial.shrink(trial.k - k, spare_newest=forced)
        trial.settle(max(_SEARCH_STEPS, patience), _WORTHWHILE, rival=best.cost)
        gain = 1 - trial.cost / best.cost
        if gain > _WORTHWHILE:
            best = trial
        # A real fault mended suggests that there are more. The patient count smaller ones.
        fruitless = 0 if gain > 0.01 / patience else fruitless + 1
    return best
