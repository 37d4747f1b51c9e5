"""Weighted points that stand in for a table."""

from __future__ import annotations

import copy
import os
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.clustering.accuracy import budget, interval
from spark_coreset.clustering.answers.description import described
from spark_coreset.clustering.answers.raw_description import described_raw
from spark_coreset.clustering.answers.reduction import reduced
from spark_coreset.clustering.budget.budget import ErrorBudget
from spark_coreset.clustering.points import USUAL_K, WeightedPoints
from spark_coreset.clustering.request import OPTIONS, Request
from spark_coreset.clustering.solution import Solution
from spark_coreset.clustering.solving import solved
from spark_coreset.display.html import facts_table
from spark_coreset.errors import CoresetError
from spark_coreset.spaces.preparation import Preparation
from spark_coreset.spaces.prepared.space import Prepared
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Floats
from spark_coreset.support.atomic import atomic_write
from spark_coreset.support.keywords import with_keywords
from spark_coreset.tables.frames import spark_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Coreset(WeightedPoints):
    """Weighted points whose cost, for any `k` centres, tracks a table's.

    Wherever a call takes a `metric`, None means the space's own distance. The Euclidean space
    also has "manhattan", "sqeuclidean" (k-means) and any number p >= 1.

    Args:
        points: One row a point, in the table's own units.
        weights: How much of the table each point stands for.
        k: The most centres that the points were chosen for, or None for no limit.
        columns: Names for the columns. With them, frames are matched by name.
        seed: The source of the solver's randomness.
        space: "euclidean", "cosine", or "haversine" for latitude and longitude.
        scale: What to divide each column by before distances are taken.
        prepare: A spec's own, for raw columns. `points` then has a column for each level of a
            category, and `to_pandas` shows the rows in the table's terms.
        noise: Set by the sketch that sampled the points. None says that they are exact.

    Raises:
        CoresetError: If a value is not a finite number, or the shapes do not fit.
    """

    @property
    def prepare(self) -> Preparation | None:
        """How raw columns count in distances, if they were prepared."""
        return self._space.prepare

    def cost(self, centers: ArrayLike, metric: str | float | None = None) -> float:
        """Estimates what the table would pay for some centres.

        Args:
            centers: One row a centre.
            metric: The distance to take.

        Returns:
            The sum, over the table's rows, of the distance to the nearest centre.

        Raises:
            CoresetError: If the centres do not fit the columns, or the metric the space.
        """
        return self._total(self._problem(metric).nearest(self._centers(centers))[0])

    def cost_interval(
        self, centers: ArrayLike, confidence: float = 0.95, metric: str | float | None = None
    ) -> tuple[float, float]:
        """Gives a range for the table's true cost, allowing for every source in `error_budget`.

        It is a normal approximation. If the centres were fitted on this coreset, the range reaches
        further up, since they cost more on the table.

        Args:
            centers: One row a centre.
            confidence: About the chance that the range holds the true cost.
            metric: The distance to take.

        Returns:
            The range's low and high ends. They are equal if the coreset is the exact table.

        Raises:
            CoresetError: If an argument is bad, or the sketch's method has no variance estimate.
        """
        if not isinstance(confidence, Real) or not 0 < confidence < 1:
            raise CoresetError(
                f"confidence is {confidence!r}. Pass a number between 0 and 1, such as 0.95."
            )
        return interval(self, self._centers(centers), float(confidence), metric)

    def error_budget(self, solution: Solution | None = None) -> ErrorBudget:
        """Estimates how far costs may be from the table's, and why.

        It is the worst among some centres, those centres less one, and random rows.

        Args:
            solution: The centres and distance to judge by. By default rough centres are found.

        Returns:
            The `total` as a share of the cost, each source's part, and the name of the `largest`.

        Raises:
            CoresetError: If the solution is for other columns or distances, or the sketch's method
                has no variance estimate.
        """
        return budget(self, solution)

    @with_keywords(OPTIONS)
    def solve(
        self, k: int | str | None = None, metric: str | float | None = None, **options: Any
    ) -> Solution:
        """Finds k centres of low cost.

        Args:
            k: At most the coreset's own k, which is the default. "auto" asks `choose_k`.
            metric: The distance to take.

        Returns:
            The centres, the fixed first, then from the largest cluster down unless they had a
            start. With candidates, `Solution.sites` says which were chosen. Limits hold on the
            coreset, and so on the table to within `Solution.limits.errors`, until `refine`.

        Raises:
            CoresetError: If the table is empty, k is too large, or the options do not go together.
                Medoids need exact rows, which int8, int4 and the paper's methods do not keep.

        Warns:
            CoresetWarning: If there are fewer than k distinct points, if one column decides
                nearly the whole clustering, or if this solution's `error_budget` is the first of
                this coreset's to exceed the sketch's epsilon.
        """
        return self._solved(Request(k, metric, **options))

    def choose_k(
        self, max_k: int | None = None, metric: str | float | None = None, *, outliers: float = 0.0
    ) -> int:
        """Chooses the number of clusters, by their weighted silhouette.

        Args:
            max_k: The most to consider. By default the coreset's own k, or else 20.
            metric: The distance to take.
            outliers: The share of the weight to leave out, as in `solve`.

        Returns:
            A k from 2 to `max_k`, or 1 if no more is possible.

        Raises:
            CoresetError: If the table is empty, or `max_k` is above the coreset's k.

        Warns:
            CoresetWarning: If the table shows no clear clusters.
        """
        max_k = self._checked_max_k(max_k)
        return self._problem(metric, "choose k", Request(outliers=outliers).outliers).best_k(max_k)

    def silhouette(self, solution: Solution) -> float:
        """Measures how well the clusters stand apart, on a sample of the points.

        It is taken on plain distances: not squared, and along chords under cosine and on the globe.

        Args:
            solution: The clusters to measure. Its outliers are left out.

        Returns:
            The rows' mean silhouette, from −1 to 1. A row alone in its cluster has 0, and so has
            a single cluster.

        Raises:
            CoresetError: If the table is empty, or the solution is for other columns or distances.
        """
        centers = self._centers_of(solution)
        problem = self._problem(solution.metric, "take a silhouette")
        return problem.silhouette(problem.labelled(replace(solution, centers=centers))[1])

    def describe(self, solution: Solution, *, max_columns: int = 50) -> pd.DataFrame:
        """Tells what each cluster is like, in the table's own units.

        Args:
            solution: The clusters to describe.
            max_columns: Of wider rows, only the columns that best tell clusters apart are kept.

        Returns:
            One row a cluster: its `size`, its `share` of the table, the `radius` that holds 90% of
            it, how it `differs` from the others in words, and `NAME_q1`, `NAME_median` and
            `NAME_q3` for each column. Longitudes run on past ±180, so that quartiles stay in
            order. Under cosine, rows are taken at length 1. A prepared category has `NAME_mode` and
            that level's `NAME_share`, and a column with gaps has the share `NAME_missing`.

        Raises:
            CoresetError: If the table is empty, or the solution is for other columns or distances.
        """
        max_columns = as_count(max_columns, "max_columns")
        centers = self._centers_of(solution)
        problem = self._problem(solution.metric, "describe")
        distances, labels = problem.nearest(centers, solution.outlier_radius, solution.prices)
        clusters = problem.rows, problem.weights, labels, distances, centers
        if isinstance(self._space, Prepared):
            return described_raw(*clusters, self._space, max_columns)
        return described(*clusters, self._space, problem.names, max_columns)

    def elbow(self, max_k: int | None = None, metric: str | float | None = None) -> pd.DataFrame:
        """Finds the cost of each number of clusters.

        Args:
            max_k: The most clusters. By default the coreset's own k, or else 10.
            metric: The distance to take.

        Returns:
            A frame of `k` and `cost`, for each k from 1 to `max_k`. The cost never rises.

        Raises:
            CoresetError: If the table is empty, or `max_k` is above the coreset's k.
        """
        import pandas as pd

        max_k = self._checked_max_k(max_k, USUAL_K)
        costs = self._problem(metric, "solve").costs_by_k(max_k)
        return pd.DataFrame({"k": np.arange(1, max_k + 1), "cost": costs})

    def reduce(self, size: int) -> Coreset:
        """Makes a smaller coreset.

        Args:
            size: The most points to keep.

        Returns:
            A coreset of some of these points, with the same total weight.

        Raises:
            CoresetError: If the table is empty, or `size` is below 1.
        """
        size = as_count(size, "size")
        if len(self.points) <= size:
            return self
        problem = self._problem(None, "reduce")
        smaller = copy.copy(self)
        points, smaller.weights = reduced(
            problem.rows, problem.weights, size, self.k or USUAL_K, self._seed, self._space
        )
        smaller.points = cast("Floats", points)
        smaller.points.flags.writeable = smaller.weights.flags.writeable = False
        smaller._unreduced = self
        vars(smaller).pop("_rough_budget", None)
        return smaller

    def to_pandas(self) -> pd.DataFrame:
        """The points' columns, then `weight` (or `weight_`, if a column has that name)."""
        return self._space.frame(self.points, self.columns, weight=self.weights)

    def to_spark(self, spark: Any) -> Any:
        """Hands the points to Spark.

        Args:
            spark: A Spark session.

        Returns:
            A DataFrame with the columns of `to_pandas`.
        """
        return spark_frame(spark, self.to_pandas())

    def plot(
        self, centers: ArrayLike | Solution | None = None, metric: str | float | None = None
    ) -> Figure:
        """Draws the points in the table's own units, and places with longitude across.

        Above two columns it draws the two main directions, and names the columns behind them.

        Args:
            centers: Centres by which to colour the points, or a solution with its outliers.
            metric: The distance to take. A solution has its own.

        Returns:
            A matplotlib figure.

        Raises:
            CoresetError: If the table is empty, or the centres do not fit the columns.
        """
        from spark_coreset.display.plots import coreset_figure

        found, radius, prices = np.empty((0, self.points.shape[1])), None, None
        if isinstance(centers, Solution):
            found, metric = self._centers_of(centers), centers.metric
            radius, prices = centers.outlier_radius, centers.prices
        elif centers is not None:
            found = self._centers(centers)
        problem = self._problem(metric)
        labels = np.zeros(len(self), np.int64)
        if len(found):
            labels = problem.nearest(found, radius, prices)[1]
        return coreset_figure(self.points, self.weights, labels, found, problem.names, self._space)

    def plot_elbow(self, max_k: int | None = None, metric: str | float | None = None) -> Figure:
        """Draws `elbow`.

        Args:
            max_k: The most clusters.
            metric: The distance to take.

        Returns:
            A matplotlib figure.

        Raises:
            CoresetError: If the table is empty, or `max_k` is above the coreset's k.
        """
        from spark_coreset.display.plots import elbow_figure

        return elbow_figure(self.elbow(max_k, metric))

    def report(
        self,
        solution: Solution,
        path: str | os.PathLike[str],
        *,
        title: str = "Clusters",
        overwrite: bool = False,
    ) -> None:
        """Writes one HTML page about a solution, which needs no scripts and no other file.

        Args:
            solution: The clusters to show.
            path: A local or mounted file. It is written whole or not at all.
            title: The page's heading.
            overwrite: Whether to replace a file that is there.

        Raises:
            CoresetError: As `describe` does, or if the file cannot be written.
        """
        from spark_coreset.clustering.report import render_report

        page = render_report(self, solution, title=title)
        with atomic_write(path, overwrite=overwrite) as file:
            file.write(page.encode(errors="replace"))

    def __len__(self) -> int:
        return len(self.points)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Coreset):
            return NotImplemented
        return (
            (self.k, self.columns, self._seed) == (other.k, other.columns, other._seed)
            and self._space == other._space
            and np.array_equal(self.points, other.points, equal_nan=True)
            and np.array_equal(self.weights, other.weights)
        )

    def __repr__(self) -> str:
        count, dim = len(self), len(self.columns or self.points.T)
        space = "" if self._space.is_flat else f", space={self.space!r}"
        weight = f"{self.weights.sum():.12g}"
        return f"Coreset(points={count}, dim={dim}, weight={weight}, k={self.k}{space})"

    def _repr_html_(self) -> str:
        facts = {
            "points": len(self.points),
            "total weight": float(self.weights.sum()),
            "columns": self.columns or self.points.shape[1],
            "largest k": self.k or "any",
            "space": self.space,
            "scale": self.scale or "none",
            "estimated error": str(self.error_budget()) if self._has_budget else "unknown",
        }
        return facts_table("Coreset", facts)

    _solved = solved  # every front end solves through this
