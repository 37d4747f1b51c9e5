"""Describes clusters of prepared columns by their levels, dates and gaps, as the user has them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spark_coreset.clustering.answers.description import (
    NO_TRAIT,
    QUARTILES,
    TELLING,
    WITHIN_RADIUS,
    leads_of,
)
from spark_coreset.clustering.weighted import quantiles
from spark_coreset.display.html import percent_text, told_apart
from spark_coreset.display.profiles import ProfileLine
from spark_coreset.spaces.preparation import OTHER, PreparedColumn
from spark_coreset.spaces.prepared.space import Prepared
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows
from spark_coreset.tables.times import as_datetimes, time_text

if TYPE_CHECKING:
    import pandas as pd

_MOST_TRAITS, _LEVELS_SHOWN = 4, 5
#: A level is a trait once its share differs from that in the other clusters by this much.
_TELLING_LEVEL = 0.25
#: Gaps are told of once they have this share of a cluster, if they are rarer elsewhere or if they
#: are in a column that is named for its values.
_MANY_GAPS = 0.1


class _Trait(NamedTuple):
    strength: float
    text: str


@dataclass(frozen=True, eq=False)
class _Column:
    """One column's part of the clustered rows."""

    column: PreparedColumn
    values: Rows
    weights: Floats
    labels: Ints
    k: int

    @cached_property
    def gaps(self) -> Flags:
        last = self.values[:, -1]
        return last > 0 if self.column.is_category else np.isnan(last)

    @cached_property
    def leads(self) -> Floats:
        """How far each cluster is from the rest, from −½ to ½: by rank, or for each level."""
        if self.column.is_category:
            return np.array([own - rest for own, rest in map(self.shares, self.values.T)]).T / 2
        if self.gaps.all():
            return np.zeros((self.k, 1))
        there = ~self.gaps
        return leads_of(self.values[there, 0], self.weights[there], self.labels[there], self.k)[
            :, None
        ]

    def shares(self, flags: Any) -> tuple[Floats, Floats]:
        """The share with these flags in each cluster, and in all the others together."""
        held, sizes = (
            np.bincount(self.labels, w, self.k) for w in (self.weights * flags, self.weights)
        )
        own, others = held / np.where(sizes > 0, sizes, np.nan), sizes.sum() - sizes
        is_alone = others <= 1e-12 * sizes.sum()
        return own, np.where(is_alone, own, (held.sum() - held) / np.where(is_alone, 1, others))

    def quantiles(self, rows: Any, shares: Any = 0.5) -> Any:
        rows = rows & ~self.gaps
        if not rows.any():
            return np.multiply(shares, np.nan)
        return quantiles(self.values[rows, 0], self.weights[rows], shares)

    def statistics(self) -> Iterator[tuple[str, Any]]:
        name, kind = self.column.name, self.column.kind
        if self.column.is_category:
            shares = np.array([self.shares(flags)[0] for flags in self.values.T])
            modes = np.where(np.isnan(shares[0]), -1, np.nan_to_num(shares).argmax(axis=0))
            yield f"{name}_mode", np.array([*self.column.levels, OTHER, None], object)[modes]
            yield f"{name}_share", shares.max(axis=0)
        else:
            found = [self.quantiles(self.labels == c, [*QUARTILES.values()]) for c in range(self.k)]
            for which, amounts in zip(QUARTILES, np.transpose(found), strict=True):
                yield f"{name}_{which}", as_datetimes(amounts) if kind == "time" else amounts
        if self.gaps.any():
            yield f"{name}_missing", self.shares(self.gaps)[0]

    def trait(self, cluster: int) -> _Trait:
        """What its values, and then its gaps, say of a cluster. It may be nothing."""
        strength, text = (self._level if self.column.is_category else self._amount)(cluster)
        own, rest = (shares[cluster] for shares in self.shares(self.gaps))
        stands_out = own - rest >= _MANY_GAPS
        if stands_out or (text and own >= _MANY_GAPS and not self.column.is_category):
            gaps = f"{self.column.name} is missing for {percent_text(own)}"
            gaps += f" against {percent_text(rest)}" if stands_out else ""
            return _Trait(max(strength, (own - rest) / 2), f"{text}; {gaps}" if text else gaps)
        return _Trait(strength, text)

    def profile(self) -> Iterator[ProfileLine]:
        name, everyone = self.column.name, np.ones(len(self.labels), bool)
        if self.column.is_category:
            levels, totals = (*self.column.levels, OTHER), self.weights @ self.values[:, :-1]
            # The levels that are common, or that mark some cluster out.
            telling = np.nanmax(np.abs(self.leads[:, :-1]), axis=0) + totals / self.weights.sum()
            shown = np.sort(np.argsort(-telling, kind="stable")[:_LEVELS_SHOWN])
            shown = shown[totals[shown] > 0]
            for at in shown[:1] if (totals > 0).sum() == 2 and not self.gaps.any() else shown:
                yield self._shares_line(levels[at], self.values[:, at])
        else:
            sides = [everyone, *(self.labels == cluster for cluster in range(self.k))]
            amounts, what = self._typical(sides)
            texts = [
                "" if np.isnan(amount) else self._texts(amount, amount)[0] for amount in amounts
            ]
            yield ProfileLine(name, what, texts, self.leads[:, 0])
        if np.nanmax(self.shares(self.gaps)[0]) >= 0.005:
            yield self._shares_line("missing", self.gaps)

    def _shares_line(self, what: str, flags: Any) -> ProfileLine:
        own, rest = self.shares(flags)
        shares = [np.average(flags, weights=self.weights), *own]
        return ProfileLine(
            self.column.name, what, list(map(percent_text, shares)), (own - rest) / 2
        )

    def _level(self, cluster: int) -> _Trait:
        leads = np.nan_to_num(self.leads[cluster, :-1]).round(9)
        # What a cluster has says more than what it lacks.
        at = int(leads.argmax() if 2 * leads.max() >= _TELLING_LEVEL else leads.argmin())
        is_for_gaps = leads[at] < 0 and 2 * self.leads[cluster, -1] >= _TELLING_LEVEL
        if 2 * abs(leads[at]) < _TELLING_LEVEL or is_for_gaps:
            return _Trait(0, "")
        own, rest = (percent_text(shares[cluster]) for shares in self.shares(self.values[:, at]))
        level = (*self.column.levels, OTHER)[at]
        return _Trait(abs(leads[at]), f"{self.column.name} {own} {level} against {rest}")

    def _amount(self, cluster: int) -> _Trait:
        if (strength := round(abs(self.leads[cluster, 0]), 9)) < TELLING:
            return _Trait(0, "")
        amounts, what = self._typical([self.labels == cluster, self.labels != cluster])
        ours, theirs = self._texts(*amounts)
        name = self.column.name if what == "median" else f"mean {self.column.name}"
        return _Trait(strength, f"{name} {ours} against {theirs}")

    def _typical(self, sides: list[Flags]) -> tuple[list[float], str]:
        """Medians say nothing of a column that is mostly one value, such as 0."""
        medians = [float(self.quantiles(side)) for side in sides]
        if np.isnan(medians).any() or len({*medians}) > 1:
            return medians, "median"
        sides = [side & ~self.gaps for side in sides]
        means = (np.average(self.values[side, 0], weights=self.weights[side]) for side in sides)
        return list(map(float, means)), "mean"

    def _texts(self, ours: float, theirs: float) -> tuple[str, str]:
        column = self.column
        if column.kind == "time":
            return time_text(ours, column.spread), time_text(theirs, column.spread)
        return told_apart(ours, theirs)


