"""Small generated tables, and sketches of them, that many tests share."""

import numpy as np

from spark_coreset import Sketch, SketchSpec

BOUND = 64.0


def blobs(rows, dim=3, seed=0, clusters=5):
    """Well-separated unit Gaussians within ±BOUND. Every seed draws from the same clusters."""
    centers = np.random.default_rng(dim).uniform(-BOUND / 2, BOUND / 2, (clusters, dim))
    rng = np.random.default_rng(seed)
    return centers[rng.integers(clusters, size=rows)] + rng.standard_normal((rows, dim))


def small_spec(method="stratified", **fields):
    """Its tables are small, so that a few thousand rows overflow them."""
    grid = {} if method == "stratified" else {"bounds": (-BOUND, BOUND), "resolution": 0.25}
    return SketchSpec(**{"dim": 3, "k": 3, "epsilon": 0.1, "method": method, **grid, **fields})


def sketch_of(spec, points, counts=1):
    sketch = Sketch(spec)
    sketch.update(points, counts)
    return sketch


def true_cost(points, centers):
    distances = [np.linalg.norm(points - center, axis=1) for center in centers]
    return np.min(distances, axis=0).sum()
