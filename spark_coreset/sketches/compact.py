"""What `compact` measures: a grid no finer than the clusters, and a floor on the table's size.

Both only leave parts of the sketch out. Any row still counts and cancels, and if the table outgrows
them, the error budget shows it.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spark_coreset.clustering.solvers.solver import seeded
from spark_coreset.methods.storage import Storage
from spark_coreset.sketches.spec import SketchSpec, layout_of, rules_of, space_of
from spark_coreset.spaces.distinct import DistinctSample
from spark_coreset.spaces.metrics import Metric, nearest
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.tables.checker import Decoder, RowRules
from spark_coreset.tables.table import Table

#: Fewer distinct rows, or fewer sampled ones once the deletes are off, say too little of the rest.
_FEWEST_ROWS, _FEWEST_SAMPLED = 1000, 100
#: `min_rows` is this share of the distinct rows.
_FLOOR = 0.5
#: The finest cells are this many times as wide as a typical row is far from its rough centre.
_COARSENESS = 2
#: There are at least this many rough centres. Cells that hold such a share of the rows are still
#: counted well, and a sketch of few columns owes much of its accuracy to them.
_FEWEST_CENTERS = 256
_ROWS_A_CENTER, _ROUGH_STEPS = 8, 3
#: Of each column's range in the sample, on either side.
_MARGIN = 0.25


def sampled(table: Table, trial: SketchSpec) -> DistinctSample:
    """One pass. Of an array or a vector on Spark, `trial` may have the wrong width."""
    rules = rules_of(trial)._replace(dim=None, weight_unit=None)
    if trial.prepare and len(trial.prepare.names) < len(table.roles.features):
        rules = _among(table.roles.features, rules)
    return DistinctSample.of(table, rules)


def compact_fields(sample: DistinctSample, spec_of: Callable[[int], SketchSpec]) -> dict[str, Any]:
    """`min_rows`, and as much of a grid as the space has a use for. `spec_of` takes a width."""
    rows = sample.remaining()
    if len(rows) < _FEWEST_SAMPLED or len(rows) / sample.share < _FEWEST_ROWS:
        logging.getLogger(__name__).info(
            "The table has too few distinct rows to measure a compact sketch on, so the sketch "
            "suits a table of any size and scale."
        )
        return {}
    spec = spec_of(rows.shape[1])
    floor = _FLOOR * _distinct_rows(rows, sample.share, spec)
    fields: dict[str, Any] = {"min_rows": max(int(float(f"{floor:.2g}")), 1)}
    space = space_of(spec)
    if space.is_directions:  # its grid is coarse already
        return fields
    if not (radius := _typical_radius(space.places(rows), max(spec.k, _FEWEST_CENTERS))):
        return fields
    # A spec's resolution is in the units of the column that its scale shrinks the most.
    scale = np.array(space.scale or 1.0)
    width = np.clip(_COARSENESS * radius * scale.max(), 1 / MAX_MAGNITUDE, MAX_MAGNITUDE)
    fields["resolution"] = float(f"{width:.1g}")
    if space.is_flat and not space.prepare:
        fields["bounds"] = _bounds(rows, width * (scale / scale.max()))
    return fields


def _among(features: Sequence[str], rules: RowRules) -> RowRules:
    """`rules`, for a table that still has the columns that preparing left out."""
    assert rules.decoder and rules.columns
    read, kept = rules.decoder.read, [features.index(name) for name in rules.columns]
    decoder = Decoder(lambda arrays, marks: read([arrays[at] for at in kept], marks))
    return rules._replace(columns=None, decoder=decoder)


def _distinct_rows(rows: Floats, share: float, spec: SketchSpec) -> float:
    """As they are stored. Where float32 or a code makes rows equal, pairs of them show how few."""
    repeats = np.unique(Storage.of(layout_of(spec)).stored(rows), axis=0, return_counts=True)[1]
    equal_pairs = float(repeats @ (repeats - 1))
    return min(len(rows) / share, len(rows) ** 2 / equal_pairs if equal_pairs else math.inf)


def _typical_radius(places: Rows, k: int) -> float:
    """The median distance from a row to the nearest of k rough centres."""
    places = places - np.median(places, axis=0)
    if not (unit := float(np.abs(places).max())):
        return 0.0
    places, metric, count = places / unit, Metric(2.0), min(k, len(places) // _ROWS_A_CENTER)
    rng = np.random.default_rng(0)
    centers = seeded(places, np.ones(len(places)), count, metric, rng, steps=_ROUGH_STEPS).centers
    distances = nearest(places, centers, metric)[0]
    # More centres than the sample can place are nearer by at most their number, as on a line.
    return float(np.median(distances)) * unit * count / k


def _bounds(rows: Floats, widths: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Rounded outwards to about whole cells, so that a spec gives away no row's own value."""
    low, high, steps = rows.min(axis=0), rows.max(axis=0), 2 ** np.ceil(np.log2(widths))
    margin = np.maximum(_MARGIN * (high - low), steps)
    outer = np.floor((low - margin) / steps) * steps, np.ceil((high + margin) / steps) * steps
    low, high = np.clip(outer, -MAX_MAGNITUDE, MAX_MAGNITUDE)
    return tuple(low.tolist()), tuple(high.tolist())
