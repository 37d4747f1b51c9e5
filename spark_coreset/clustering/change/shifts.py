"""Finds the columns whose mean has moved within a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spark_coreset.clustering.change.totals import Estimate, Pair, Sample, Sizes
from spark_coreset.clustering.weighted import members
from spark_coreset.support.arrays import Floats, Ints, Rows

#: The chance that plain churn shows any shift, in any cluster and column.
_FALSE_ALARMS = 0.01
#: A smaller shift is not worth a reader's time, in standard deviations of the cluster's column.
_NOTABLE = 0.1
#: Fewer rows do not show what a cluster's spread is.
_FEWEST_ROWS = 10


class Shift(NamedTuple):
    cluster: int
    column: int
    before: float
    after: float
    deviation: float  # of after − before


def shifts(
    pair: Pair, changes: Sample, sizes: Sizes, k: int, values: Callable[[Rows, int], Floats]
) -> Iterator[Shift]:
    """Each cluster's shifts, the largest first. `values` gives a cluster's rows as described."""
    samples = pair.before, pair.after, changes
    for cluster, own in enumerate(zip(*(members(s.labels, k + 1) for s in samples), strict=True)):
        if (
            cluster < k
            and min(map(len, own[:2])) >= _FEWEST_ROWS
            and sizes.after.values[cluster] > 0
        ):
            columns = [values(s.rows[rows], cluster) for s, rows in zip(samples, own, strict=True)]
            yield from _in_cluster(cluster, pair, changes, own, columns, sizes, k)


def _in_cluster(
    cluster: int,
    pair: Pair,
    changes: Sample,
    own: tuple[Ints, ...],
    columns: list[Floats],
    sizes: Sizes,
    k: int,
) -> Iterator[Shift]:
    """The shift is the change in Σ weight × (value − old mean), over the new size."""
    (old, new, moved), size = own, sizes.after.values[cluster]
    weights, origin = pair.before.weights[old], columns[0][0]
    mean = origin + np.average(columns[0] - origin, axis=0, weights=weights)
    before, after, changed = (values - mean for values in columns)
    spread = np.sqrt(np.average(before**2, axis=0, weights=weights))

    mean_variance = pair.before.variances[old] @ before**2 / weights.sum() ** 2
    by_difference = Estimate(
        changes.weights[moved] @ changed,
        changes.variances[moved] @ changed**2 + sizes.net.values[cluster] ** 2 * mean_variance,
    )
    by_coresets = Estimate(
        pair.after.weights[new] @ after,
        pair.unshared[0][old] @ before**2 + pair.unshared[1][new] @ after**2,
    )
    total = by_difference.blended(by_coresets)
    shift, deviation = total.values / size, np.sqrt(total.variances) / size

    # Even an exact shift may be no more than the luck of which rows came and went.
    luck = (changes.weights[moved] ** 2 - changes.variances[moved]) @ changed**2
    luck += (
        sizes.net.values[cluster] ** 2
        * (weights**2 - pair.before.variances[old]).clip(0)
        @ (before**2 / weights.sum() ** 2)
    )
    bar = -NormalDist().inv_cdf(_FALSE_ALARMS / (2 * k * len(mean)))
    least = np.maximum(bar * np.sqrt(total.variances + luck.clip(0)) / size, _NOTABLE * spread)
    found = np.flatnonzero(np.abs(shift) > least)
    for column in found[np.argsort(least[found] / np.abs(shift[found]), kind="stable")].tolist():
        yield Shift(cluster, column, mean[column], mean[column] + shift[column], deviation[column])
