"""Writes the golden sketches that are missing: python -m tests.golden.make_sketches

The files of a released format are never written again.
"""

from pathlib import Path

import numpy as np

from spark_coreset import SketchSpec
from spark_coreset.sketches.spec import format_of
from tests.tables import sketch_of

_SMALL = {"k": 2, "seed": 7, "epsilon": 0.5}
_GRID = {"bounds": (-64, 64), "resolution": 8}

#: Each sketch's spec and number of rows.
CASES = {
    "plain": (SketchSpec(dim=2, k=3, columns=["lat", "länge"]), 50),
    "stratified": (SketchSpec(dim=2, **_SMALL), 1200),
    "stratified-grid": (SketchSpec(dim=2, **_SMALL, **_GRID), 1200),
    "stratified-wide": (SketchSpec(dim=17, dtype="float32", bounds=(-1e6, 1e6), **_SMALL), 600),
    "signed": (SketchSpec(dim=2, method="signed", **_SMALL, **_GRID), 700),
    "positive": (SketchSpec(dim=2, method="positive", **_SMALL, **_GRID), 700),
    "signed-float32": (SketchSpec(dim=2, method="signed", dtype="float32", **_SMALL, **_GRID), 700),
    "positive-float32": (
        SketchSpec(dim=2, method="positive", dtype="float32", **_SMALL, **_GRID),
        700,
    ),
    # What the commands write for a list column, and what KMedian makes of the same column.
    "list-labelled": (SketchSpec(dim=2, k=3, columns=["features[0]", "features[1]"]), 50),
    "list-unlabelled": (SketchSpec(dim=2, k=3), 50),
    # Format 2.
    "scale": (SketchSpec(dim=2, scale=(3, 0.7), weight_unit=0.25, **_SMALL, **_GRID), 600),
    "positive-scale": (SketchSpec(dim=2, method="positive", scale=(2, 3), **_SMALL, **_GRID), 600),
    "haversine": (SketchSpec(dim=2, space="haversine", **_SMALL), 600),
    "cosine": (SketchSpec(dim=3, space="cosine", **_SMALL), 600),
    "cosine-wide": (SketchSpec(dim=17, space="cosine", dtype="float32", **_SMALL), 600),
    "cosine-int4": (SketchSpec(dim=40, space="cosine", dtype="int4", **_SMALL), 600),
    "cosine-int8": (
        SketchSpec(dim=8, space="cosine", dtype="int8", scale=range(1, 9), **_SMALL),
        600,
    ),
    "int8": (SketchSpec(dim=5, dtype="int8", bounds=(3, 64), resolution=8, **_SMALL), 600),
    "int4": (SketchSpec(dim=16, dtype="int4", **_SMALL), 600),
    "plain-int4": (SketchSpec(dim=768, k=3, space="cosine", dtype="int4"), 20),
    "min-rows": (SketchSpec(dim=2, min_rows=3000, **_SMALL, **_GRID), 4000),
}


def golden_rows(rows, dim):
    """Points and counts by integer arithmetic alone, so that no library's version moves them."""
    steps = np.arange(rows * dim, dtype=np.int64).reshape(rows, dim)
    return ((steps * steps * 7919 + steps * 104729) % 1000003 - 500001) / 8192, steps[:, 0] % 3 + 1


def golden_path(name):
    return Path(__file__).parent / f"sketch-{format_of(CASES[name][0])}" / f"{name}.sketch"


if __name__ == "__main__":
    for name, (spec, rows) in CASES.items():
        if not golden_path(name).exists():
            sketch_of(spec, *golden_rows(rows, spec.dim)).save(golden_path(name))
