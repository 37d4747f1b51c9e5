"""What the default method's sample may have got wrong, and what it may have missed altogether."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from spark_coreset.clustering.noise import SamplingNoise
from spark_coreset.clustering.origin import Coverage
from spark_coreset.methods.layout import Layout
from spark_coreset.methods.stratified.lattice import MOST_AXES
from spark_coreset.methods.stratified.sizes import Sizes
from spark_coreset.support.arrays import Floats, Ints

_SHORT_OF_MIN_ROWS = 0.9  # the number of distinct rows is only an estimate
_UNLUCKY_SIGMAS = 3


def weight_variances(counts: Ints, chances: Floats, total: float) -> Floats:
    """The variance of each weight c/π.

    A sample that falls far short of the table's total has missed some heavy rows, whose variance
    it cannot show. Their weight is spread over the other rows, and all of it is in doubt.
    """
    weights = counts / chances
    variances, unseen = weights**2 * (1 - chances), weights - counts
    missed = total - weights.sum() - _UNLUCKY_SIGMAS * math.sqrt(variances.sum())
    if missed > 0 and unseen.any():
        variances += missed**2 * unseen / unseen.sum()
    return variances


def with_added_weight(
    noise: SamplingNoise, weights: Floats, counts: Ints, chances: Floats
) -> SamplingNoise:
    """Weight that calibration adds to a row is that of unseen rows, which may be much heavier."""
    unseen = counts * (1 / chances - 1)
    if not unseen.any():
        return noise
    added = np.maximum(weights - counts / chances, 0) * (chances < 1)
    return replace(noise, variances=noise.variances + added * np.average(counts, weights=unseen))


def coverage(counts: Ints, chances: Floats, hidden: Floats, layout: Layout) -> Coverage:
    """`hidden` is the reader's `chances_hidden`.

    A group of m rows is missed whole with the chance hiddenᵐ, so 1 / −ln(hidden) rows often are.
    They have cells of their own at a level if they lie about a cell's width from the others. To
    share the next coarser cell they must be near, by more the more axes can part them.
    """
    sizes, odds = Sizes.of(layout), 1 / chances - 1
    rows = np.floor(-1 / np.log(np.clip(hidden, 1e-300, 1 - 1e-15)))
    usual = float(np.average(counts, weights=odds)) if odds.any() else 1.0
    widths = np.array([math.inf, *map(sizes.width, range(sizes.levels))])
    reach = widths / (2 * math.sqrt(min(sizes.place_columns, MOST_AXES)))
    if layout.space.is_places:
        reach = np.radians(reach)
    distinct = float((1 / chances).sum())
    is_short = sizes.thin_strata and distinct < _SHORT_OF_MIN_ROWS * (layout.min_rows or 0)
    return Coverage(
        distinct_rows=distinct,
        unmet_min_rows=layout.min_rows if is_short else None,
        resolution=sizes.resolution * max(layout.space.scale or [1]),
        reach=tuple((reach if layout.space.is_flat else np.minimum(reach, 2)).tolist()),
        missable=tuple((rows * usual).tolist()),
    )
