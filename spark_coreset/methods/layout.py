"""All that a method needs to know in order to lay out its tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from spark_coreset.spaces.space import Space

Bound = float | Sequence[float]


class Layout(NamedTuple):
    """Plain, checked values. `SketchSpec` documents them."""

    dim: int
    k: int
    seed: int
    epsilon: float
    bounds: tuple[Bound, Bound] | None
    resolution: float | None
    columns: Sequence[str] | None
    dtype: str
    space: Space
    min_rows: int | None
