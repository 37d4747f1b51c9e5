"""The default method's update takes short cuts. Here it is set against adding row by row."""

import dataclasses

import numpy as np
import pytest

from spark_coreset import SketchSpec
from spark_coreset.methods.stratified.sizes import STRATA, Sizes
from spark_coreset.methods.stratified.update import Tables
from spark_coreset.primitives.hashing import trailing_zeros
from spark_coreset.primitives.peeling import Items
from spark_coreset.sketches.spec import layout_of
from spark_coreset.support.compiled import KERNELS_VARIABLE


def add_plainly(tables, rows, counts):
    """In parts too short for any grouping, and with each rule spelled out."""
    sizes = tables.sizes
    for part in np.array_split(np.arange(len(rows)), len(rows) // 400):
        keys = rows[part].view(np.uint64)
        items, cells = Items(keys, tables.hash(keys), counts[part]), tables.cells(rows[part])
        tables.heavy.add(*items)
        tables.cell_counts.add(cells, items.counts)
        strata = trailing_zeros(items.hashes, STRATA - 1)
        full = strata >= sizes.thin_strata
        kept = items.where(full)
        tables.kset.add(strata[full], tables.kset.positions(kept.hashes), kept.entries())
        for chosen, levels in ((full, sizes.levels), (~full, sizes.thin_levels)):
            positions = tables.sparse_cells.positions(cells[:levels, chosen], items.hashes[chosen])
            tables.sparse_cells.add(strata[chosen], positions, items.where(chosen).entries())


def state(tables):
    return [[part.tobytes() for part in array.read(0, array.lines)] for array in tables.arrays]


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize(("strata", "levels"), [(0, 1), (2, 3), (3, 13), (31, 18)])
@pytest.mark.parametrize("far", [0, 1e30])
def test_short_cuts_change_no_table(monkeypatch, kernels, strata, levels, far):
    rng = np.random.default_rng(0)
    rows, counts = rng.normal(size=(3000, 3)), rng.choice([1, 1, 1, -1, 40_000], 3000)
    rows[7] += far
    rows[8] -= far
    sizes = Sizes.of(layout_of(SketchSpec(dim=3, k=2, epsilon=0.1)))
    sizes = dataclasses.replace(sizes, thin_strata=strata, thin_levels=levels)
    plain, quick = Tables(sizes, 0), Tables(sizes, 0)
    monkeypatch.setenv(KERNELS_VARIABLE, "numpy")
    add_plainly(plain, rows, counts)
    monkeypatch.setenv(KERNELS_VARIABLE, kernels)
    quick.update(rows.view(np.uint64), counts, rows)
    assert state(quick) == state(plain)
