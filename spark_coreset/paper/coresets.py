"""The paper's other coresets: the offline ones, and those that a sketch gives word for word."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.noise import UnknownNoise
from spark_coreset.clustering.solvers.solver import solve
from spark_coreset.errors import CoresetError, warn
from spark_coreset.methods.base import Summary
from spark_coreset.methods.paper.guessing import Guessing
from spark_coreset.methods.paper.integer_grid import IntegerGrid, check_inside
from spark_coreset.methods.paper.offline import (
    Construction,
    OfflineConstruction,
    PositiveConstruction,
    even_draws,
)
from spark_coreset.methods.paper.parameters import Parameters
from spark_coreset.sketches.sketch import Sketch, coreset_of, settled_form, units_of
from spark_coreset.sketches.spec import SketchSpec, checked_spec, layout_of, rules_of, space_of
from spark_coreset.spaces.space import PLAIN
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Floats
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.read import all_rows


def offline_coreset(
    points: Any,
    spec: SketchSpec,
    size: int | None = None,
    *,
    centers: Any = None,
    positive: bool = False,
    rho: float = 0.01,
    metric: str | float = "euclidean",
) -> Coreset:
    """The offline constructions: section 3.2's, with weights of either sign, or Proposition C.9's.

    Args:
        points: The whole table, of any kind that `Sketch.update` takes.
        spec: Gives the bounds, resolution, k and seed. Its method plays no part.
        size: At most this many points. Without it, points are sampled with the paper's chances for
            the spec's epsilon, which keep every point of all but enormous tables.
        centers: The bi-criterion solution Z′. The default is the solver's k centres.
        positive: Whether to build Proposition C.9's coreset, and rectify it.
        rho: The chance of failure that the paper's sampling chances allow for.
        metric: "euclidean", "manhattan" or a number p >= 1. It decides Z′, which cells are near
            it, and the sampling chances (section 6).

    Returns:
        The coreset.

    Raises:
        CoresetError: If the table is empty, a row is invalid or outside the bounds, the spec has
            a scale or another space, an argument is out of range, or `size` is too small.
    """
    size = None if size is None else as_count(size, "size")
    if space_of(checked_spec(spec)) != PLAIN or (measure := PLAIN.metric(metric)).squared:
        raise CoresetError(
            "The offline constructions are for ℓp distances in the plain Euclidean space. Leave "
            "out the spec's space and scale, and any squared metric."
        )
    rows = all_rows(points, rules_of(spec), "The table")
    check_inside(layout_of(spec), rows)
    if not len(rows):
        raise CoresetError("There are no points. Pass at least one.")
    grid, seed = IntegerGrid(layout_of(spec)), spec.seed % 2**64
    epsilon = min(spec.epsilon, 0.499)
    proved = Parameters(spec.dim, spec.k, 2**grid.size.depth, epsilon, rho, True, measure.p)
    table = Coreset(rows, np.ones(len(rows)), columns=spec.columns)
    if centers is None:
        centers = solve(table.points, table.weights, spec.k, measure, seed)
    centers = all_rows(centers, RowRules(spec.dim, spec.columns), "The table of centres")

    keys, rng = grid.points(rows), np.random.default_rng(seed)
    _check_rounding(spec, table, grid.centers(keys, grid.levels[-1]), centers)
    draws = rng.random(len(keys)) if size is None else even_draws(grid, keys, rng)
    construction: Construction = (
        PositiveConstruction(grid, keys, draws)
        if positive
        else OfflineConstruction(grid, keys, centers, draws, measure)
    )
    if size is None:
        share = replace(proved, rho=rho / construction.failures)
        found = construction.proved(share, table.cost(centers, metric) / grid.size.resolution)
    else:
        found = construction.coreset(construction.rate_for(size))
    return coreset_of(replace(spec, weight_unit=1), Summary(*found, UnknownNoise("offline")))


def literal_coreset(sketch: Sketch) -> Coreset:
    """What Algorithm 1 or 6 gives as it is written, with weights on the centres of cells.

    `Sketch.coreset` puts those weights on other points of the same cells, and in many columns is
    far more accurate.

    Args:
        sketch: One built with method="signed" or "positive".

    Returns:
        The coreset.

    Raises:
        CoresetError: If the sketch has the default method, or more deletes than inserts.
    """
    return _queried(sketch, lambda tables, count: tables.query(count, literal=True))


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
    return _queried(sketch, Guessing.heavy_centers)


def _queried(sketch: Sketch, query: Callable[[Guessing, int], Summary]) -> Coreset:
    if not isinstance(sketch, Sketch) or sketch.spec.method == "stratified":
        raise CoresetError(
            "Only the paper's methods put weight on cells. Pass a Sketch built with "
            "method='positive' or 'signed', or use sketch.coreset(size=...) for a small summary."
        )
    tables = settled_form(sketch)
    if not isinstance(tables, Guessing) or sketch.count <= 0:
        return sketch.coreset()
    return coreset_of(sketch.spec, query(tables, units_of(sketch)))


def _check_rounding(spec: SketchSpec, table: Coreset, rounded: Floats, centers: Floats) -> None:
    true, moved = table.cost(centers), Coreset(rounded, table.weights).cost(centers)
    if abs(moved - true) > spec.epsilon * true > 0:
        warn(
            f"Rounding the rows to the grid moves their cost from {true:.4g} to {moved:.4g}. Set a "
            "smaller `resolution` or tighter `bounds`."
        )
