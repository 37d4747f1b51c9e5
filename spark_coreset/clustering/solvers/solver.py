"""The weighted k-median solver: greedy seeding, descent, then swaps until none helps.

The search for a few centres is in `batched`, and problems too large for swaps go to `bulk`. Effort
never depends on a clock, so equal inputs give equal centres.
"""

from __future__ import annotations

import numpy as np

from spark_coreset.clustering.solvers.batched import search as batched
from spark_coreset.clustering.solvers.bulk import search as bulk
from spark_coreset.clustering.solvers.bulk.clusters import Clusters
from spark_coreset.clustering.solvers.bulk.repeats import without_repeats
from spark_coreset.clustering.solvers.effort import PATIENCE, SolveLog, Stopping
from spark_coreset.clustering.solvers.partition import Partition
from spark_coreset.spaces.metrics import Metric, Ruler, nearest
from spark_coreset.support.arrays import Floats, Ints, Rows

#: A relative gain below this is not worth another step, or a swap, while searching.
_WORTHWHILE = 1e-4
_SEARCH_STEPS = 12
#: The search's budget, in point-to-centre distances: one step of each fruitless swap adds to this.
_EFFORT = 4_000_000
#: The interpreter's overhead in moving one centre, in the same unit.
_MOVE_OVERHEAD = 7_000
#: The bulk solver takes problems with this many columns or centres, and multiplications a step.
_WIDE, _MANY, _BULK_WORK = 64, 256, 200_000_000
#: Above this many centres, a swap is quicker alone, since it then disturbs only its neighbourhood.
_MOST_BATCHED = 16


