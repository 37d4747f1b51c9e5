"""`labelled` in SQL: each row's cluster, and its distance.

Differences are taken before they are squared. Products about a shared origin would be shorter, but
lose the nearer of two centres when a third lies far away.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from spark_coreset.spaces.metrics import EARTH_RADIUS, Metric, handicaps
from spark_coreset.sql.clusters import Clusters
from spark_coreset.sql.dialects import Dialect
from spark_coreset.sql.reading import Row
from spark_coreset.sql.steps import Steps, case, double, extreme, joined, minus
from spark_coreset.sql.vectors import Axis, embedded
from spark_coreset.support.arrays import Floats


class Labelling:
    """Adds a row's labelling to the steps. Each result is to be used by way of `if_valid`."""

    def __init__(self, dialect: Dialect, steps: Steps, clusters: Clusters, row: Row) -> None:
        self._dialect, self._steps, self._clusters = dialect, steps, clusters
        self._metric = clusters.metric
        vector = embedded(steps, clusters.space, row)
        self._is_valid = steps.let("valid", vector.is_valid)
        axes = self._named("axis", [axis.sql for axis in vector.axes])
        self._axes = [axis._replace(sql=sql) for axis, sql in zip(vector.axes, axes, strict=True)]
        centers = clusters.space.embed(clusters.centers)
        scores = [self._score(center, at) for at, center in enumerate(centers)]
        self._scores = self._named("score", dialect.scores(scores))

        ranks = self._handicapped()
        least = steps.let("least", extreme("LEAST", ranks))
        numbers = [(rank, number) for number, rank in enumerate(ranks)]
        self._chosen = steps.let("chosen", case(numbers, of=least))
        self._is_outlier, self.prediction = None, self._chosen
        if clusters.radius is not None:
            self._nearest = steps.let("nearest", self._distance(extreme("LEAST", self._scores)))
            # A radius of 0 must still hold the rows that lie on a centre.
            rounding = self._metric.lengths(np.array([[vector.rounding]]))[0]
            self._is_outlier = f"{self._nearest} > {double(clusters.radius + rounding)}"
            self.prediction = case([(self._is_outlier, -1)], self._chosen)

    def distance(self) -> str:
        """To the row's own centre, or an outlier's to the nearest."""
        if self._clusters.prices is None:
            return self._steps.let("distance", self._distance(extreme("LEAST", self._scores)))
        own = self._distance(_picked(self._chosen, self._scores))
        return case([(self._is_outlier, self._nearest)], own) if self._is_outlier else own

    def name(self) -> str:
        names = [*map(self._dialect.text, self._clusters.names)]
        return _picked(self.prediction, names)

    def if_valid(self, result: str) -> str:
        return case([(self._is_valid, result)])

    def _named(self, name: str, values: Sequence[str]) -> list[str]:
        return [self._steps.let(f"{name}_{at}", sql) for at, sql in enumerate(values)]

    def _handicapped(self) -> list[str]:
        scores, prices = self._scores, self._clusters.prices
        if prices is not None:
            pairs = zip(map(self._distance, scores), prices.min() - prices, strict=True)
            scores = [minus(*pair) for pair in pairs]
        pairs = zip(scores, handicaps(len(scores)), strict=True)
        return [f"{score} * {double(handicap)}" for score, handicap in pairs]

    def _score(self, center: Floats, number: int) -> str:
        """The distance to a centre, or its square if that is Euclidean."""
        p, start = self._metric.p, 0
        differences, categories = [], []
        for axis in self._axes:
            if axis.levels is None:
                differences.append((axis.sql, center[start]))
            else:
                categories.append(self._looked_up(axis, center[start : start + len(axis.levels)]))
            start += 1 if axis.levels is None else len(axis.levels)
        if p == 2:
            squares = [_sum_of_squares(differences)] if differences else []
            return joined("+", [*squares, *categories])
        sizes = [*(f"ABS{minus(*pair)}" for pair in differences), *categories]
        if p in (1, math.inf):
            return joined("+", sizes) if p == 1 else extreme("GREATEST", sizes)
        # Powers of numbers up to 1 cannot overflow, and the floor keeps them from underflowing.
        unit = self._steps.let(f"unit_{number}", extreme("GREATEST", [*sizes, "1e-300"]))
        floor = double(10 ** (-200 / p))
        powers = [f"POWER(GREATEST({size} / {unit}, {floor}), {double(p)})" for size in sizes]
        is_apart = f"{unit} > 1e-300"
        return case([(is_apart, f"{unit} * POWER({joined('+', powers)}, {double(1 / p)})")], 0)

    def _looked_up(self, axis: Axis, part: Floats) -> str:
        """A category's share of a score, for each of its codes."""
        metric = Metric(self._metric.p, squared=self._metric.p == 2)
        shares = [*map(double, metric.lengths(np.asarray(axis.levels) - part))]
        usual = Counter(shares).most_common(1)[0][0]
        others = [(str(code), share) for code, share in enumerate(shares) if share != usual]
        return f"CAST({case(others, usual, of=axis.sql)} AS {self._dialect.double})"

    def _distance(self, score: str) -> str:
        """`Metric.of_squares`."""
        if self._metric.sphere == "haversine":
            return f"{double(2 * EARTH_RADIUS)} * ASIN(LEAST(SQRT({score}) / 2, 1))"
        if self._metric.sphere == "cosine":
            return f"{score} / 2"
        return f"SQRT({score})" if self._metric.p == 2 and not self._metric.squared else score


def _sum_of_squares(differences: Sequence[tuple[str, float]]) -> str:
    """Of each value less its number.

    No difference stands twice: Spark would give each such a method of its own, and DuckDB would
    take minutes to plan a large model.
    """
    products = [f"{minus(sql, at)} * ({double(at)} - {sql})" for sql, at in differences]
    return f"(0e0 - {joined('+', products)})"


def _picked(position: str, values: Sequence[str]) -> str:
    return case([(str(at), value) for at, value in enumerate(values)], of=position)
