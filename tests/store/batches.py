"""Numbered batches of rows, and the sketch that any set of them must give."""

import numpy as np

from spark_coreset import Sketch, SketchSpec

SPEC = SketchSpec(dim=2, k=3, seed=7)
CENTERS = np.array([[0.0, 0.0], [50.0, 0.0], [0.0, 50.0]])


def rows(batch, size=30):
    rng = np.random.default_rng(batch)
    return CENTERS[np.arange(size) % 3] + rng.standard_normal((size, 2))


def sketch_of(*parts, spec=SPEC):
    """Each part is an array of rows, or the number of a batch."""
    sketch = Sketch(spec)
    for part in parts:
        sketch.insert(rows(part) if isinstance(part, int) else part)
    return sketch


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}
