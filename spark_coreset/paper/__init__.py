"""The parts of the paper that `SketchSpec(method=...)` does not reach, and its primitives.

Braverman, Frahling, Lang, Sohler and Yang, "Clustering High Dimensional Dynamic Data Streams".
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.noise import UnknownNoise
from spark_coreset.clustering.solver import solve
from spark_coreset.errors import CoresetError, warn
from spark_coreset.methods.paper.guessing import Guessing
from spark_coreset.methods.paper.integer_grid import IntegerGrid, check_inside
from spark_coreset.methods.paper.offline import OfflineConstruction, even_draws
from spark_coreset.methods.paper.parameters import Parameters
from spark_coreset.methods.paper.telescope import weighted_centers
from spark_coreset.primitives.grid import NestedGrid
from spark_coreset.primitives.heavy_hitters import HeavyHitters
from spark_coreset.primitives.kset import KSet
from spark_coreset.primitives.sparse_cells import SparseCells, SparseCellsSingle
from spark_coreset.sketches.sketch import Sketch, settled_form, units_of
from spark_coreset.sketches.spec import SketchSpec, checked_spec, layout_of, rules_of, space_of
from spark_coreset.spaces.metrics import EUCLIDEAN
from spark_coreset.spaces.space import PLAIN
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Floats
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.read import all_rows

__all__ = [
    "HeavyHitters",
    "KSet",
    "NestedGrid",
    "Parameters",
    "SparseCells",
    "SparseCellsSingle",
    "heavy_cell_coreset",
    "offline_coreset",
]

_OFFLINE_RHO = 0.01 / 8  # Theorem 3.3 holds with chance 1 − 8ρ


def offline_coreset(
    points: ArrayLike,
    spec: SketchSpec,
    size: int | None = None,
    *,
    centers: ArrayLike | None = None,
) -> Coreset:
    """The construction of section 3.2: weights of either sign on the centres of grid cells.

    Args:
        points: The whole table, of any kind that `Sketch.update` takes.
        spec: Gives the bounds, resolution, k and seed. Its method plays no part.
        size: At most this many points. Without it, points are sampled with equation 5's chances for
            the spec's epsilon, which keeps every point of all but enormous tables.
        centers: The bi-criterion solution Z′. The default is the solver's k centres.

    Returns:
        The coreset, some of whose weights may be negative.

    Raises:
        CoresetError: If the table is empty, a row is invalid or outside the bounds, the spec has
            a scale or another space, or `size` is too small for the cells near the centres.
    """
    size = None if size is None else as_count(size, "size")
    if space_of(checked_spec(spec)) != PLAIN:
        raise CoresetError(
            "The offline construction works in the plain Euclidean space. Leave out the spec's "
            "space and scale, and divide the columns yourself."
        )
    rows = all_rows(points, rules_of(spec), "The table")
    check_inside(layout_of(spec), rows)
    if not len(rows):
        raise CoresetError("There are no points. Pass at least one.")
    table, seed = Coreset(rows, np.ones(len(rows)), columns=spec.columns), spec.seed % 2**64
    if centers is None:
        centers = solve(table.points, table.weights, spec.k, EUCLIDEAN, seed)
    centers = all_rows(centers, RowRules(spec.dim, spec.columns), "The table of centres")

    grid, rng = IntegerGrid(layout_of(spec)), np.random.default_rng(seed)
    keys, cost = grid.points(rows), table.cost(centers) / grid.size.resolution
    _check_rounding(spec, table, grid.centers(keys, grid.levels[-1]), centers)
    if size is None:
        construction = OfflineConstruction(grid, keys, centers, rng.random(len(keys)))
        rate = _proved_rate(spec, grid.size.depth, cost)
    else:
        construction = OfflineConstruction(grid, keys, centers, even_draws(grid, keys, rng))
        rate = construction.rate_for(size)
    return _coreset(spec, "offline", *weighted_centers(grid, construction.weights(rate)))


def heavy_cell_coreset(sketch: Sketch) -> Coreset:
    """Remark C.6: a quick, coarse summary of a "signed" or "positive" sketch.

    Each row counts at the centre of the last heavy cell that holds it, and no weight is negative.
    A table small enough to be stored as plain rows comes back as it is.

    Args:
        sketch: One built with method="signed" or "positive".

    Returns:
        The coreset.

    Raises:
        CoresetError: If the sketch has the default method, or more deletes than inserts.
    """
    if not isinstance(sketch, Sketch) or sketch.spec.method == "stratified":
        raise CoresetError(
            "Only the paper's methods name their heavy cells. Pass a Sketch built with "
            "method='positive' or 'signed', or use sketch.coreset(size=...) for a small summary."
        )
    tables = settled_form(sketch)
    if not isinstance(tables, Guessing) or sketch.count <= 0:
        return sketch.coreset()
    summary = tables.heavy_centers(units_of(sketch))
    if summary.strays:
        summary.strays.report()
    return _coreset(
        sketch.spec, "heavy cell", summary.points, summary.weights * sketch.spec.weight_unit
    )


def _check_rounding(spec: SketchSpec, table: Coreset, rounded: Floats, centers: Floats) -> None:
    true, moved = table.cost(centers), Coreset(rounded, table.weights).cost(centers)
    if abs(moved - true) > spec.epsilon * true > 0:
        warn(
            f"Rounding the rows to the grid moves their cost from {true:.4g} to {moved:.4g}. Set a "
            "smaller `resolution` or tighter `bounds`."
        )


def _proved_rate(spec: SketchSpec, depth: int, cost: float) -> float:
    """Equation 5's π_i is the last level's, doubled for each level above it."""
    epsilon = min(spec.epsilon, 0.499)
    parameters = Parameters(spec.dim, spec.k, 2**depth, epsilon, _OFFLINE_RHO, continuous=True)
    return parameters.offline_chance(depth, cost) * 2**depth


def _coreset(spec: SketchSpec, name: str, points: Floats, weights: Floats) -> Coreset:
    noise = UnknownNoise(name)
    return Coreset(
        points,
        weights,
        k=spec.k,
        columns=spec.columns,
        seed=spec.seed,
        space=spec.space,
        scale=spec.scale,
        noise=noise,
    )
