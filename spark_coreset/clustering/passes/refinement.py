"""Moves centres by exact passes over a whole table. Every engine shares this one rule.

A pass adds up `Sums` for a `Trial`, block by block and in any order. `refined` asks for the
passes, and keeps a move only once the next pass has shown that it lowered the cost.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from spark_coreset.clustering.passes.borders import Borders
from spark_coreset.clustering.pricing import at_prices
from spark_coreset.clustering.solvers.medians import flattened, walked
from spark_coreset.errors import CoresetError
from spark_coreset.spaces.metrics import Metric, Search
from spark_coreset.spaces.space import PLAIN, Space
from spark_coreset.support.arrays import Floats, Ints, Rows

_BLOCK = 1 << 20
#: Costs are added up by their size, 2⁸ to a class, so that a far row that is deleted later
#: swamps nothing.
_COST_CLASSES = 272
#: A step on a parabola that bounds the cost helps at up to twice its length, and the bound is
#: loosest in few dimensions.
_LONGEST_STRIDE = 1.5
#: The step for a larger p is that for this one, whose cost has no creases.
_LARGEST_P = 16.0


@dataclass(frozen=True, eq=False)
class Sums:
    """What some rows add up to. Sums of one trial add, and a delete cancels its insert.

    Attributes:
        sizes: The weight in each cluster, and last the weight beyond the outlier radius.
        costs: The cost, in parts.
        forces: Each centre's way downhill: minus the gradient of its cluster's cost.
        stiffness: How fast that force fades as the centre follows it.
        held: The weight that lies on the centre itself, and resists any move.
        borders: A sample of the rows, if the trial asked for one.
    """

    sizes: Floats
    costs: Floats
    forces: Floats
    stiffness: Floats
    held: Floats
    borders: Borders | None = None

    def __add__(self, other: Sums) -> Sums:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sums(*(ours + theirs for ours, theirs in pairs if ours is not None))


@dataclass(frozen=True, eq=False)
class Trial:
    """Centres for one pass to measure. It is small enough to send to executors.

    Attributes:
        centers: In the user's units.
        space: Where the rows live.
        metric: Its name or p, or None for the space's own.
        radius: Rows farther than this from every centre are outliers: they pay and pull nothing.
        moving: Whether the pass must also work out where the centres should go.
        fixed: How many of the first centres stay.
        prices: What a row pays at each centre beyond its distance, if anything.
        least_lead: With prices, asks for `Borders`, in which no row counts as nearer to one.
    """

    centers: Floats
    space: Space = PLAIN
    metric: str | float | None = None
    radius: float | None = None
    moving: bool = True
    fixed: int = 0
    prices: Floats | None = None
    least_lead: float | None = None

    def sums(self, blocks: Iterable[tuple[Rows, Floats | Ints]]) -> Sums:
        """Adds up blocks of checked rows, each with its weights. A delete's is negative."""
        total, search = self._zero(), Search(self._vectors, self._metric)
        step = _BLOCK // self._vectors.shape[1] + 1
        for rows, counts in blocks:
            for start in range(0, len(rows), step):
                points = self.space.embed(rows[start : start + step])
                distances, owners = search.nearest(points)
                weights = self._inside(total, counts[start : start + step], distances)
                if self.prices is not None:
                    priced = at_prices(points, self._vectors, self._metric, self.prices)
                    distances, owners, leads = priced
                    total = self._sampled(total, points, weights, owners, leads)
                self._add(total, points, weights, distances, owners)
        return total

    def moved(self, sums: Sums, stride: float) -> Floats:
        """The centres after `stride` times the step that `sums` call for."""
        forces, metric = sums.forces, self._metric
        if metric.p == 2 and not metric.squared:  # Vardi and Zhang's rule
            strength = np.linalg.norm(forces, axis=1, keepdims=True)
            dim = forces.shape[1] - (metric.sphere is not None)
            stride *= min(dim / max(dim - 1, 0.5), _LONGEST_STRIDE)
        else:
            strength = np.abs(forces)
        free = (strength > np.abs(sums.held)) & (sums.stiffness > 0) & (sums.sizes[:-1, None] > 0)
        free[: self.fixed] = False
        with np.errstate(all="ignore"):
            steps = np.where(free, forces * (1 - sums.held / strength) / sums.stiffness, 0)

        centers = self.centers.copy()
        for cluster in np.flatnonzero(steps.any(axis=1)):
            center, step = self._vectors[cluster], stride * steps[cluster]
            on_map = metric.sphere is not None and not metric.squared
            place = walked(center, step) if on_map else center + step
            if metric.sphere is None or place.any():  # directions that cancel have no mean
                centers[cluster] = self.space.restore(place[None])[0]
        return centers

    @functools.cached_property
    def _metric(self) -> Metric:
        return self.space.metric(self.metric)

    @functools.cached_property
    def _vectors(self) -> Floats:
        return self.space.embed(self.centers)

    def _zero(self) -> Sums:
        k, dim = self._vectors.shape
        moving, columns = k * self.moving, 1 if self._metric.p == 2 else dim
        shapes = k + 1, _COST_CLASSES, (moving, dim), (moving, columns), (moving, columns)
        borders = None if self.least_lead is None else Borders.empty(k, dim)
        return replace(Sums(*map(np.zeros, shapes)), borders=borders)  # type: ignore[arg-type]

    def _inside(self, total: Sums, weights: Floats | Ints, distances: Floats) -> Floats | Ints:
        """Counts the outliers, and gives the weights without them."""
        if self.radius is None:
            return weights
        inside = distances <= self.radius
        total.sizes[-1] += weights[~inside].sum()
        return weights * inside

    def _sampled(
        self, total: Sums, points: Floats, weights: Floats | Ints, owners: Ints, leads: Floats
    ) -> Sums:
        if total.borders is None:
            return total
        kept, leads = weights.nonzero()[0], leads + (self.least_lead or 0)
        rows = points[kept], weights[kept].astype(np.float64), owners[kept], leads[kept]
        return replace(total, borders=total.borders.with_rows(*rows))

    def _add(
        self, total: Sums, points: Floats, weights: Floats | Ints, distances: Floats, owners: Ints
    ) -> None:
        total.sizes[:] += np.bincount(owners, weights, len(total.sizes))
        classes = np.frexp(distances)[1] // 8 + _COST_CLASSES // 2
        total.costs[:] += np.bincount(classes, weights * distances, _COST_CLASSES)
        if self.moving:
            terms = _terms(points, self._vectors.take(owners, axis=0), distances, self._metric)
            for sums, term in zip((total.forces, total.stiffness, total.held), terms, strict=True):
                places = np.add.outer(owners * term.shape[1], np.arange(term.shape[1]))
                term *= weights[:, None]
                sums += np.bincount(places.ravel(), term.ravel(), sums.size).reshape(sums.shape)


