"""How well a coreset knows the sizes of clusters."""

from __future__ import annotations

import numpy as np

from spark_coreset.clustering.noise import SamplingNoise, UnknownNoise
from spark_coreset.support.arrays import Floats, Ints


def size_errors(noise: SamplingNoise | UnknownNoise | None, labels: Ints, k: int) -> Floats:
    """Each size's standard error: 0 for points that were not drawn, and NaN if it is unknown."""
    if not isinstance(noise, SamplingNoise):
        return np.full(k, 0.0 if noise is None else np.nan)
    return np.sqrt([noise.size_variance(labels == cluster) for cluster in range(k)])
