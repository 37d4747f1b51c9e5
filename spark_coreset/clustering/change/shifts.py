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
    old, new, moved = own
    weights, new_weights = pair.before.weights[old], pair.after.weights[new]
    # A gap counts towards no mean. A column with only gaps on one side has no shift.
    held, holds = weights @ ~np.isnan(columns[0]), new_weights @ ~np.isnan(columns[1])
    share = np.where((held > 0) & (holds > 0), holds / new_weights.sum(), np.inf)
    held, size = np.where(held > 0, held, 1), share * sizes.after.values[cluster]
    origin = np.nan_to_num(columns[0][0])
    mean = origin + weights @ np.nan_to_num(columns[0] - origin) / held
    before, after, changed = (np.nan_to_num(values - mean) for values in columns)
    spread = np.sqrt(weights @ before**2 / held)

    mean_variance = pair.before.variances[old] @ before**2 / held**2
    by_difference = Estimate(
        changes.weights[moved] @ changed,
        changes.variances[moved] @ changed**2 + sizes.net.values[cluster] ** 2 * mean_variance,
    )
    by_coresets = Estimate(
        new_weights @ after,
        pair.unshared[0][old] @ before**2 + pair.unshared[1][new] @ after**2,
    )
    total = by_difference.blended(by_coresets)
    shift, deviation = total.values / size, np.sqrt(total.variances) / size

    # Even an exact shift may be no more than the luck of which rows came and went.
    luck = (changes.weights[moved] ** 2 - changes.variances[moved]) @ changed**2
    luck += (
        sizes.net.values[cluster] ** 2
        * (weights**2 - pair.before.variances[old]).clip(0)
        @ (before**2 / held**2)
    )
    bar = -NormalDist().inv_cdf(_FALSE_ALARMS / (2 * k * len(mean)))
    least = np.maximum(bar * np.sqrt(total.variances + luck.clip(0)) / size, _NOTABLE * spread)
    found = np.flatnonzero(np.abs(shift) > least)
    moved_to = np.where(np.isclose(shift, -mean, rtol=1e-9, atol=0), 0.0, mean + shift)
    for column in found[np.argsort(least[found] / np.abs(shift[found]), kind="stable")].tolist():
        yield Shift(cluster, column, mean[column], moved_to[column], deviation[column])
