"""What an estimator has learnt: a sketch, and the answers that are worked out from it on demand."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spark_coreset.clustering.matching import renumbered
from spark_coreset.clustering.request import Request
from spark_coreset.clustering.solution import Solution, labelled_blocks, rules_for
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import rules_of, space_of
from spark_coreset.sklearn.balancing import balanced
from spark_coreset.support.arrays import Floats, Ints
from spark_coreset.tables.read import HeldTable

#: A centre lies on a row if it is this many times as far from it as from any row that stays.
_ON_A_ROW = 0.01


@dataclass
class Fitted:
    """Solving waits until an answer is asked for, so a loop of `partial_fit` pays for it once."""

    sketch: Sketch
    request: Request
    last_batch: tuple[Any, Floats | None] | None  # its rows and weights, until they are labelled
    earlier: Floats | None = None  # the centres whose numbers are to be kept
    settings: dict[str, Any] | None = None  # the parameters that shaped the sketch
    is_weighted: bool = False  # whether every batch that was added had weights
    has_forgotten: bool = False  # whether rows were taken out since `earlier` was solved
    is_one_batch: bool = False  # whether the last batch is the whole table
    _measured: tuple[Ints, float] | None = field(default=None, init=False)

    @cached_property
    def solution(self) -> Solution:
        solution = self.sketch.coreset()._solved(self.request.after(self.earlier))
        return renumbered(solution, self.earlier)[0]

    @property
    def latest_centers(self) -> Floats | None:
        """The centres that the user may have seen. It solves nothing."""
        return self.solution.centers if "solution" in vars(self) else self.earlier

    def labels_and_cost(self) -> tuple[Ints, float]:
        """Those of the last batch, which is then let go."""
        if self._measured is None:
            solution = self.solution
            assert self.last_batch is not None
            labels, cost = measured(solution, *self.last_batch)
            if self.is_one_batch and solution.limits is not None:
                labels, cost = balanced(solution, *self.last_batch, labels)
            self._measured, self.last_batch = (labels, cost), None
        return self._measured

    def __getstate__(self) -> dict[str, Any]:
        """A pickle must not hold forgotten rows, nor earlier centres, which may lie on them."""
        if not self.has_forgotten:
            return vars(self)
        if self.sketch.count:
            self.labels_and_cost()
        return vars(self) | {"last_batch": None, "earlier": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(state["request"], dict):  # as an earlier release kept it
            self.request = Request(**state["request"])


def off_rows(centers: Floats, forgotten: Any, sketch: Sketch) -> Floats:
    """Slack may leave a centre where it is, so one on a forgotten row moves to a row that stays."""
    space, gaps = space_of(sketch.spec), np.full(len(centers), np.inf)
    for block in HeldTable(
        forgotten,
        rules_of(sketch.spec),
    ):
        if len(block.rows):
            gaps = np.minimum(gaps, space.nearest(centers, block.rows)[0])
    if not sketch.count:
        return centers
    points = sketch.coreset().points
    distances, nearest = space.nearest(centers, points)
    return np.where((gaps < _ON_A_ROW * distances)[:, None], points[nearest], centers)


def measured(solution: Solution, rows: Any, weights: Floats | None) -> tuple[Ints, float]:
    """Each row's cluster, and what the rows pay. An outlier has the label −1, and pays nothing."""
    labels, distances, _ = labelled_blocks(solution, HeldTable(rows, rules_for(solution)))
    distances[labels < 0] = 0
    return labels, float(distances.sum() if weights is None else distances @ weights)
