"""Reads a table that Python holds: every call that takes rows or centres starts here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Flags, Floats
from spark_coreset.tables.checker import Decoder, RowChecker, RowRules
from spark_coreset.tables.features import Column, numbers
from spark_coreset.tables.names import made_up_names
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.roles import ColumnRoles, choose_roles
from spark_coreset.tables.sources import HeldColumns, as_numbers, labels_of, open_source
from spark_coreset.tables.table import Blocks, T, Table


class HeldTable(Table):
    """Iterating is a pass by `rules`, as checked blocks. It raises at its end if a row was refused.

    `counts` is as for `Sketch.update`. `what` is what messages call the table. `by_position` lets a
    frame that has none of the rules' columns be read in its own order.
    """

    def __init__(
        self,
        table: Any,
        rules: RowRules,
        reading: Reading = Reading(),
        *,
        counts: Any = None,
        what: str = "The table",
        by_position: bool = False,
    ) -> None:
        known, is_raw = reading.columns or rules.columns, rules.decoder is not None
        self._open = partial(open_source, table, rules.dim, known, what, is_raw=is_raw)
        source, self._rules = self._open(), rules
        width = rules.decoder and rules.decoder.width
        self._is_decoded = source.is_numeric and source.shape[1:] == (width,)
        rules = self._suited(rules)
        self._unread = [source]
        self.is_held, self.names = source.is_held, source.names
        self.reading = reading = reading.within(source.names)
        if source.names is None:
            if reading.columns or reading.op or reading.weight:
                raise CoresetError("An array has no column names. Leave them out, and slice it.")
            self.roles = _matrix_roles(source, rules, reading, what)
            self._positions = list(range(len(self.roles.feature_columns)))
        else:
            known = rules.columns
            if known and (by_position or not source.is_frame) and not source.names.knows(known):
                known = None
            self.roles, self._positions = choose_roles(
                source.names,
                reading,
                known=known,
                spare=source.spare,
                counted=rules.counted,
                is_places=rules.is_places,
                is_raw=is_raw,
            )
        if counts is not None and reading.weight:
            raise CoresetError("Both counts and a weight column are given. Pass only one of them.")
        self._counts = as_numbers(1 if counts is None else counts, "counts")
        if not np.isfinite(self._counts).all():
            raise CoresetError(
                "counts holds NaN or infinity, which is not a whole number. Drop it."
            )

    def __iter__(self) -> Blocks:
        return self._blocks(self._rules)

    def fold(
        self,
        rules: RowRules,
        work: Callable[[Blocks], T],
        merge: Callable[[T, T], T],
        *,
        is_small: bool = False,
    ) -> T:
        return work(self._blocks(rules))

    def _blocks(self, rules: RowRules) -> Blocks:
        source = self._unread.pop() if self._unread else self._open()  # a stream is read only once
        checker, first_refused = RowChecker(self.roles, self._suited(rules)), None
        self.tally = tally = checker.tally
        op = None if self.roles.op is None else self._positions[len(self.roles.feature_columns)]
        for columns in source.read(self._positions, op):
            for block in checker.check(columns, self._amounts(tally.seen, len(columns[0]))):
                if not tally.failed:  # after that, the pass goes on only to size up the fault
                    yield block
                elif tally.refused and first_refused is None:
                    first_refused = tally.seen - len(block.kept) + int(block.skipped.argmax())
        if self._counts.ndim and len(self._counts) != tally.seen:
            raise self._wrong_counts()
        tally.raise_if_failed(first_refused)

    def _suited(self, rules: RowRules) -> RowRules:
        """An array of decoded rows, such as a solution's centres, is taken as it is."""
        if not (self._is_decoded and rules.decoder):
            return rules
        return rules._replace(dim=rules.decoder.width, columns=None, decoder=Decoder(_as_they_are))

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
    held = HeldTable(table, rules, what=what, by_position=by_position)
    nothing = np.empty((0, rules.width or len(held.roles.features)))
    return np.ascontiguousarray(
        np.concatenate([block.rows for block in held] or [nothing]), np.float64
    )


def one_a_column(value: Any, dim: int, columns: Sequence[str] | None) -> Floats:
    """A number for all columns, or a row. A labelled one, such as `frame.min()`, goes by name."""
    if labels_of(value, columns):
        value = all_rows(value, RowRules(dim, columns), "The row")[0]
    return np.broadcast_to(np.asarray(value, np.float64), dim) + 0.0


def _as_they_are(
    columns: Sequence[Column], marks: Sequence[float]
) -> tuple[Floats, dict[str, Flags]]:
    rows = np.column_stack([numbers(column, "a decoded row") for column in columns]).astype(float)
    return np.where(np.isinf(rows) | np.isin(rows, marks), np.nan, rows), {}


def _matrix_roles(source: HeldColumns, rules: RowRules, reading: Reading, what: str) -> ColumnRoles:
    shape, dim = source.shape, rules.dim or "d"
    if len(shape) != 2 or not shape[1] or rules.dim not in (None, shape[1]):
        raise CoresetError(
            f"{what} has shape {shape}, but the data has {dim} columns (dim={dim}). Pass an "
            f"array of shape (n, {dim})."
        )
    is_named = rules.columns and len(rules.columns) == shape[1]
    names = tuple(rules.columns or () if is_named else map(str, range(shape[1])))
    if rules.decoder and not is_named:
        names = made_up_names(shape[1])
    roles = ColumnRoles(names, skip_invalid=reading.skips_rows, missing=reading.marks)
    return replace(roles, packed=not rules.decoder, is_raw=bool(rules.decoder))
