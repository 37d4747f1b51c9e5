"""Weighted points that stand in for a table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.clustering import solver
from spark_coreset.clustering.matching import stable_order
from spark_coreset.clustering.negatives import without_negatives
from spark_coreset.clustering.noise import SamplingNoise, UnknownNoise
from spark_coreset.clustering.reduction import reduced
from spark_coreset.clustering.solution import Solution
from spark_coreset.display.html import facts_table
from spark_coreset.errors import CoresetError, warn
from spark_coreset.spaces.metrics import Metric, nearest
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Floats
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.frames import pandas_frame, spark_frame
from spark_coreset.tables.names import column_names
from spark_coreset.tables.read import all_rows

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: The k that `elbow` and `reduce` assume of a coreset that has none.
_USUAL_K = 10


class Coreset:
    """Weighted points whose cost, for any `k` centres, tracks a table's.

    Args:
        points: One row a point.
        weights: How many of the table's rows each point stands for.
        k: The most centres that the points were chosen for, or None for no limit.
        columns: Names for the columns. With them, frames are matched by name.
        seed: The source of the solver's randomness.
        noise: Set by the sketch that sampled the points. None says that they are exact.
    """

    def __init__(
        self,
        points: ArrayLike,
        weights: ArrayLike,
        *,
        k: int | None = None,
        columns: Sequence[str] | None = None,
        seed: int = 0,
        noise: SamplingNoise | UnknownNoise | None = None,
    ) -> None:
        names = [columns] if isinstance(columns, str) else columns
        self.columns = None if names is None else tuple(map(str, names))
        rules = RowRules(None, self.columns)
        self.points = all_rows(points, rules, "The table of points", by_position=True)
        dim = self.points.shape[1]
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
        self._noise = noise
        self._unreduced: Coreset | None = None

    def cost(self, centers: ArrayLike, metric: str | float = "euclidean") -> float:
        """Estimates the sum, over the table's rows, of the distance to the nearest centre."""
        return self._total(self._distances(centers, metric))

    def cost_interval(
        self, centers: ArrayLike, confidence: float = 0.95, metric: str | float = "euclidean"
    ) -> tuple[float, float]:
        """A range that holds the table's true cost with about the chance `confidence`.

        It is a normal approximation, for centres chosen without looking at this coreset. Centres
        that were fitted on it cost more on the table than it suggests.
        """
        if not isinstance(confidence, Real) or not 0 < confidence < 1:
            raise CoresetError(
                f"confidence is {confidence!r}. Pass a number between 0 and 1, such as 0.95."
            )
        centers = self._centers(centers)  # a stream can be read only once
        distances = self._distances(centers, metric)
        cost = self._total(distances)
        if self._unreduced is not None:
            # The reduction's error need not be estimated: it is the gap between two known costs.
            low, high = self._unreduced.cost_interval(centers, confidence, metric)
            return min(low, cost), max(high, cost)
        if self._noise is None:
            return cost, cost
        unit = float(distances.max(initial=0)) or 1.0  # keeps the squares in range
        deviation = unit * math.sqrt(self._noise.cost_variance(distances / unit))
        margin = -NormalDist().inv_cdf((1 - float(confidence)) / 2) * deviation
        return max(cost - margin, 0.0), cost + margin

    def solve(
        self,
        k: int | None = None,
        metric: str | float = "euclidean",
        *,
        initial_centers: ArrayLike | None = None,
    ) -> Solution:
        """Finds k centres of low cost, numbered from the largest cluster down.

        Args:
            k: At most the coreset's own k, which is the default.
            metric: "euclidean", "manhattan", "sqeuclidean" (k-means) or a number p >= 1.
            initial_centers: Centres to start from, such as last night's. If there are at most k,
                the result costs no more than they do, and those that stay keep their numbers.
        """
        k, measure = self._checked_k(k, "k"), Metric.parse(metric)
        start = None if initial_centers is None else self._centers(initial_centers)
        points, weights = self._positive("solve")
        centers = solver.solve(points, weights, k, measure, self._seed, start)
        if len(centers) < k:
            warn(
                f"There are only {len(centers)} distinct points, fewer than k={k}, so the "
                f"solution has {len(centers)} centres. Lower k to silence this."
            )
        distances, owners = nearest(points, centers, metric)
        sizes = np.bincount(owners, weights, len(centers)).astype(np.float64)
        by_size = np.argsort(-sizes, kind="stable")
        order = by_size if start is None else stable_order(centers, start)[0]
        centers, sizes = centers[order], sizes[order]
        cost = self._total(distances) if points is self.points else self.cost(centers, metric)
        return Solution(centers, cost, sizes, measure.name, self.columns)

    def elbow(self, max_k: int | None = None, metric: str | float = "euclidean") -> pd.DataFrame:
        """A frame of `k` and `cost`, for each k from 1 to `max_k`. The cost never rises."""
        import pandas as pd

        max_k = self._checked_k(self.k or _USUAL_K if max_k is None else max_k, "max_k")
        measure = Metric.parse(metric)
        costs = solver.costs_by_k(*self._positive("solve"), max_k, measure, self._seed)
        return pd.DataFrame({"k": np.arange(1, max_k + 1), "cost": costs})

    def reduce(self, size: int) -> Coreset:
        """A coreset of at most `size` of these points, with the same total weight."""
        size = as_count(size, "size")
        if len(self.points) <= size:
            return self
        points, weights = reduced(*self._positive("reduce"), size, self.k or _USUAL_K, self._seed)
        smaller = Coreset(points, weights, k=self.k, columns=self.columns, seed=self._seed)
        smaller._unreduced = self
        return smaller

    def to_pandas(self) -> pd.DataFrame:
        """The points' columns, then `weight` (or `weight_`, if a column has that name)."""
        return pandas_frame(self.points, self.columns, weight=self.weights)

    def to_spark(self, spark: Any) -> Any:
        """`to_pandas`, as a DataFrame of the Spark session `spark`."""
        return spark_frame(spark, self.to_pandas())

    def plot(self, centers: ArrayLike | None = None, metric: str | float = "euclidean") -> Figure:
        """Draws the points, and any centres' clusters. Above two columns it projects by PCA."""
        from spark_coreset.display.plots import coreset_figure

        found = self.points[:0] if centers is None else self._centers(centers)
        names = column_names(self.columns, self.points.shape[1])
        return coreset_figure(self.points, self.weights, names, found, metric)

    def plot_elbow(self, max_k: int | None = None, metric: str | float = "euclidean") -> Figure:
        """Draws `elbow`."""
        from spark_coreset.display.plots import elbow_figure

        return elbow_figure(self.elbow(max_k, metric))

    def __len__(self) -> int:
        return len(self.points)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Coreset):
            return NotImplemented
        return (
            (self.k, self.columns, self._seed) == (other.k, other.columns, other._seed)
            and np.array_equal(self.points, other.points)
            and np.array_equal(self.weights, other.weights)
        )

    def __repr__(self) -> str:
        count, dim = self.points.shape
        return f"Coreset(points={count}, dim={dim}, weight={self.weights.sum():.12g}, k={self.k})"

    def _repr_html_(self) -> str:
        facts = {
            "points": len(self.points),
            "total weight": float(self.weights.sum()),
            "columns": self.columns or self.points.shape[1],
            "largest k": self.k or "any",
        }
        return facts_table("Coreset", facts)

    def _centers(self, centers: ArrayLike) -> Floats:
        rows = all_rows(
            centers, RowRules(self.points.shape[1], self.columns), "The table of centres"
        )
        if not len(rows):
            raise CoresetError("There are no centres. Pass at least one.")
        return rows

    def _distances(self, centers: ArrayLike, metric: str | float) -> Floats:
        return nearest(self.points, self._centers(centers), metric)[0]

    def _total(self, distances: Floats) -> float:
        return float((self.weights * distances).sum())

    def _checked_k(self, k: int | None, name: str) -> int:
        k = as_count(self.k if k is None else k, name)
        if self.k is not None and k > self.k:
            raise CoresetError(
                f"{name}={k} is above the k={self.k} that this coreset was built for. Ask for at "
                f"most {self.k}, or build the sketch with k={k}."
            )
        return k

    def _positive(self, action: str) -> tuple[Floats, Floats]:
        """The points and weights, with any negative weight moved onto its neighbours."""
        total = self.weights.sum()
        if total <= 0:
            raise CoresetError(
                f"Cannot {action}: the table is empty (its net weight is {total:g}). Insert rows "
                "first, and check that no more were deleted than inserted."
            )
        negative = np.count_nonzero(self.weights < 0)
        if not negative:
            return self.points, self.weights
        warn(
            f"{negative:,} of the coreset's {len(self):,} weights are negative, so they were "
            "rectified first: each was moved onto the nearest positive points, "
            "keeping the total. Methods 'stratified' and 'positive' give no negative weights."
        )
        return without_negatives(self.points, self.weights)
