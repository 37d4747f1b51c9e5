"""The estimator: scikit-learn's conventions, laid over a sketch."""

from __future__ import annotations

import os
from copy import deepcopy
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from spark_coreset.clustering.request import OPTIONS, Request, is_auto
from spark_coreset.clustering.solution import Solution, rules_for, space_for
from spark_coreset.errors import CoresetError, warn
from spark_coreset.sketches.proposal import SPEC_FIELDS, Proposal
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec, space_of
from spark_coreset.sketches.units import in_finer_unit
from spark_coreset.sklearn.fitted import Fitted, measured, off_rows
from spark_coreset.spaces.metrics import Ruler
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Floats, Ints
from spark_coreset.support.keywords import with_arguments, with_keywords
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.read import HeldTable, all_rows
from spark_coreset.tables.sources import as_numbers
from spark_coreset.tables.weights import with_weight_unit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: KMeans calls the starting centres `init`.
_OPTIONS = [option for option in OPTIONS if option.name != "initial_centers"]


class KMedian(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """k-median clustering in one pass, which can also forget rows.

    Args:
        n_clusters: The number of clusters, or "auto" to choose it by the silhouette.
        metric: "euclidean", "cosine", "haversine" (latitude and longitude in degrees),
            "manhattan", "sqeuclidean" (k-means) or a number p >= 1.
        scale: "standard" or "robust", measured on the first batch and then frozen, or one number
            a column. Distances are taken on row ÷ scale, and centres are in the table's units.
        prepare: "auto" takes a raw pandas or Polars frame, with categories, times, gaps and long
            tails. A mapping gives some columns their kinds, as for `propose_spec`. It is measured
            on the first batch, and then frozen.
        column_weights: By name, what to multiply a prepared column's differences by. A column of
            weight 0 only describes the clusters.
        max_clusters: The most clusters that the sketch is sized for. By default `n_clusters`, or
            20 under "auto". `n_clusters` can be changed up to it between calls of `partial_fit`.
        epsilon: The relative cost error to aim for.
        dtype: How the sketch stores rows. By default "float64", or a code for wide cosine rows.
        compact: Makes the sketch smaller and faster, with a coarse grid and `min_rows` that are
            measured on the first batch and then frozen. A small first batch changes nothing.
        min_rows: The fewest distinct rows that the table is expected to keep.
        weight_unit: Weights are rounded to multiples of this. By default it is chosen when
            fractions are first met.
        init: An array of centres to start from. KMeans's names of strategies are accepted, and
            all mean the solver's own seeding.
        random_state: A number gives the same sketch and centres every time.
        n_init: Accepted as in KMeans, with no effect. The solver swaps centres in place of
            starting again.
        verbose: Likewise. Long solves report to the logger `spark_coreset`.
        copy_x: Likewise. The rows are never changed.
        algorithm: Likewise.

    Attributes:
        n_features_in_: The number of columns.
        feature_names_in_: Their names, if the first batch had any.
    """

    __doc__ = with_arguments(__doc__, _OPTIONS)
    _fitted: Fitted

    @with_keywords(_OPTIONS)
    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        metric: str | float = "euclidean",
        scale: Any = None,
        prepare: Any = None,
        column_weights: Any = None,
        max_clusters: int | None = None,
        epsilon: float = SketchSpec.epsilon,
        dtype: str | None = None,
        compact: bool = False,
        min_rows: int | None = None,
        weight_unit: float | None = None,
        init: Any = "k-means++",
        random_state: Any = None,
        n_init: int | str = "auto",
        verbose: int = 0,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        **options: Any,
    ) -> None:
        self.n_clusters, self.max_clusters = n_clusters, max_clusters
        self.metric, self.scale, self.compact = metric, scale, compact
        self.epsilon, self.dtype, self.min_rows = epsilon, dtype, min_rows
        self.weight_unit, self.random_state = weight_unit, random_state
        self.init, self.prepare, self.column_weights = init, prepare, column_weights
        self.n_init, self.verbose, self.copy_x, self.algorithm = n_init, verbose, copy_x, algorithm
        for option in _OPTIONS:
            setattr(self, option.name, options.get(option.name, option.default))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What an earlier release pickled lacks the parameters that have come since."""
        super().__setstate__(type(self)().get_params() | state)
        if self.__sklearn_is_fitted__() and self._fitted.settings is None:
            self._fitted.settings = deepcopy(self._settings())

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> KMedian:
        """Clusters a table from scratch.

        Args:
            X: An array, a frame or a sparse matrix.
            y: Ignored.
            sample_weight: How much each row counts.

        Returns:
            The estimator.

        Raises:
            ValueError: If a parameter or a row is invalid, or there are fewer rows than clusters.
        """
        if self.__sklearn_is_fitted__():
            del self._fitted
        rows, weights = self._checked(X, sample_weight)
        if not is_auto(self.n_clusters) and rows.shape[0] < as_count(self.n_clusters, "n_clusters"):
            raise CoresetError(
                f"n_samples={rows.shape[0]} should be >= n_clusters={self.n_clusters}. Give more "
                "rows, or ask for fewer clusters."
            )
        fitted = self._changed(rows, weights, 1)
        fitted.labels_and_cost()
        self._fitted = fitted
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> KMedian:
        """Adds a batch. The centres are those of one fit of all the rows, and keep their numbers.

        Args:
            X: An array, a frame or a sparse matrix.
            y: Ignored.
            sample_weight: How much each row counts.

        Returns:
            The estimator.

        Raises:
            ValueError: If a parameter or a row is invalid, or a parameter that shapes the sketch
                has changed since the first batch. The estimator is then as it was.
        """
        self._fitted = self._changed(*self._checked(X, sample_weight, copy=True), 1)
        return self

    def forget(self, X: Any, sample_weight: Any = None) -> KMedian:
        """Takes rows out again, exactly. The centres are those of a fit that never saw them.

        Args:
            X: Rows with the very values that were fitted.
            sample_weight: The weights that they were fitted with.

        Returns:
            The estimator.

        Raises:
            ValueError: If a row is invalid, or more is taken out than was put in. The estimator
                is then as it was.
        """
        if self._state().is_weighted and sample_weight is None:
            warn(
                "Rows were fitted with weights, but these are forgotten with a weight of 1 each. "
                "Pass the sample_weight that they were fitted with."
            )
        self._fitted = self._changed(*self._checked(X, sample_weight, copy=True), -1)
        return self

    def predict(self, X: Any) -> Ints:
        """Finds each row's cluster.

        Args:
            X: Rows with the fitted columns.

        Returns:
            The number of each row's nearest centre, any prices counted, or −1 for an outlier.

        Raises:
            ValueError: If a row is invalid.
        """
        return self.solution_.predict(self._checked(X)[0]).astype(np.int32)

    def transform(self, X: Any) -> Floats:
        """Measures rows against every centre.

        Args:
            X: Rows with the fitted columns.

        Returns:
            The distances by the estimator's metric, one column a centre.

        Raises:
            ValueError: If a row is invalid.
        """
        solution = self.solution_
        space = space_for(solution)
        centers, metric = space.embed(solution.centers), space.metric(solution.metric)
        blocks = HeldTable(self._checked(X)[0], rules_for(solution))
        rulers = (Ruler(space.embed(block.rows), metric, centers) for block in blocks)
        return np.vstack([ruler.table(centers).T for ruler in rulers])

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Says how well the centres suit some rows. Higher is better.

        Args:
            X: Rows with the fitted columns.
            y: Ignored.
            sample_weight: How much each row counts.

        Returns:
            Minus the sum of each row's distance to its nearest centre. An outlier pays the
            radius at which rows become outliers, so leaving rows out earns nothing.

        Raises:
            ValueError: If a row is invalid.
        """
        solution = self.solution_
        rows, weights = self._checked(X, sample_weight)
        labels, cost = measured(solution, rows, weights)
        left_out = np.sum(labels < 0) if weights is None else weights[labels < 0].sum()
        return -float(cost + left_out * (solution.outlier_radius or 0))

    def describe(self) -> pd.DataFrame:
        """Each cluster's share and values, and how it differs in words, as `Coreset.describe`."""
        return self._state().sketch.coreset().describe(self.solution_)

    def plot(self) -> Figure:
        """Draws the rows by cluster, as `Coreset.plot`."""
        return self._state().sketch.coreset().plot(self.solution_)

    def report(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Writes one HTML page about the clusters.

        Args:
            path: A local or mounted file.
            options: `title` and `overwrite`, as for `Coreset.report`.

        Raises:
            ValueError: If the file exists, or cannot be written.
        """
        self._state().sketch.coreset().report(self.solution_, path, **options)

    @property
    def cluster_centers_(self) -> Any:
        """One row a cluster, in the table's own units. With `prepare`, it is a pandas frame."""
        solution = self.solution_
        return (
            space_for(solution).frame(solution.centers, None)
            if solution.prepare
            else solution.centers
        )

    @property
    def labels_(self) -> Ints:
        """The cluster of each row of the last batch, or −1 for an outlier.

        After `fit` they meet any limits exactly, if whole rows can, so a few differ from `predict`.
        """
        return self._state().labels_and_cost()[0]

    @property
    def inertia_(self) -> float:
        """The last batch's sum of distances to its centres. Unlike KMeans's, it is not squared."""
        return self._state().labels_and_cost()[1]

    @property
    def n_iter_(self) -> int:
        """The steps of descent that the solver took on the coreset."""
        return max(self.solution_.iterations, 1)

    @property
    def solution_(self) -> Solution:
        """The centres as a `Solution`, which can be saved, refined and described."""
        return self._state().solution

    @property
    def sketch_(self) -> Sketch:
        """A copy of the sketch of all the rows that remain."""
        return self._state().sketch.copy()

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = not self._is_raw
        tags.input_tags.allow_nan = tags.input_tags.string = self._is_raw
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    @property
    def _is_raw(self) -> bool:
        return self.prepare is not None or self.column_weights is not None

    def _state(self) -> Fitted:
        check_is_fitted(self)
        return self._fitted

    def _checked(self, X: Any, weights: Any = None, *, copy: bool = False) -> tuple[Any, Any]:
        """scikit-learn's own check, which also records or compares the columns."""
        if isinstance(X, np.ma.MaskedArray):
            X = as_numbers(X, "X")  # or the values under the mask would be used
        is_first = not self.__sklearn_is_fitted__()
        if self._is_raw if is_first else self._fitted.sketch.spec.prepare:
            rows = self._raw(X, is_first=is_first, copy=copy)
        else:
            rows = self._numbers(X, is_first=is_first, copy=copy)
        if weights is None:
            return rows, None
        if np.isscalar(weights):
            weights = np.full(rows.shape[0], weights)
        weights = check_array(weights, dtype=np.float64, ensure_2d=False, copy=copy)
        if weights.shape != rows.shape[:1] or weights.min() < 0 or (is_first and not weights.any()):
            raise CoresetError(
                f"sample_weight must have shape {rows.shape[:1]}, with no negative weight and "
                "not only zero ones. To take rows out, use forget."
            )
        return rows, weights

    def _raw(self, X: Any, *, is_first: bool, copy: bool) -> Any:
        """Later frames are matched by name, so they may lack the columns that were left out."""
        if not hasattr(X, "shape"):
            raise CoresetError(f"X is a {type(X).__name__}. Pass a pandas or Polars DataFrame.")
        if is_first:
            validate_data(self, X, skip_check_array=True)
        return deepcopy(X) if copy else X

    def _numbers(self, X: Any, *, is_first: bool, copy: bool) -> Any:
        floats = [np.float64, np.float32]
        try:
            return validate_data(
                self, X, reset=is_first, accept_sparse="csr", dtype=floats, copy=copy
            )
        except (TypeError, ValueError) as error:
            if is_first and hasattr(X, "columns") and len(error.args) == 1:
                error.args = (f'{error}\nFor text, times and gaps, pass prepare="auto".',)
            raise

    def _changed(self, rows: Any, weights: Floats | None, sign: int) -> Fitted:
        """The state once the rows are added or taken out. A refusal leaves the old state whole."""
        old = vars(self).get("_fitted")
        sketch = Sketch(self._new_spec(rows, weights)) if old is None else old.sketch
        settings = deepcopy(self._settings()) if old is None else self._unchanged(old)
        request = self._request(sketch.spec)
        counts = sign if weights is None else sign * weights
        if request.capacity is not None:
            self._require_room(request, sketch, np.broadcast_to(counts, rows.shape[0]).sum())

        def add(unit: float) -> Sketch:
            target = sketch if unit == sketch.spec.weight_unit else in_finer_unit(sketch, unit)
            target.update(rows, counts)
            return target

        is_settled = self.weight_unit is not None or sketch.spec.weight_unit != 1
        sketch = with_weight_unit(add, sketch.spec.weight_unit if is_settled else None)
        if sketch.count < 0:
            sketch.update(rows, -counts)
            raise CoresetError(
                "That would forget more rows than were fitted. Pass only rows that were, with the "
                "weights that they had."
            )
        is_weighted = sign < 0 or (weights is not None and bool((weights != 1).any()))
        is_weighted &= old is None or old.is_weighted
        earlier = old and old.latest_centers
        if sign < 0 and request.slack and earlier is not None:
            earlier = off_rows(earlier, rows, sketch)
        has_forgotten = sign < 0 or bool(old and old.has_forgotten and earlier is old.earlier)
        history = is_weighted, has_forgotten, old is None
        return Fitted(sketch, request, (rows, weights), earlier, settings, *history)

    def _require_room(self, request: Request, sketch: Sketch, added: float) -> None:
        k = sketch.spec.k if is_auto(self.n_clusters) else int(self.n_clusters)
        request = replace(request, min_share=None)  # a smaller k, or later rows, may yet meet that
        if obstacle := request.obstacle(k, space_of(sketch.spec), sketch.count + added):
            raise CoresetError(obstacle)

    def _settings(self) -> dict[str, Any]:
        """The parameters that shape a sketch, by the spec's names for them."""
        seed = int(self.random_state) if isinstance(self.random_state, Integral) else None
        names = (*SPEC_FIELDS, "column_weights", "compact")
        return {name: getattr(self, name, None) for name in names} | {"seed": seed}

    def _unchanged(self, fitted: Fitted) -> dict[str, Any]:
        """The first batch's settings, once today's are seen to make the same sketch."""
        first, spec = fitted.settings or {}, fitted.sketch.spec
        for name, value in self._settings().items():
            same: tuple[Any, Any] = first.get(name), getattr(spec, name, first.get(name))
            if not any(np.array_equal(value, it) for it in same):
                raise CoresetError(
                    f"{'random_state' if name == 'seed' else name} was {first.get(name)!r:.60} for "
                    f"the first batch, and is now {value!r:.60}. It shapes the sketch, so set it "
                    "back, or call fit to start again."
                )
        return first

    def _new_spec(self, rows: Any, weights: Floats | None) -> SketchSpec:
        settings = self._settings()
        if settings["seed"] is None:
            settings["seed"] = int(check_random_state(self.random_state).randint(2**31 - 1))
        k = self.n_clusters if is_auto(self.n_clusters) else as_count(self.n_clusters, "n_clusters")
        proposal = Proposal(
            k, self.max_clusters, self.metric, self.medoids, "max_clusters", **settings
        )
        shape = rows.shape[-1], tuple(getattr(self, "feature_names_in_", ())) or None
        table = HeldTable(rows, proposal.rules, counts=weights)
        return proposal.measured(table, proposal.spec(*shape)).spec(*shape)

    def _request(self, spec: SketchSpec) -> Request:
        """It is checked before any row is added."""
        k, rules = self.n_clusters, RowRules(spec.dim, spec.columns)
        rules = rules._replace(decoder=space_of(spec).decoder())
        options = {option.name: getattr(self, option.name) for option in _OPTIONS}
        start = None if isinstance(self.init, str) else self.init
        request = Request(k, self.metric, initial_centers=start, **options)
        request = request.with_tables(lambda table, name: all_rows(table, rules, name))
        request.check(space_of(spec), spec.dtype)
        if not is_auto(k) and as_count(k, "n_clusters") > spec.k:
            raise CoresetError(
                f"n_clusters={k} is above the {spec.k} that the sketch is sized for. Raise "
                "max_clusters, and fit again."
            )
        return request