def _terms(
    points: Floats, centers: Floats, distances: Floats, metric: Metric
) -> tuple[Floats, Floats, Floats]:
    """The force, stiffness and hold of each point on its own centre, for a weight of 1."""
    distances = distances[:, None]
    if metric.squared:
        return points - centers, np.ones_like(distances), np.zeros_like(distances)
    if metric.p == 2:  # Weiszfeld's step
        if metric.sphere is None:
            offsets, slopes = points - centers, np.ones(1)
            blur = 1e-15 * np.linalg.norm(centers, axis=1, keepdims=True)
        else:
            offsets, angles = flattened(points, centers)
            distances, blur = angles[:, None], np.full(1, 1e-13)
            slopes = np.cos(distances / 2) if metric.sphere == "chord" else np.ones(1)
        # A centre that has been to the user's units and back is a rounding away from its row.
        held = distances <= blur
        pulls = slopes / np.where(held, np.inf, distances)
        return offsets * pulls, pulls, held.astype(np.float64)

    # Each column has its own parabola.
    offsets, p = points - centers, min(metric.p, _LARGEST_P)
    lengths = Metric(p).lengths(offsets)[:, None]
    held = offsets == 0 if p == 1 else np.broadcast_to(lengths == 0, offsets.shape)
    lengths[lengths < 1e-200] = np.inf
    shares = np.abs(offsets) / lengths
    if p < 2:  # the floor keeps a near tie from pinning the centre
        bends = np.maximum(shares, 0.1 / offsets.shape[1]) ** (p - 2) / _LONGEST_STRIDE
    else:  # Newton's curvature, and Weiszfeld's along the offset, where Newton's is 0
        bends = (p - 1) * shares ** (p - 2) * (1 - shares**p) + shares**p
    return np.sign(offsets) * shares ** (p - 1), bends / lengths * ~held, held.astype(np.float64)


def refined(
    one_pass: Callable[[Trial], Sums], start: Trial, steps: int
) -> tuple[Floats, Floats, float]:
    """Centres after up to `steps` moves, with their exact sizes and cost.

    It makes at most `steps` + 1 passes, since the last move has to be measured too. With no
    steps it only measures. The cost never rises, counting each outlier at the radius.
    """

    def measured(centers: Floats, moving: bool) -> tuple[Trial, Sums, float]:
        trial = replace(start, centers=centers, moving=moving)
        sums = one_pass(trial)
        strays = sums.sizes[-1]
        return trial, sums, math.fsum(sums.costs) + (strays * (start.radius or 0) if strays else 0)

    best, sums, least = measured(start.centers, steps > 0)
    total = require_same_weight(sums, None)
    stride = 1.0
    for steps_left in reversed(range(steps)):
        centers = best.moved(sums, stride)
        if np.array_equal(centers, best.centers, equal_nan=True):
            break
        trial, new_sums, cost = measured(centers, steps_left > 0)
        require_same_weight(new_sums, total)
        if cost < least:
            best, sums, least = trial, new_sums, cost
        else:
            stride /= 2
    return best.centers, sums.sizes[:-1].copy(), max(math.fsum(sums.costs), 0.0)


def require_same_weight(sums: Sums, earlier: float | None) -> float:
    """The table's weight, which must be positive, and that of any earlier pass."""
    total = float(sums.sizes.sum())
    if earlier is None and total <= 0:
        raise CoresetError(
            f"Cannot refine: the table is empty (its net weight is {total:g}). Pass the whole "
            "table, and check that no more rows are deleted than inserted."
        )
    if earlier is not None and not math.isclose(total, earlier, rel_tol=1e-9):
        raise CoresetError(
            f"The table's weight was {earlier:g} on one pass and {total:g} on the next. Refining "
            "reads it several times, so pass a table that stays the same, and not a stream."
        )
    return total
