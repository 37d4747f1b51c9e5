"""RectifyWeights (Algorithm 3), with the weights of equation 6."""

from __future__ import annotations

import numpy as np

from spark_coreset.methods.paper.integer_grid import ROOT, IntegerGrid, Weighted


def rectify_weights(
    grid: IntegerGrid, heavy: list[Weighted], samples: list[Weighted]
) -> list[Weighted]:
    """Weights for the cells of levels −1 to L, none negative, that sum to the root's value.

    `heavy` has the values of the heavy cells from level −1. `samples` has, from level 0, the points
    whose cell is the first that is not heavy, at weight 1/π. They come back as cells of level L.
    Where the paper lowers an overdrawn cell's children "arbitrarily", they shrink in proportion.
    """
    cells, weights, points = heavy[0], [], []
    for level, (children, sample) in enumerate(zip(heavy[1:], samples, strict=True), ROOT):
        inside = Weighted.join([children, sample])
        parents = grid.owners(cells.keys, inside.keys, level)
        drawn = np.bincount(parents, inside.weights, len(cells.keys))
        weights.append(Weighted(cells.keys, np.maximum(cells.weights - drawn, 0)))  # equation 6
        lowered = inside.weights * np.minimum(cells.weights[parents] / drawn[parents], 1)

        cells = Weighted(children.keys, lowered[: len(children.keys)])
        points.append(Weighted(sample.keys, lowered[len(children.keys) :]))
    return [*weights, Weighted.join([cells, *points])]
