"""Calibrates the default method's weights against the counts of grid cells.

A kept row of count c and inclusion chance π stands for c·(1/π − 1) rows that were not seen. Only
that unseen mass is uncertain. Each cell has two estimates of it, from the sample and from the
count-sketch. One pass up the tree of cells blends them by their variances, and one pass down
shares each cell's final mass among its children. No weight falls below its row's own count, and
the weights sum to the table's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.clustering.noise import SamplingNoise
from spark_coreset.primitives.count_sketch import CountSketch, Remainder
from spark_coreset.support.arrays import Flags, Floats, Ints, Words

_WELL_SAMPLED = 4  # the most rows that each kept one stands for, in a cell that counts as such
_LEAST_NOISE = 0.01  # no counter is certain: equal collisions may hide each other
_LARGE_COUNT = 64  # if most rows count this much, counts are fine units of weight and not repeats


@dataclass
class _Tier:
    """The cells of one level, or the rows, with the best estimate from them and below."""

    mass: Floats
    variance: Floats
    of_row: Ints  # the member that holds each row
    first_row: Ints  # a row of each member
    heavy: Flags  # whether the count-sketch had a say
    error: Floats  # the variance that `mass` truly has, with the luck that evening has hidden


def calibrate(
    counts: Ints,
    chances: Floats,
    cells: Words,
    cell_counts: CountSketch,
    total: float,
    errors: Floats | None = None,
) -> tuple[Floats, SamplingNoise]:
    """Weights for rows with these `cells` (one line a level, coarsest first), and their noise.

    `errors` are the true variances of the weights c/π, where `chances` do not tell them.
    """
    rows = np.arange(len(counts))
    unseen = counts * (1 / chances - 1)
    variances = (counts / chances) ** 2 * (1 - chances)
    errors = variances if errors is None else errors
    tiers = [_Tier(unseen, variances, rows, rows, np.zeros(len(rows), bool), errors)]
    unit = _usual_count(counts)
    for level in reversed(range(len(cells))):
        counted = cell_counts.remainder(level)
        counted.subtract(cells[level], counts)
        tiers.append(_blend(tiers[-1], cells[level], counts, chances, counted, unit))

    seen = counts.sum(dtype=np.float64)
    masses, of_row = np.array([max(total - seen, 0)]), np.zeros_like(rows)
    for tier in reversed(tiers):
        masses, of_row = _share(masses, of_row[tier.first_row], tier), tier.of_row
    weights = counts + masses
    if len(weights):
        weights *= total / weights.sum()  # heavy rows' counts are estimates, and may overshoot
    return weights, _noise(tiers)


def _usual_count(counts: Ints) -> float:
    """What one row counts, so that the choice of a weight unit does not move the thresholds."""
    median = float(np.median(counts)) if len(counts) else 1.0
    return median if median >= _LARGE_COUNT else 1.0


def _blend(
    children: _Tier,
    cell_of_row: Words,
    counts: Ints,
    chances: Floats,
    counted: Remainder,
    unit: float,
) -> _Tier:
    """Sums children into their cells, and moves each heavy cell toward its counted mass."""
    ids, first_row, of_row = np.unique(cell_of_row, return_index=True, return_inverse=True)
    parents = of_row[children.first_row]
    mass: Floats = np.bincount(parents, children.mass, len(ids)).astype(np.float64)
    variance = np.bincount(parents, children.variance, len(ids))

    unseen = counted.estimate(ids)
    noise = counted.noise() ** 2 + counted.disagreement(ids) ** 2
    # A cell is heavy if it should have kept a row, and its counters are surer than its sample
    # should be. Judging by the rows that it did keep would correct only over-sampled cells.
    stood_for = counts * (1 / chances - 1)
    weighted = np.bincount(of_row, stood_for * counts / chances)
    row_weight = weighted / np.maximum(np.bincount(of_row, stood_for), 1e-9)
    heavy = (unseen >= row_weight) & (unseen * row_weight > unit**2 + noise)
    # Counters that agree on a mostly empty level are exact, and settle a small, well-sampled cell.
    heavy |= (noise == 0) & (row_weight < _WELL_SAMPLED * unit)

    target, left = _for_missed_cells(np.maximum(unseen, 0), of_row, counts, chances)
    trust = heavy * variance / (variance + noise + _LEAST_NOISE * unit**2)
    blended = variance + trust * (left - variance)
    inherited: Floats = np.bincount(parents, children.error, len(ids)).astype(np.float64)
    error = (1 - trust) ** 2 * inherited + trust**2 * (noise + left)
    mass = np.maximum(mass + trust * (target - mass), 0)
    return _Tier(mass, blended, of_row, first_row, heavy, error)


def _for_missed_cells(
    unseen: Floats, of_row: Ints, counts: Ints, chances: Floats
) -> tuple[Floats, Floats]:
    """Scales counted masses up for like cells in which no row was kept, and gives the variance.

    Only cells with a kept row can be corrected, and those are the lucky ones. Cutting each to its
    true mass would drain the regions of small cells, so each is divided by its chance of having
    a kept row at all, taking its unseen rows to be like its kept ones.
    """
    sampled = chances < 1
    seen = np.bincount(of_row, counts * sampled)
    hazard = np.bincount(of_row, -np.log1p(-chances * sampled))
    rate = np.divide(hazard, seen, out=np.ones(len(seen)), where=hazard > 0)  # for a unit of mass
    exposure = np.maximum(rate * (seen + unseen), 1e-9)
    scaled = exposure / -np.expm1(-exposure) / rate
    return scaled - seen, scaled**2 * np.exp(-exposure)


def _share(masses: Floats, parents: Ints, children: _Tier) -> Floats:
    """Splits each parent's mass. The least certain children absorb most of the correction."""

    def fraction(values: Floats) -> Floats:
        sums = np.bincount(parents, values, len(masses))[parents]
        return np.divide(values, sums, out=np.zeros(len(values)), where=sums > 0)

    correction = masses - np.bincount(parents, children.mass, len(masses))
    shares = children.mass + correction[parents] * fraction(children.variance)
    return masses[parents] * fraction(np.maximum(shares, 0))


def _noise(tiers: list[_Tier]) -> SamplingNoise:
    """Groups the rows by their finest heavy cell, within which errors now cancel."""
    rows = tiers[0]
    groups = np.full(len(rows.mass), -1)
    errors: list[Floats] = []
    parents: list[Ints] = []
    for tier in reversed(tiers):
        numbers = sum(map(len, errors)) + tier.heavy.cumsum() - 1
        errors.append(tier.error[tier.heavy])
        parents.append(groups[tier.first_row[tier.heavy]])
        groups = np.where(tier.heavy[tier.of_row], numbers[tier.of_row], groups)
    # Rows in no heavy cell are a last group, which no count has helped.
    errors.append(rows.error[groups < 0].sum(keepdims=True))
    parents.append(np.array([-1]))
    left = np.concatenate(errors)
    return SamplingNoise(rows.error, groups % len(left), left, np.concatenate(parents))