def distinct(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Merges repeated points and drops weightless ones. The order depends only on the values."""
    kept, merged = distinct_rows(points, weights)
    return points[kept] + 0.0, merged


def distinct_rows(points: Rows, weights: Floats) -> tuple[Ints, Floats]:
    """`distinct`, with each point given by its row's number."""
    rows = np.ascontiguousarray(points + 0.0)  # -0.0 and 0.0 are one point
    keys = rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    merged = np.bincount(inverse, weights, len(first))
    return first[merged != 0], merged[merged != 0]


def seeded(
    points: Rows,
    weights: Floats,
    k: int,
    metric: Metric,
    rng: np.random.Generator,
    start: Floats | None = None,
    steps: int = _SEARCH_STEPS,
) -> Partition:
    """A quick local optimum with k centres, grown from `start` or from nothing."""
    points = np.asarray(points, np.float64)
    if start is None:
        shares = weights.cumsum()
        start = points[shares.searchsorted(rng.random(1) * shares[-1])]
    partition = Partition(Ruler(points, metric), weights, np.asarray(start, np.float64))
    partition.shrink(partition.k - k)
    partition.grow(k - partition.k, rng)
    partition.settle(steps, _WORTHWHILE)
    return partition


def quick_centers(
    points: Rows,
    weights: Floats,
    k: int,
    metric: Metric,
    rng: np.random.Generator,
    start: Floats,
) -> Floats:
    """The centres of `seeded`, or of the bulk solver where that is quicker."""
    if _is_bulky(points, k, metric) and len(points) > k:
        return bulk.solve(_workable(points, metric), weights, k, metric, rng, start, Stopping())
    return seeded(points, weights, k, metric, rng, start).centers


def solve(
    points: Rows,
    weights: Floats,
    k: int,
    metric: Metric,
    seed: int,
    start: Floats | None = None,
    stopping: Stopping | None = None,
) -> Floats:
    """Centres for points of non-negative weight: k of them, or the points if they are fewer."""
    stopping, rng = stopping or Stopping(), np.random.default_rng(seed)
    stopping.taken = 0
    bulky = _is_bulky(points, k, metric)
    points, weights = _prepared(points, weights, metric, bulky)
    if len(points) <= k:
        return np.asarray(points, np.float64)
    if bulky:
        return bulk.solve(points, weights, k, metric, rng, start, stopping)

    searching = stopping.allows_search(has_start=start is not None)
    if searching and _is_batched(k, metric):
        return _in_batches(points, weights, k, metric, rng, start, 0, stopping)
    if start is None and metric.p not in (1, 2):
        # Powers are slow, so the wide search runs under a like metric that needs none.
        like = Metric(1.0 if metric.p < 1.3 else 2.0)
        start = solve(points, weights, k, like, seed, stopping=stopping)
    progress = SolveLog(len(points), k)
    best = seeded(
        points, weights, k, metric, rng, start, stopping.capped(_SEARCH_STEPS) * searching
    )
    if searching:
        patience = min(_patience(best), PATIENCE * max(k, 4))
        best = _swapped(best, patience, rng, stopping, progress)
    return _polished(best, stopping)


def solve_around(
    points: Floats,
    weights: Floats,
    k: int,
    metric: Metric,
    seed: int,
    fixed: Floats,
    start: Floats | None,
    stopping: Stopping,
) -> Floats:
    """`solve` for distinct points, with `fixed` as the first centres. `start` has none of those."""
    unserved = points[nearest(points, fixed)[0] > 0]
    if k == len(fixed) or len(fixed) + len(unserved) <= k:
        return np.concatenate([fixed, unserved])[:k]
    searching, rng = (
        stopping.allows_search(has_start=start is not None),
        np.random.default_rng(seed),
    )
    bulky = _is_bulky(points, k, metric)
    if bulky and start is None:  # the bulk solver moves every centre, so it only gives a start
        start = solve(points, weights, k, metric, seed, stopping=stopping)
    centers = fixed if start is None else np.concatenate([fixed, start])
    if searching and not bulky and _is_batched(k, metric):
        return _in_batches(points, weights, k, metric, rng, centers, len(fixed), stopping)
    best = Partition(Ruler(points, metric), weights, centers, len(fixed))
    best.shrink(best.k - k)
    best.grow(k - best.k, rng)
    if searching and not bulky:
        best.settle(stopping.capped(_SEARCH_STEPS), _WORTHWHILE)
        best = _swapped(best, _patience(best), rng, stopping, SolveLog(len(points), k))
    return _polished(best, stopping)


def costs_by_k(points: Rows, weights: Floats, max_k: int, metric: Metric, seed: int) -> Floats:
    """The best cost found for each k from 1 to `max_k`, each k starting from its neighbour's."""
    # Below, every k takes passes of its own, so the work grows as k².
    bulky = _is_bulky(points, max_k * (1 + max_k // 50), metric)
    points, weights = _prepared(points, weights, metric, bulky)
    costs = np.zeros(max_k)
    largest = min(max_k, len(points) - 1)
    if largest == 0:
        return costs
    rng = np.random.default_rng(seed)
    if bulky:
        costs[:largest] = bulk.costs_by_k(points, weights, largest, metric, rng)
        return np.minimum.accumulate(costs)
    partition, progress = seeded(points, weights, 1, metric, rng), SolveLog(len(points), max_k)
    for k in range(1, largest + 1):
        partition.grow(k - partition.k, rng)
        partition.settle(_SEARCH_STEPS, _WORTHWHILE)
        patience = _patience(partition) // (1 if k == largest else largest)
        partition = _swapped(partition, patience, rng, Stopping(), progress)
        progress.report(f"k = {k}", partition.cost)
        costs[k - 1] = partition.cost
    # Growing gets stuck in other places than shrinking does, so take the better of the two.
    for k in range(largest - 1, 0, -1):
        partition.shrink(partition.k - k)
        partition.settle(_SEARCH_STEPS, _WORTHWHILE)
        costs[k - 1] = min(costs[k - 1], partition.cost)
    # Centres found for a smaller k serve a larger one too.
    return np.minimum.accumulate(costs)


def roughly_nearest(points: Rows, centers: Floats, metric: Metric) -> tuple[Floats, Ints]:
    """`nearest` to three digits or better, in a third of the time. Enough for coded rows."""
    if metric.p != 2 or not len(points):
        return nearest(points, centers, metric)
    clusters = Clusters(points, np.ones(len(points)), metric, centers)
    return clusters.distances, clusters.owners


def _in_batches(
    points: Rows,
    weights: Floats,
    k: int,
    metric: Metric,
    rng: np.random.Generator,
    start: Floats | None,
    fixed: int,
    stopping: Stopping,
) -> Floats:
    ruler = Ruler(np.asarray(points, np.float64), metric)
    start = np.asarray(points[:0] if start is None else start, np.float64)
    if len(start) > k:
        crowded = Partition(ruler, weights, start, fixed)
        crowded.shrink(len(start) - k)
        start = crowded.centers
    centers = batched.search(ruler.points, weights, k, metric, rng, start, fixed, stopping)
    return _polished(Partition(ruler, weights, centers, fixed), stopping)


def _polished(best: Partition, stopping: Stopping) -> Floats:
    steps = stopping.capped(min(15 + 4 * _affordable(best), 200))
    stopping.taken = best.polish(steps, stopping.tolerance(len(best.weights)), stopping.shift)
    return best.centers


def _is_bulky(points: Rows, k: int, metric: Metric) -> bool:
    """Whether seeding one centre at a time, and trying swaps, would take too long."""
    count, dim = points.shape
    large = dim >= _WIDE or k >= _MANY
    return metric.p == 2 and large and count * k * dim >= _BULK_WORK


def _is_batched(k: int, metric: Metric) -> bool:
    return metric.p == 2 and 1 < k <= _MOST_BATCHED


def _prepared(points: Rows, weights: Floats, metric: Metric, bulky: bool) -> tuple[Rows, Floats]:
    if bulky:
        return without_repeats(_workable(points, metric), weights)
    return distinct(np.asarray(points, np.float64), weights)


def _workable(points: Rows, metric: Metric) -> Rows:
    """The points, in float64 only if their squares might not fit in float32."""
    if points.dtype == np.float64 or metric.sphere is not None:
        return points
    return points if 1e-8 < max(points.max(), -points.min()) < 1e15 else points.astype(np.float64)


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
    return min(max(_affordable(partition), fewest), max(len(partition.weights) // 10, 4), 70)


def _swapped(
    best: Partition, patience: int, rng: np.random.Generator, stopping: Stopping, progress: SolveLog
) -> Partition:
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
            count = min(int(rng.integers(1, 4)), k - best.fixed)
            trial.grow(count, rng, draws=int(rng.integers(1, 4)))
        else:
            trial.grow(int(rng.integers(1 + k // 10, 3 + k // 5)), rng)
        trial.settle(stopping.capped(2), _WORTHWHILE)
        trial.shrink(trial.k - k, spare_newest=forced)
        trial.settle(stopping.capped(max(_SEARCH_STEPS, patience)), _WORTHWHILE, rival=best.cost)
        gain = 1 - trial.cost / best.cost
        if gain > _WORTHWHILE:
            best = trial
        # A real fault mended suggests that there are more. The patient count smaller ones.
        fruitless = 0 if gain > 0.01 / patience else fruitless + 1
        progress.report(f"swap {attempt}", best.cost)
    return best
