"""Says what each cluster is like, and how it differs from the rest, in the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_coreset.clustering.weighted import members, quantiles, thinned
from spark_coreset.display.html import place_text, told_apart
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Ints, Rows

if TYPE_CHECKING:
    import pandas as pd

QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
WITHIN_RADIUS = 0.9
_MOST_TRAITS, NO_TRAIT = 3, "no one column stands out"
#: A column is a trait once a row of the cluster is above another row with a chance of ½ ± this.
TELLING = 0.2
#: Values that are ranked to find the traits.
_MOST_RANKED = 5_000_000


def described(
    rows: Rows,
    weights: Floats,
    labels: Ints,
    distances: Floats,
    centers: Floats,
    space: Space,
    names: Sequence[str],
    max_columns: int,
) -> pd.DataFrame:
    """One row a cluster. Rows labelled −1 count only toward the total that shares are of."""
    import pandas as pd

    k, total = len(centers), weights.sum()
    if not (inside := (labels >= 0) & (weights > 0)).all():
        rows, weights = rows[inside], weights[inside]
        labels, distances = labels[inside], distances[inside]
    clusters, sizes = members(labels, k), np.bincount(labels, weights, k)

    def by_cluster(values: Rows, shares: list[float]) -> Floats:
        nothing = np.full(len(shares), np.nan)
        found = [quantiles(values[c], weights[c], shares) if len(c) else nothing for c in clusters]
        return np.transpose(found)

    if space.is_places:
        # Each longitude takes the name nearest its centre's, so none is cut at the date line.
        turns = np.round((rows[:, 1] - centers[labels, 1]) / 360)
        rows = np.column_stack([rows[:, 0], rows[:, 1] - 360 * turns])
        traits, ranked = [f"around {place_text(*center)}" for center in centers], np.arange(2)
    else:
        if space.is_directions:  # lengths play no part, so only directions are described
            rows = rows / np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
        traits, ranked = _traits(rows, weights, labels, k, names)

    frame: dict[str, Any] = {"size": sizes, "share": sizes / total}
    frame.update(radius=by_cluster(distances, [WITHIN_RADIUS])[0], differs=traits)
    for column in np.sort(ranked[:max_columns]):
        quartiles = by_cluster(rows[:, column], list(QUARTILES.values()))
        frame.update(zip((f"{names[column]}_{q}" for q in QUARTILES), quartiles, strict=True))
    return pd.DataFrame(frame).rename_axis("cluster")


def _traits(
    rows: Rows, weights: Floats, labels: Ints, k: int, names: Sequence[str]
) -> tuple[list[str], Ints]:
    """Each cluster's most telling columns in words, and all columns from the most telling down."""
    size = max(_MOST_RANKED // rows.shape[1], 24 * k)
    kept, weights = thinned(weights, labels, size, np.random.default_rng(0))
    rows, labels = rows[kept], labels[kept]
    leads = np.transpose([leads_of(column, weights, labels, k) for column in rows.T])

    def trait(cluster: int, column: int) -> str:
        own = labels == cluster
        others = np.flatnonzero(~own)[:: k * len(rows) // _MOST_RANKED + 1]
        # Medians say nothing of a column that is mostly one value, such as 0.
        sides = [(rows[side, column], weights[side]) for side in (own, others)]
        typical, what = [float(quantiles(*side, 0.5)) for side in sides], ""
        if typical[0] == typical[1]:
            typical, what = [float(np.average(v, weights=w)) for v, w in sides], "mean "
        ours, theirs = told_apart(typical[0], typical[1], commas_from=0)  # as releases wrote them
        level = "high" if leads[cluster, column] > 0 else "low"
        return f"{level} {names[column]} ({what}{ours} against {theirs})"

    texts = []
    for cluster, strengths in enumerate(np.abs(leads).round(9)):
        best = np.argsort(-strengths, kind="stable")[:_MOST_TRAITS]
        found = [trait(cluster, column) for column in best if strengths[column] >= TELLING]
        texts.append(", ".join(found) or NO_TRAIT)
    return texts, np.argsort(-(leads**2).sum(axis=0), kind="stable")


def leads_of(values: Rows, weights: Floats, labels: Ints, k: int) -> Floats:
    """By how much the chance that a cluster's row is above a row of another exceeds ½.

    This is Mann and Whitney's statistic. It rests on ranks, so units and long tails play no part.
    """
    shares = weights / weights.sum()
    levels = np.unique(values, return_inverse=True)[1]
    held = np.bincount(levels, shares)
    ranks = (held.cumsum() - held / 2)[levels]
    sizes = np.bincount(labels, shares, k)
    pairs = sizes * (1 - sizes)
    surplus = np.bincount(labels, shares * (ranks - 0.5), k)
    return np.divide(surplus, pairs, out=np.zeros(k), where=pairs > 1e-12)