def described_raw(
    rows: Rows,
    weights: Floats,
    labels: Ints,
    distances: Floats,
    centers: Floats,
    space: Prepared,
    max_columns: int,
) -> pd.DataFrame:
    """As `described`."""
    import pandas as pd

    k, inside = len(centers), (labels >= 0) & (weights > 0)
    columns = _columns(rows, weights, labels, k, space)
    sizes = np.bincount(labels[inside], weights[inside], k)
    clusters = (inside & (labels == cluster) for cluster in range(k))
    radii = [
        quantiles(distances[c], weights[c], WITHIN_RADIUS) if c.any() else np.nan for c in clusters
    ]
    frame = {"size": sizes, "share": sizes / weights.sum(), "radius": np.array(radii)}
    differs = [_differences(columns, cluster) for cluster in range(k)]
    statistics = (
        pair for column in _most_telling(columns, max_columns) for pair in column.statistics()
    )
    return pd.DataFrame({**frame, "differs": differs, **dict(statistics)}).rename_axis("cluster")


def profile(
    rows: Rows, weights: Floats, labels: Ints, k: int, space: Prepared, max_columns: int
) -> list[ProfileLine]:
    """Lines for the columns that best tell the clusters apart."""
    columns = _most_telling(_columns(rows, weights, labels, k, space), max_columns)
    return [line for column in columns for line in column.profile()]


def _columns(rows: Rows, weights: Floats, labels: Ints, k: int, space: Prepared) -> list[_Column]:
    inside = (labels >= 0) & (weights > 0)
    clustered = weights[inside], labels[inside], k
    return [_Column(column, rows[inside, part], *clustered) for column, part in space.parts()]


def _most_telling(columns: list[_Column], count: int) -> list[_Column]:
    """In the table's order."""
    strengths = [
        -(np.nan_to_num(np.abs(column.leads)).max(axis=1) ** 2).sum() for column in columns
    ]
    return [columns[at] for at in np.sort(np.argsort(strengths, kind="stable")[:count])]


def _differences(columns: list[_Column], cluster: int) -> str:
    traits = sorted((column.trait(cluster) for column in columns), key=lambda t: -t.strength)
    return "; ".join([trait.text for trait in traits if trait.text][:_MOST_TRAITS]) or NO_TRAIT
