"""Reads a table that Python holds: every call that takes rows or centres starts here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Floats
from spark_coreset.tables.checker import Checked, RowChecker, RowRules
from spark_coreset.tables.roles import ColumnRoles, Features, choose_roles, skips
from spark_coreset.tables.sources import HeldColumns, as_numbers, labels_of, open_source


class Reading:
    """One pass over a table, as checked blocks. It raises at its end if any row was refused.

    The arguments are those of `Sketch.update`. `what` is what messages call the table.
    `by_position` lets a frame that has none of the rules' columns be read in its own order.
    """

    def __init__(
        self,
        table: Any,
        rules: RowRules,
        *,
        features: Features = None,
        op: str | None = None,
        weight: str | None = None,
        counts: Any = None,
        handle_invalid: str = "error",
        what: str = "The table",
        by_position: bool = False,
    ) -> None:
        named = (
            [features] if isinstance(features, str) else [*(() if features is None else features)]
        )
        self._source = source = open_source(table, rules.dim, named or rules.columns, what)
        self.is_held, self.names = source.is_held, source.names
        skip = skips(handle_invalid)
        if source.names is None:
            if named or op or weight:
                raise CoresetError("An array has no column names. Leave them out, and slice it.")
            self.roles, self._positions = _matrix_roles(source, rules, skip, what), [0]
        else:
            known = rules.columns
            if known and (by_position or not source.is_frame) and not source.names.knows(known):
                known = None
            self.roles, self._positions = choose_roles(
                source.names,
                features,
                op,
                weight,
                skip_invalid=skip,
                known=known,
                spare=source.spare,
                counted=rules.counted,
            )
        if counts is not None and weight is not None:
            raise CoresetError("Both counts and a weight column are given. Pass only one of them.")
        self._counts = as_numbers(1 if counts is None else counts, "counts")
        if not np.isfinite(self._counts).all():
            raise CoresetError(
                "counts holds NaN or infinity, which is not a whole number. Drop it."
            )
        self._checker = RowChecker(self.roles, rules)
        self.tally = self._checker.tally

    def __iter__(self) -> Iterator[Checked]:
        tally, first_refused = self.tally, None
        op = None if self.roles.op is None else self._positions[len(self.roles.feature_columns)]
        for columns in self._source.read(self._positions, op):
            for block in self._checker.check(columns, self._amounts(tally.seen, len(columns[0]))):
                if not tally.failed:  # after that, the pass goes on only to size up the fault
                    yield block
                elif tally.refused and first_refused is None:
                    first_refused = tally.seen - len(block.kept) + int(block.skipped.argmax())
        if self._counts.ndim and len(self._counts) != tally.seen:
            raise self._wrong_counts()
        tally.raise_if_failed(first_refused)

    def _amounts(self, start: int, rows: int) -> np.ndarray:
        if not self._counts.ndim:
            return self._counts[None]
        if (amounts := self._counts[start : start + rows]).shape != (rows,):
            raise self._wrong_counts()
        return amounts

    def _wrong_counts(self) -> CoresetError:
        return CoresetError(
            f"counts has shape {self._counts.shape}, which does not fit the rows. Pass one count "
            "for each row, or one for all."
        )


def all_rows(table: Any, rules: RowRules, what: str, *, by_position: bool = False) -> Floats:
    """A small table, such as centres, as one new float64 array."""
    reading = Reading(table, rules, what=what, by_position=by_position)
    nothing = np.empty((0, rules.dim or len(reading.roles.features)))
    return np.ascontiguousarray(
        np.concatenate([block.rows for block in reading] or [nothing]), np.float64
    )


def one_a_column(value: Any, dim: int, columns: Sequence[str] | None) -> Floats:
    """A number for all columns, or a row. A labelled one, such as `frame.min()`, goes by name."""
    if labels_of(value, columns):
        value = all_rows(value, RowRules(dim, columns), "The row")[0]
    return np.broadcast_to(np.asarray(value, np.float64), dim) + 0.0


def _matrix_roles(source: HeldColumns, rules: RowRules, skip: bool, what: str) -> ColumnRoles:
    shape, dim = source.shape, rules.dim or "d"
    if len(shape) != 2 or not shape[1] or rules.dim not in (None, shape[1]):
        raise CoresetError(
            f"{what} has shape {shape}, but the data has {dim} columns (dim={dim}). Pass an "
            f"array of shape (n, {dim})."
        )
    is_named = rules.columns and len(rules.columns) == shape[1]
    names = tuple(rules.columns or () if is_named else map(str, range(shape[1])))
    return ColumnRoles(names, skip_invalid=skip, packed=True)
