"""Seeds and swaps in batches on a sample, until swaps no longer pay, and descends on the whole."""

from __future__ import annotations

import itertools

import numpy as np

from spark_coreset.clustering.solvers.batched.batch import Batch, Found
from spark_coreset.clustering.solvers.effort import PATIENCE, SolveLog, Stopping
from spark_coreset.clustering.weighted import thinned
from spark_coreset.spaces.metrics import Metric, Ruler
from spark_coreset.support.arrays import Floats, Ints

#: The sample has this many times k² points, and no fewer than that. With more centres, good
#: solutions differ by less, and each cluster needs more points to tell them apart.
_SAMPLED, _SMALLEST_SAMPLE = 12, 600
#: The landmarks that each round draws, to cut the table into parts for the sample.
_LANDMARKS = (4, 12, 48)
#: A batch has about this many distances, which stay in the cache, and between so many sets.
_TABLE, _SETS = 40_000, (2, 12)
#: A batch is fruitless if it gains less than this share, and that many in a row end any search.
_NOTICEABLE, _MOST_BATCHES = 1e-3, 7
#: The most steps of a descent, and the share that each must gain: in a trial, and at the end.
_TRIAL, _FINAL = (12, 3e-4), (40, 1e-5)
#: Centres give way only to ones that gain this share, so a good start keeps its clusters.
_WORTHWHILE = 1e-4


def search(
    points: Floats,
    weights: Floats,
    k: int,
    metric: Metric,
    rng: np.random.Generator,
    start: Floats,
    fixed: int,
    stopping: Stopping,
) -> Floats:
    """k centres for more than k distinct points. `start` has at most k, and the first `fixed` stay.

    They cost no more than `start`.
    """
    whole = sample = Batch(points, weights, metric, fixed)
    size = max(_SAMPLED * k**2, _SMALLEST_SAMPLE)
    if len(points) > 1.5 * size:
        kept, raised = _sample(points, weights, metric, size, rng)
        if len(kept) > size // 8:  # a few very heavy points can take up all its room
            sample = Batch(points[kept], raised, metric, fixed)
    found = _seeded(sample, start, k, rng, stopping)
    found = _swapped(sample, found, rng, stopping, SolveLog(len(points), k))
    best = _descended(whole, found.centers, stopping)
    if len(start) and sample is not whole:  # the sample's luck must not unseat a good start
        whole.place(start[None])
        whole.grow(k - len(start), rng)
        best = _better(_descended(whole, whole.centers[0], stopping), best)
    return best.centers


def _sample(
    points: Floats, weights: Floats, metric: Metric, size: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """About `size` of the points, in which each part of the table keeps its weight.

    A part is a ring about a landmark. Landmarks are drawn in proportion to their cost and rings
    double in radius, so a rare, far cluster is a part of its own.
    """
    ruler, costs = Ruler(points, metric), weights
    landmarks = points[:0]
    for count in _LANDMARKS:
        shares = costs.cumsum()
        drawn = shares.searchsorted((np.arange(count) + rng.random()) / count * shares[-1])
        landmarks = np.concatenate([landmarks, points[np.unique(drawn)]])
        distances, owners = ruler.nearest(landmarks)
        costs = weights * distances
    usual = costs.sum() / weights.sum() or 1.0
    rings = np.log2(np.maximum(distances / usual, 1)).astype(np.int64)
    return thinned(weights, owners + len(landmarks) * rings, size, rng)


def _seeded(
    batch: Batch, start: Floats, k: int, rng: np.random.Generator, stopping: Stopping
) -> Found:
    """The best of several ways to grow `start` to k centres."""
    if len(start):
        batch.place(start[None], _sets(batch, k) if len(start) < k else 1)
    else:
        chances = batch.weights / batch.weights.sum()
        batch.place(batch.points[rng.choice(len(chances), (_sets(batch, k), 1), p=chances)])
    batch.grow(k - batch.k, rng)
    return batch.descend(stopping.capped(_TRIAL[0]), _TRIAL[1])


def _swapped(
    batch: Batch, best: Found, rng: np.random.Generator, stopping: Stopping, progress: SolveLog
) -> Found:
    """The swaps of `solver._swapped`, of which each batch keeps its best."""
    k, fruitless = len(best.centers), 0
    sets, counts = _sets(batch, k), itertools.cycle((1, 2, 1, 3))
    patience = min(PATIENCE * (k - batch.fixed), _MOST_BATCHES * sets)
    while fruitless < patience and best.cost > 0:
        count = min(next(counts), k - batch.fixed)
        batch.place(best.centers[None], sets)
        batch.grow(count, rng, draws=int(rng.integers(1, 4)))
        for _ in range(stopping.capped(2)):
            batch.step()
        batch.shrink(count, spare_newest=rng.random(sets) < 2 / 3)
        trial = batch.descend(stopping.capped(_TRIAL[0]), _TRIAL[1], rival=best.cost)
        fruitless = 0 if trial.cost < best.cost * (1 - _NOTICEABLE) else fruitless + sets
        best = _better(best, trial)
        progress.report("swaps", best.cost)
    return best


def _descended(batch: Batch, centers: Floats, stopping: Stopping) -> Found:
    batch.place(centers[None])
    return batch.descend(stopping.capped(_FINAL[0]), _FINAL[1])


def _better(held: Found, trial: Found) -> Found:
    return trial if trial.cost < held.cost * (1 - _WORTHWHILE) else held


def _sets(batch: Batch, k: int) -> int:
    return int(np.clip(_TABLE // (len(batch.points) * k), *_SETS))
