"""What labelling needs of a solution, which lies above this package."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from spark_coreset.spaces.metrics import Metric
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats


class Clusters(NamedTuple):
    space: Space
    metric: Metric
    centers: Floats
    radius: float | None
    prices: Floats | None
    names: Sequence[str]
