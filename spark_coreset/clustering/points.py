"""What a coreset holds, and the checks of the centres and the k that are brought to it."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.clustering.answers.negatives import without_negatives
from spark_coreset.clustering.budget.budget import ErrorBudget
from spark_coreset.clustering.noise import SamplingNoise, UnknownNoise
from spark_coreset.clustering.origin import Origin
from spark_coreset.clustering.problem import Problem
from spark_coreset.clustering.solution import Solution, rules_in, space_for
from spark_coreset.errors import CoresetError, warn
from spark_coreset.spaces.arguments import checked_space
from spark_coreset.spaces.blur import Blur
from spark_coreset.spaces.preparation import Preparation
from spark_coreset.spaces.prepared.space import Prepared
from spark_coreset.spaces.space import Space
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.support.limits import AUTO_MAX_K
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.places import warn_if_swapped
from spark_coreset.tables.read import all_rows

#: The k that `elbow`, `reduce` and the error budget assume of a coreset that has none.
USUAL_K = 10


class WeightedPoints:
    """The base of `Coreset`, which documents the arguments."""

    # What a coreset that an earlier release pickled goes by.
    _origin, _has_warned = Origin(), False
    _rough_budget: ErrorBudget | None = None

    def __init__(
        self,
        points: ArrayLike,
        weights: ArrayLike,
        *,
        k: int | None = None,
        columns: Sequence[str] | None = None,
        seed: int = 0,
        space: str = "euclidean",
        scale: Sequence[float] | None = None,
        prepare: Preparation | None = None,
        noise: SamplingNoise | UnknownNoise | None = None,
        _blur: Blur | None = None,  # from a sketch that stored its rows as int8 or int4 codes
    ) -> None:
        names = [columns] if isinstance(columns, str) else columns
        self.columns = None if names is None else tuple(map(str, names))
        rules, what = RowRules(None, self.columns), "The table of points"
        if prepare := Preparation.of(prepare):
            self.columns = self.columns or prepare.names
            rules = rules_in(Prepared(prepare=prepare), None, None)
        # Decoded rows are sound already, and a float64 copy of them would be large.
        self.points: Floats = (
            np.asarray(points) if _blur else all_rows(points, rules, what, by_position=True)
        )
        dim = rules.dim or self.points.shape[1]
        if self.columns is not None and not len(set(self.columns)) == len(self.columns) == dim:
            raise CoresetError(f"The columns are {list(self.columns)}. Pass {dim} different names.")
        self.weights = all_rows(weights, RowRules(1), "The list of weights")[:, 0]
        is_flat = dim == 1 and np.ndim(points) == 1  # one point, or one column?
        if is_flat or len(self.weights) != len(self.points):
            raise CoresetError(
                f"The points have shape {self.points.shape[: 2 - is_flat]} and the weights "
                f"{self.weights.shape}. Pass arrays of shape (n, dim) and (n,)."
            )
        self.points.flags.writeable = self.weights.flags.writeable = False
        self.k = None if k is None else as_count(k, "k")
        if not isinstance(seed, Integral):
            raise CoresetError(f"seed is {seed!r}. Pass a whole number.")
        self._seed: int = int(seed) % 2**64
        self._space: Space = checked_space(space, scale, dim, self.columns, prepare)
        self._space.check(self.points)
        if self._space.is_places:
            warn_if_swapped(self.columns)
        self.space: str = self._space.name
        self.scale: tuple[float, ...] | None = self._space.scale
        self._noise: SamplingNoise | UnknownNoise | None = noise
        self._blur: Blur | None = _blur
        self._unreduced: WeightedPoints | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.1 had only the Euclidean space, and no codes."""
        plain = {"_space": Space(), "space": "euclidean", "scale": None, "_blur": None}
        vars(self).update(plain | state)

    @property
    def _has_budget(self) -> bool:
        return not isinstance(self._noise, UnknownNoise)

    def _centers(self, centers: Any, what: str = "centres") -> Floats:
        rules = rules_in(self._space, self.points.shape[1], self.columns)
        rows = all_rows(centers, rules, f"The table of {what}")
        if not len(rows):
            raise CoresetError(f"There are no {what}. Pass at least one.")
        return rows

    def _centers_of(self, solution: Solution) -> Floats:
        if not isinstance(solution, Solution):
            raise CoresetError(f"solution is {solution!r:.60}. Pass what Coreset.solve returned.")
        if space_for(solution) != self._space:
            raise CoresetError(
                "The solution's space or scale differs from this coreset's, so its clusters would "
                "not be the same here. Use a coreset of the spec that it was solved for."
            )
        by_name = solution.columns and self.columns and not self._space.prepare
        return self._centers(solution.to_pandas() if by_name else solution.centers)

    def _total(self, distances: Floats) -> float:
        return float((self.weights * distances).sum())

    def _checked_max_k(self, max_k: int | None, default: int = AUTO_MAX_K) -> int:
        return self._checked_k(self.k or default if max_k is None else max_k, "max_k")

    def _checked_k(self, k: int | str | None, name: str) -> int:
        k = as_count(self.k if k is None else k, name)
        if self.k is not None and k > self.k:
            raise CoresetError(
                f"{name}={k} is above the k={self.k} that this coreset was built for. Ask for at "
                f"most {self.k}, or build the sketch with k={k}."
            )
        return k

    def _problem(
        self, metric: str | float | None, action: str | None = None, outliers: float = 0.0
    ) -> Problem:
        """The points under a metric. For an `action`, negative weights move onto neighbours."""
        measure, rows, weights = self._space.metric(metric), cast("Rows", self.points), self.weights
        if action and (total := weights.sum()) <= 0:
            raise CoresetError(
                f"Cannot {action}: the table is empty (its net weight is {total:g}). Insert rows "
                "first, and check that no more were deleted than inserted."
            )
        if action and (negative := np.count_nonzero(weights < 0)):
            warn(
                f"{negative:,} of the coreset's {len(rows):,} weights are negative, so they were "
                "first moved onto the nearest positive points, "
                "keeping the total. Methods 'stratified' and 'positive' give no negative weights."
            )
            rows, weights = without_negatives(rows, weights, self._space)
        asked = self.columns, self._space, measure, self._seed, self._blur, outliers
        return Problem(rows, weights, *asked, is_float32=self._origin.dtype == "float32")
