"""Clusters a coreset's points as asked: freely or on given sites, with or without outliers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_coreset.clustering.answers import silhouette
from spark_coreset.clustering.answers.dominance import warn_if_one_column_decides
from spark_coreset.clustering.budget.rounding import RoundedRows
from spark_coreset.clustering.constraints import Constraints
from spark_coreset.clustering.limits import TOLERANCE, warn_of_breach
from spark_coreset.clustering.matching import stable_order
from spark_coreset.clustering.noise import SamplingNoise
from spark_coreset.clustering.pricing import apply_prices
from spark_coreset.clustering.request import Request
from spark_coreset.clustering.solution import Solution, reordered
from spark_coreset.clustering.solvers import solver
from spark_coreset.clustering.solvers.outliers import outlier_radius, solve_trimmed, trimmed
from spark_coreset.clustering.solvers.sites import chosen_sites
from spark_coreset.errors import warn
from spark_coreset.spaces.blur import Blur
from spark_coreset.spaces.metrics import Metric, nearest
from spark_coreset.spaces.space import PLAIN, Space
from spark_coreset.support.arrays import Floats, Ints, Rows
from spark_coreset.tables.names import column_names

_MOST_TRIMS = 5
#: Two trims that differ by this share of the outliers are as good as the same.
_SAME_TRIM = 0.1


@dataclass(frozen=True, eq=False)
class Problem:
    """Weighted rows and their distance. Rows and centres come and go in the user's units.

    All but `nearest` need weights that are not negative.
    """

    rows: Rows
    weights: Floats
    columns: tuple[str, ...] | None
    space: Space
    metric: Metric
    seed: int
    blur: Blur | None
    outliers: float
    noise: SamplingNoise | None = None  # that of these very rows, if it is known
    is_float32: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return column_names(self.columns or self.space.default_columns, self.rows.shape[1])

    def nearest(
        self, centers: Floats, radius: float | None = None, prices: Floats | None = None
    ) -> tuple[Floats, Ints]:
        """Each row's distance, free of any code's bias, and its cluster: −1 beyond `radius`."""
        if self.blur is None:
            distances, labels = self.space.nearest(self.rows, centers, self.metric.name)
        else:  # float32 is far finer than a code
            vectors = self.space.embed(centers)
            distances, labels = solver.roughly_nearest(self._points, vectors, self.metric)
            distances = self.blur.corrected(self.rows, distances, self.metric)
        if radius is not None:
            labels[distances > radius] = -1
        unpriced = labels.copy()
        apply_prices(self.rows, centers, self.space, self.metric, prices, distances, labels)
        if self.blur is not None and (moved := labels != unpriced).any():
            distances[moved] = self.blur.corrected(self.rows, distances, self.metric)[moved]
        return distances, labels

    def labelled(self, solution: Solution) -> tuple[Floats, Ints]:
        """`nearest`, by a solution's own rule."""
        return self.nearest(solution.centers, solution.outlier_radius, solution.prices)

    def solved(self, k: int, request: Request) -> Solution:
        """The request is checked, and its tables are arrays."""
        start, sites, medoids = request.initial_centers, request.candidates, request.medoids
        stopping = solver.Stopping(request.max_iter, request.tol and self.metric.chord(request.tol))
        earlier = None if start is None else self.space.embed(start)
        chosen, fixed = None, 0 if request.fixed is None else len(request.fixed)
        if fixed or request.has_limits:
            centers, chosen = self._constrained(k, request, stopping)
        elif medoids or sites is not None:
            chosen = self._on_sites(sites, self._free(k, earlier, stopping), earlier)
            centers = np.array((self.rows if sites is None else sites)[chosen], np.float64)
        else:
            centers = self.space.restore(self._free(k, earlier, stopping))
        if len(centers) < k:
            warn(
                f"There are only {len(centers)} distinct points, fewer than k={k}, so the "
                f"solution has {len(centers)} centres. Lower k to silence this."
            )

        distances, labels = self.nearest(centers)
        # Rows that tie at the radius all stay, since labels cannot tell them apart.
        radius = self._radius(distances) if self.outliers else None
        inside = self.weights if radius is None else self.weights * (distances <= radius)
        if chosen is None:
            completed = self.space.completed(centers, self.rows, inside, labels)
            centers = np.concatenate([centers[:fixed], completed[fixed:]])
        if self.space == PLAIN:
            warn_if_one_column_decides(self.rows, inside, centers, labels, self.names)
        limits = prices = None
        if request.has_limits:
            constraints = self._constraints(request)
            limits = constraints.limits(len(centers), chosen)
            prices = constraints.prices(centers, inside, limits, self.noise)
            distances, labels = self.nearest(centers, prices=prices)
        solution = Solution(
            centers,
            float((inside * distances).sum()),
            np.bincount(labels, inside, len(centers)).astype(np.float64),
            self.metric.name,
            self.columns,
            space=self.space.name,
            scale=self.space.scale,
            prepare=self.space.prepare,
            outlier_radius=radius,
            sites=None if sites is None else chosen,
            medoids=bool(medoids),
            iterations=stopping.taken,
            fixed=fixed,
            prices=prices,
            limits=limits,
        )
        if start is None:
            by_size = fixed + np.argsort(-solution.sizes[fixed:], kind="stable")
            return reordered(solution, np.r_[:fixed, by_size])
        return reordered(solution, stable_order(centers, start, self.space, fixed)[0])

    def best_k(self, max_k: int, sites: Floats | None = None) -> int:
        """`Coreset.choose_k`, with no more clusters than there are `sites`."""
        limit = max_k
        if sites is not None:
            max_k = min(max_k, len(self._distinct(self.space.embed(sites))))
        points, most = self._points, self._free(max_k, None, solver.Stopping())
        if len(most) == 1:
            return 1
        kept, weights = solver.distinct_rows(points, self._paying(most))
        best = silhouette.best_k(points[kept], weights, most, self.metric, self.seed)
        if best.fault:
            larger = ", or allow a larger one (--max-k for commands)" if best.k == limit else ""
            warn(
                f"The table shows no clear clusters for k from 2 to {len(most)}. The best, "
                f"k={best.k}, {best.fault}. Choose k by what the clusters are for{larger}."
            )
        return best.k

    def warn_of_breach(self, solution: Solution) -> None:
        if (limits := solution.limits) is None:
            return
        kept, weights = solver.distinct_rows(self._points, self.weights)
        points = self.rows[kept], weights, self.labelled(solution)[1][kept]
        tolerance = TOLERANCE if limits.errors.any() else 0
        cure = "Refine on the table, which comes as near as whole rows allow, or loosen the limits."
        warn_of_breach(limits, solution.sizes, tolerance, *points, self.space, cure)

    def silhouette(self, labels: Ints) -> float:
        kept, weights = solver.distinct_rows(self._points, self.weights * (labels >= 0))
        return silhouette.mean_silhouette(
            self._points[kept], weights, labels[kept], self.metric, self.seed
        )

    def costs_by_k(self, max_k: int) -> Floats:
        return solver.costs_by_k(self._points, self.weights, max_k, self.metric, self.seed)

    @cached_property
    def _points(self) -> Rows:
        return self.space.embed(self.rows, self.rows.dtype)

    def _free(self, k: int, start: Floats | None, stopping: solver.Stopping) -> Floats:
        if stopping.steps == 0 and start is not None and len(start) == k:
            return start
        problem = self._points, self.weights, k, self.metric, self.seed
        if self.outliers:
            return solve_trimmed(*problem, self.outliers, start, stopping)
        return solver.solve(*problem, start, stopping)

    def _constraints(self, request: Request) -> Constraints:
        total = float(self.weights.sum())
        return Constraints(request, self.rows, self._points, total, self.space, self.metric)

    def _constrained(
        self, k: int, request: Request, stopping: solver.Stopping
    ) -> tuple[Floats, Ints | None]:
        """`Constraints.placed`. It trims between tries, and outliers take up no room."""
        constraints, start, weights = (
            self._constraints(request),
            request.initial_centers,
            self.weights,
        )
        if self.outliers:
            earlier = None if start is None else self.space.embed(start)
            weights = self._paying(self._free(k, earlier, stopping))
        for _ in range(_MOST_TRIMS):
            start, chosen = constraints.placed(weights, k, self.seed, start, stopping)
            weights, before = self._paying(self.space.embed(start)), weights
            if np.abs(weights - before).sum() <= _SAME_TRIM * self.outliers * weights.sum():
                break
        return start, chosen

    def _on_sites(self, sites: Floats | None, free: Floats, earlier: Floats | None) -> Ints:
        """Positions among `sites`, or among the rows if there are none. It trims between tries."""
        points = self._points
        vectors = np.asarray(points if sites is None else self.space.embed(sites), np.float64)
        weights = self._paying(free)
        for _ in range(_MOST_TRIMS):
            paying, merged = solver.distinct_rows(points, weights)
            offered = paying if sites is None else self._distinct(vectors)
            problem = np.asarray(points[paying], np.float64), merged, vectors[offered], self.metric
            chosen = offered[chosen_sites(*problem, self.seed, free[: len(offered)], earlier)]
            earlier, before = vectors[chosen], weights
            weights = self._paying(earlier)
            if np.allclose(weights, before, atol=0):
                break
        return chosen

    def _radius(self, distances: Floats) -> float:
        is_coded, margins = self.blur is not None, None
        if is_coded or self.is_float32:
            margins = RoundedRows(self.rows, self.space, self.metric, self.blur).margins(distances)
        return outlier_radius(distances, self.weights, self.outliers, margins, is_coded)

    def _paying(self, centers: Floats) -> Floats:
        if not self.outliers:
            return self.weights
        return trimmed(nearest(self._points, centers, self.metric)[0], self.weights, self.outliers)

    @staticmethod
    def _distinct(vectors: Floats) -> Ints:
        return solver.distinct_rows(vectors, np.ones(len(vectors)))[0]
