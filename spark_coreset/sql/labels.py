"""`labelled` in SQL: each row's cluster, and its distance.

Differences are taken before they are squared. Products about a shared origin take half the work,
but lose the nearer of two centres when a third lies far away, so they serve only where none does.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spark_coreset.spaces.metrics import EARTH_RADIUS, EUCLIDEAN, Metric, handicaps
from spark_coreset.sql.clusters import Clusters
from spark_coreset.sql.dialects import Dialect
from spark_coreset.sql.reading import Row
from spark_coreset.sql.steps import Steps, case, double, extreme, joined, minus
from spark_coreset.sql.vectors import Axis, embedded
from spark_coreset.support.arrays import Floats

#: If no two centres are this many times as far apart as two others, products have digits to spare.
_EVEN = 30


class Labelling:
    """Adds a row's labelling to the steps. Each result is to be used by way of `if_valid`."""

    def __init__(
        self, dialect: Dialect, steps: Steps, clusters: Clusters, row: Row, *, only_labels: bool
    ) -> None:
        self._dialect, self._steps, self._clusters = dialect, steps, clusters
        self._metric = clusters.metric
        vector = embedded(steps, clusters.space, row)
        self._is_valid = steps.let("valid", vector.is_valid)
        self._vector, self._centers = vector, clusters.space.embed(clusters.centers)

        is_plain = only_labels and clusters.radius is None and clusters.prices is None
        ranks = self._products() if is_plain and self._suits_products() else self._handicapped()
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

    @cached_property
    def _axes(self) -> list[Axis]:
        names = self._named("axis", [axis.sql for axis in self._vector.axes])
        return [
            Axis(name, axis.levels) for name, axis in zip(names, self._vector.axes, strict=True)
        ]

    @cached_property
    def _scores(self) -> list[str]:
        scores = [self._score(center, at) for at, center in enumerate(self._centers)]
        return self._named("score", self._dialect.scores(scores))

    def _suits_products(self) -> bool:
        if self._metric.p != 2 or self._clusters.space.prepare:
            return False
        gaps = np.array([EUCLIDEAN.between(self._centers, center) for center in self._centers])
        return bool(1e-100 < gaps.max() <= _EVEN * gaps[gaps > 0].min(initial=math.inf))

    def _products(self) -> list[str]:
        """|c|² / 2 − x·c, about the centres' mean. Rounding is a share of the largest |c|²."""
        origin = self._centers.mean(axis=0)
        centers, pairs = self._centers - origin, zip(self._vector.axes, origin, strict=True)
        axes = self._named("axis", [minus(axis.sql, at) for axis, at in pairs])
        squares = (centers**2).sum(axis=1)
        starts = squares / 2 + (handicaps(len(centers)) - 1) * squares.max()
        scores = [
            joined("+", [double(start), *map("{} * {}".format, axes, map(double, -center))])
            for start, center in zip(starts, centers, strict=True)
        ]
        return self._named("score", self._dialect.scores(scores))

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
