"""What an estimator has learnt: a sketch, and the answers that are worked out from it on demand."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spark_coreset.clustering.matching import renumbered
from spark_coreset.clustering.solution import Solution, labelled, rules_for
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.support.arrays import Floats, Ints
from spark_coreset.tables.read import Reading


@dataclass
class Fitted:
    """Solving waits until an answer is asked for, so a loop of `partial_fit` pays for it once."""

    sketch: Sketch
    request: dict[str, Any]  # the arguments of `Coreset.solve`
    last_batch: tuple[Any, Floats | None] | None  # its rows and weights, until they are labelled
    earlier: Floats | None = None  # the centres whose numbers are to be kept
    _measured: tuple[Ints, float] | None = field(default=None, init=False)

    @cached_property
    def solution(self) -> Solution:
        return renumbered(self.sketch.coreset().solve(**self.request), self.earlier)[0]

    @property
    def latest_centers(self) -> Floats | None:
        """The centres that the user may have seen. It solves nothing."""
        return self.solution.centers if "solution" in vars(self) else self.earlier

    def labels_and_cost(self) -> tuple[Ints, float]:
        """Those of the last batch, which is then let go."""
        if self._measured is None:
            assert self.last_batch is not None
            self._measured, self.last_batch = measured(self.solution, *self.last_batch), None
        return self._measured


def measured(solution: Solution, rows: Any, weights: Floats | None) -> tuple[Ints, float]:
    """Each row's cluster, and what the rows pay. An outlier has the label −1, and pays nothing."""
    parts = [labelled(solution, block.rows) for block in Reading(rows, rules_for(solution))]
    distances, labels = map(np.concatenate, zip(*parts, strict=True))
    distances[labels < 0] = 0
    return labels.astype(np.int32), float(
        distances.sum() if weights is None else distances @ weights
    )
