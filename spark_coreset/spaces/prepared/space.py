"""The Euclidean space of prepared columns. A row takes three forms here.

stored    age  plan            What a sketch keeps: one word a column.
           41     1
spread    age  basic pro other gap     What coresets and solutions hold. A centre has shares
           41      0   1     0   0     where a row has 0 or 1, and a number's gap is NaN.
vector    0.3      0 0.7     0   0     What distances are taken on. Weight 0 drops a column.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_coreset.errors import warn
from spark_coreset.spaces.preparation import OTHER, Preparation, PreparedColumn
from spark_coreset.spaces.prepared.amounts import curved, quantile
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Flags, Floats, Ints, Rows
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.tables.checker import Decoder
from spark_coreset.tables.frames import pandas_frame
from spark_coreset.tables.times import as_datetimes, time_text

if TYPE_CHECKING:
    import pandas as pd

#: A number's gap in a stored row. Unlike NaN, it equals itself.
_GAP = -MAX_MAGNITUDE
_LN_2 = 0.6931471805599453
#: A column is warned of once this much more of it is "other", or missing, than was measured.
_MUCH = 0.2
#: A column's middle half spans at most 2.31 standard deviations, so one that spans this many grew.
_WIDE, _FEWEST_ROWS = 3, 100


class Prepared(Space):
    prepare: Preparation

    def parts(self, *, counted: bool = False) -> Iterator[tuple[PreparedColumn, slice]]:
        """Each column and where it is in a spread row, or, if `counted`, in a vector."""
        columns = [column for column in self.prepare.columns if column.weight or not counted]
        ends = accumulate(column.width for column in columns)
        return ((c, slice(end - c.width, end)) for c, end in zip(columns, ends, strict=True))

    def row_columns(self, dim: int) -> int:
        return sum(column.width for column in self.prepare.columns)

    def vector_columns(self, dim: int) -> int:
        return sum(column.width for column in self.prepare.columns if column.weight)

    def place_columns(self, dim: int) -> int:
        return sum(column.weight > 0 for column in self.prepare.columns)

    def vector_names(self) -> list[str]:
        """A plot of one or two numbers has them on its axes, and must not pass for their units."""
        unit = ", in spreads from its median" if self.vector_columns(0) <= 2 else ""
        return [
            f"{column.name} {level}" if column.is_category else column.name + unit
            for column, _ in self.parts(counted=True)
            for level in (*column.levels, OTHER, "missing")[: column.width]
        ]

    def averageable(self, rows: Rows) -> Floats:
        """Rows whose means say something. After each number comes whether it is a gap (NaN)."""
        columns: list[np.ndarray] = []
        for column, part in self.parts():
            values, gaps = rows[:, part], np.isnan(rows[:, part])
            values = values / (365.2425 * 86400) + 1970 if column.kind == "time" else values
            columns += [values] if column.is_category else [values, gaps]
        return np.concatenate(columns, axis=1, dtype=np.float64)

    def averageable_names(self) -> list[str]:
        names = []
        for column in self.prepare.columns:
            levels = (*column.levels, OTHER) if column.is_category else ()
            if not column.is_category:
                names.append(f"{column.name}, as a year" if column.kind == "time" else column.name)
            names += (f"{column.name}, share {level}" for level in (*levels, "missing"))
        return names

    def decoder(self, *, stored: bool = False) -> Decoder:
        return Decoder(self._stored) if stored else Decoder(self._spread, self.row_columns(0))

    def spread(self, stored: Rows) -> Floats:
        rows = np.zeros((len(stored), self.row_columns(0)))
        for (column, part), words in zip(self.parts(), stored.T, strict=True):
            if column.is_category:
                rows[np.arange(len(rows)), part.start + words.astype(np.int64)] = 1
            else:
                rows[:, part.start] = np.where(words == _GAP, np.nan, words)
        return rows

    def accepts(self, stored: Rows) -> bool:
        pairs = zip(self.prepare.columns, stored.T, strict=True)
        return all(np.isin(words, range(c.width)).all() for c, words in pairs if c.is_category)

    def places(self, rows: Rows) -> Rows:
        """One axis a column. Levels lie in a line, since the grid need only tell them apart."""
        places = np.empty((self.place_columns(0), len(rows)))
        counted = (
            pair for pair in zip(self.prepare.columns, rows.T, strict=True) if pair[0].weight
        )
        for axis, (column, words) in zip(places, counted, strict=True):
            if column.is_category:
                np.multiply(words, column.weight, out=axis)
                continue
            amounts = np.where(words == _GAP, column.median, words)
            if column.kind == "log":
                amounts = _rough_log(amounts / column.knee)
            else:
                amounts -= column.median
            np.multiply(amounts, column.weight / column.spread, out=axis)
        return places.T

    def restore(self, vectors: Rows) -> Floats:
        """Columns of weight 0 come back as NaN, since a vector says nothing of them."""
        rows, own = np.full((len(vectors), self.row_columns(0)), np.nan), dict(self.parts())
        for column, part in self.parts(counted=True):
            amounts = np.asarray(vectors[:, part], np.float64) / factor(column)
            if not column.is_category:
                amounts = amounts + curved(column, np.array(column.median))
            if column.kind == "log":
                amounts = np.sign(amounts) * np.expm1(np.abs(amounts)) * column.knee
            rows[:, own[column]] = amounts
        return rows

    def frame(self, rows: Rows, columns: Sequence[str] | None, **extras: Any) -> pd.DataFrame:
        return pandas_frame(self.values(rows), None, **extras)

    def cells(self, rows: Rows, *, brief: bool = False) -> np.ndarray:
        cells = np.empty((len(rows), len(self.prepare.columns)), object)
        values = self.values(rows)
        for line, (column, part) in zip(cells.T, self.parts(), strict=True):
            line[:], amounts = (
                values[column.name] if column.is_category else rows[:, part.start],
                rows[:, part.start],
            )
            if column.kind == "time":
                line[:] = [time_text(t, column.spread if brief else 0) for t in amounts]
            line[np.isnan(amounts)] = None
        return cells

    def completed(self, centers: Floats, rows: Rows, weights: Floats, labels: Ints) -> Floats:
        centers = centers.copy()
        for column, part in (pair for pair in self.parts() if not pair[0].weight):
            for cluster in np.flatnonzero(np.isnan(centers[:, part.start])):
                own = (labels == cluster) & (weights > 0) & ~np.isnan(rows[:, part.start])
                if own.any() and column.is_category:
                    centers[cluster, part] = np.average(rows[own, part], 0, weights[own])
                elif own.any():
                    centers[cluster, part] = quantile(rows[own, part.start], weights[own], 0.5)
        return centers

    def values(self, rows: Rows) -> dict[str, np.ndarray]:
        """A centre shows the level with the largest share."""
        found = {}
        for column, part in self.parts():
            found[column.name] = amounts = rows[:, part.start].astype(np.float64)
            if column.is_category:
                levels = np.array([*column.levels, OTHER, None], object)
                largest = np.nan_to_num(rows[:, part]).argmax(axis=1)
                found[column.name] = levels[np.where(np.isnan(amounts), -1, largest)]
            elif column.kind == "time":
                found[column.name] = as_datetimes(amounts)
        return found

    def warn_of_drift(self, rows: Rows, weights: Floats) -> None:
        has_rivals = len([*self.parts(counted=True)]) > 1
        for column, part in self.parts() if weights.sum() > 0 else ():
            last = rows[:, part.stop - 1]
            found = {"missing": (column.gaps, last if column.is_category else np.isnan(last))}
            if column.is_category:
                found['"other", which is none of its levels,'] = (
                    column.others,
                    rows[:, part.stop - 2],
                )
            for what, (before, flags) in found.items():
                if (share := np.average(flags, weights=weights)) > before + _MUCH * (1 - before):
                    warn(
                        f"Column {column.name!r} is {what} in {share:.0%} of the rows, against "
                        f"{before:.0%} when it was measured. Check how it is written. If it has "
                        "changed for good, prepare the columns anew (--rebuild for a store)."
                    )
            if column.weight and not column.is_category and has_rivals:
                _warn_if_widened(column, last, weights)

    def _embedded(self, rows: Floats) -> Floats:
        vectors, own = np.empty((len(rows), self.vector_columns(0))), dict(self.parts())
        for column, part in self.parts(counted=True):
            amounts = rows[:, own[column]]
            if not column.is_category:
                amounts = curved(column, amounts) - curved(column, np.array(column.median))
            vectors[:, part] = np.where(np.isnan(amounts), 0, amounts) * factor(column)
        return super()._embedded(vectors)

    def _stored(
        self, arrays: Sequence[Any], marks: Sequence[float]
    ) -> tuple[Floats, dict[str, Flags]]:
        from spark_coreset.spaces.prepared.encoding import encoded  # pyarrow.compute loads slowly

        rows, faults = encoded(self.prepare.columns, arrays, marks)
        rows[np.isnan(rows)] = _GAP
        return rows, faults

    def _spread(
        self, arrays: Sequence[Any], marks: Sequence[float]
    ) -> tuple[Floats, dict[str, Flags]]:
        stored, faults = self._stored(arrays, marks)
        return self.spread(stored), faults


def _warn_if_widened(column: PreparedColumn, amounts: Rows, weights: Floats) -> None:
    known = ~np.isnan(amounts) & (weights > 0)
    if known.sum() < _FEWEST_ROWS:
        return
    values = curved(column, amounts[known].astype(np.float64))
    low, high = (quantile(values, weights[known], share) for share in (0.25, 0.75))
    if (width := (high - low) / column.spread) > _WIDE:
        warn(
            f"Column {column.name!r} has widened since it was measured: its middle half now spans "
            f"{width:.3g} spreads, so it alone may decide the clusters. Prepare the columns anew "
            "(--rebuild for a store). If it keeps widening, as a date does, give it a column "
            "weight of 0."
        )


def _rough_log(amounts: Floats) -> Floats:
    """The signed logarithm to within 0.06, from a float's bits, and so the same on every CPU."""
    mantissas, exponents = np.frexp(1 + np.abs(amounts))
    return np.copysign((exponents + 2 * mantissas - 2) * _LN_2, amounts)


def factor(column: PreparedColumn) -> float:
    """Two levels differ in two columns, each of which gives half of the squared distance."""
    return column.weight * (math.sqrt(0.5) if column.is_category else 1 / column.spread)
