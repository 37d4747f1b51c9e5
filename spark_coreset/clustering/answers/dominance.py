"""Notices when one column, by its unit alone, decides nearly the whole clustering."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spark_coreset.clustering.weighted import quantiles
from spark_coreset.errors import warn
from spark_coreset.support.arrays import Floats, Ints, Rows

#: Fewer points than this say too little about a column's shape.
_FEWEST_POINTS = 200
_MOST_VALUES = 300_000
_WIDER = 5
_DECIDED = 0.8
#: In spreads of the next widest column: what counts as a gap, and as a clump of ordinary width.
_GAP = 2
_MOST_GAPS = 20


def warn_if_one_column_decides(
    points: Rows, weights: Floats, centers: Floats, owners: Ints, names: Sequence[str]
) -> None:
    """Warns if the clusters are mere bands of one column, which is far wider than the others."""
    some = np.flatnonzero(weights)
    if len(some) < _FEWEST_POINTS or min(centers.shape) < 2:
        return
    some = some[:: min(points.size // _MOST_VALUES + 1, len(some) // _FEWEST_POINTS)]
    points, shares, owners = points[some], weights[some] / weights[some].sum(), owners[some]
    offsets = points - points[0].astype(np.float64)
    spreads = np.sqrt(shares @ (offsets - shares @ offsets) ** 2)
    second, widest = spreads.argsort(kind="stable")[-2:]
    if not 0 < _WIDER * spreads[second] <= spreads[widest]:
        return
    values, order = points[:, widest], centers[:, widest].argsort(kind="stable")
    places = centers[order, widest]
    alone = order[((places[1:] + places[:-1]) / 2).searchsorted(values)]
    decided = shares @ (alone == owners)
    # Clusters that happen to lie along one axis also make it wide, but only by their gaps.
    gap = _GAP * spreads[second]
    if decided >= _DECIDED and _spread_between_gaps(values, shares, gap) > gap:
        warn(
            f"Column {names[widest]!r} is {spreads[widest] / spreads[second]:,.0f} times as wide "
            f"as the next, {names[second]!r}, and alone decides the cluster of {decided:.0%} of "
            "the table. If the columns are in different units, sketch them with a scale: "
            "scale='standard' on an estimator, scale=propose_scale(table, 'standard') in a "
            "SketchSpec, or --scale standard. If they share a unit, a scale of all ones says so."
        )


def _spread_between_gaps(values: Rows, shares: Floats, gap: float) -> float:
    """The standard deviation within the clumps that a column's widest gaps part."""
    marks = quantiles(values, shares, (np.arange(_FEWEST_POINTS) + 0.5) / _FEWEST_POINTS)
    steps = np.diff(marks)
    widest = steps.argsort()[-_MOST_GAPS:]
    clumps = np.split(marks, np.sort(widest[steps[widest] > gap]) + 1)
    return float(np.sqrt(sum(len(clump) * clump.var() for clump in clumps) / len(marks)))
