"""The one check that every row goes through, whatever carried it and wherever it is read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.support import limits
from spark_coreset.support.arrays import Flags, Ints, Rows
from spark_coreset.tables.buffers import present, raw_values
from spark_coreset.tables.counts import exact_sum, whole_counts
from spark_coreset.tables.features import (
    Column,
    feature_matrix,
    feature_widths,
    numbers,
    wrong_width,
)
from spark_coreset.tables.operations import operation_signs
from spark_coreset.tables.roles import ColumnRoles
from spark_coreset.tables.tally import Tally

#: Rows are checked in blocks of this many values. Sparse vectors may be huge once they are dense.
BLOCK_VALUES = 2**20


class RowRules(NamedTuple):
    """What a sketch or a solution asks of rows."""

    dim: int | None = None  # None takes the first rows' width
    columns: Sequence[str] | None = None
    dtype: str = "float64"  # values must fit this type
    counted: bool = True  # False where rows are only looked at, so that skipping one loses nothing
    refuse: Callable[[Rows], None] | None = None  # raises for finite rows that cannot be taken


class Checked(NamedTuple):
    """A block of a table. The flags cover all its rows; `rows` and `counts` only those kept."""

    rows: Rows
    counts: Ints
    kept: Flags
    skipped: Flags


class RowChecker:
    """Invalid rows are left out and tallied. They raise only when the tally is asked to.

    `rules` may be a function of the rows' width, which only the rows show for lists and vectors.
    """

    def __init__(self, roles: ColumnRoles, rules: RowRules | Callable[[int], RowRules]) -> None:
        self.roles, self.tally, self._rules = roles, Tally(), rules

    def check(self, columns: Sequence[Column], amounts: Ints | None = None) -> Iterator[Checked]:
        """`columns` are in the roles' order. `amounts` stands in for a weight column."""
        names, length = self.roles.feature_columns, len(columns[0])
        widths = feature_widths(columns[: len(names)], names)
        step = BLOCK_VALUES // sum(width or 1 for width in widths)
        for start in range(0, length, step):
            part = slice(start, start + step)
            block = [column[part] for column in columns]
            counts, weighed = self._counts(block, 1 if amounts is None else amounts[part])
            yield self._check(block[: len(names)], widths, counts, weighed)

    def blocks(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Checked]:
        return (block for batch in batches for block in self.check(batch.columns))

    def _check(
        self, columns: list[Column], widths: list[int | None], counts: Ints, weighed: Flags
    ) -> Checked:
        names, known, counted = self.roles.features, list(filter(None, widths)), counts != 0
        self.tally.seen += len(counts)
        if None in widths:  # a column of nothing but nulls
            nulls = [name for name, width in zip(names, widths, strict=False) if width is None]
            self._leave_out(dict.fromkeys(map(_null_in, nulls), counted), counts)
            dim = None if callable(self._rules) else self._rules.dim
            return Checked(np.empty((0, dim or 1)), counts[:0], np.zeros_like(counted), counted)
        rules = self._rules_for(sum(known))
        rows = feature_matrix(columns, names, known)

        kept = counted
        if not (weighed.all() and within_limit(rows, rules.dtype)):
            owners = np.repeat(np.arange(len(names)), 1 if self.roles.packed else known)
            faults = self._faults(rows, owners, counted & weighed, rules)
            kept = counted & ~self._leave_out(
                {_null_in(self.roles.weight): ~weighed, **faults}, counts
            )
        if not kept.all():
            rows, counts = rows[kept], counts[kept]
        if rules.refuse:
            rules.refuse(rows)
        net, removed = exact_sum(counts), exact_sum(-counts[counts < 0])
        self.tally.added += net + removed
        self.tally.removed += removed
        return Checked(rows, counts, kept, counted & ~kept)

    def _rules_for(self, dim: int) -> RowRules:
        if callable(self._rules):
            self._rules = self._rules(dim)
        if self._rules.dim is None:
            self._rules = self._rules._replace(dim=dim)
        elif self._rules.dim != dim:
            raise wrong_width(self.roles.features, dim, self._rules.dim)
        return self._rules

    def _counts(self, columns: list[Column], amounts: Ints | int) -> tuple[Ints, Flags]:
        """Each row's signed count, and whether it has a weight. One without gets a count of ±1."""
        roles, length = self.roles, len(columns[0])
        counts, weighed = np.full(length, amounts, np.int64), np.ones(length, bool)
        if roles.weight is not None:
            weights, weighed = _weights(columns[-1], roles.weight)
            counts = whole_counts(weights, f"The weight column {roles.weight!r}")
        if roles.op is None:
            return counts, weighed
        column = columns[len(roles.feature_columns)]
        if not roles.unnamed_op:
            return counts * operation_signs(column, roles.op), weighed
        if (counts[weighed & (operation_signs(column, roles.op, unknown=1) < 0)] > 0).any():
            raise CoresetError(
                f"The table has a column {roles.op!r} that marks deletes, but it was not named, so "
                f"they would count as inserts. Pass op={roles.op!r} for functions, opCol for "
                "KMedian, --op-col for commands. To count every row, drop that column."
            )
        return counts, weighed

    def _faults(
        self, rows: Rows, owners: Ints, counted: Flags, rules: RowRules
    ) -> dict[str, Flags]:
        """The rows with each fault. `owners` maps the matrix's columns to features."""
        names, missing = self.roles.features, ~np.isfinite(rows)
        limit = largest_value(rules.dtype)
        huge = ~missing & (np.abs(rows, dtype=np.float64) > limit)
        if not (self.roles.skip_invalid and not rules.counted):
            for row, column in np.argwhere(huge & (counted & ~missing.any(axis=1))[:, None])[:1]:
                raise CoresetError(
                    f"Column {names[owners[column]]!r} holds {rows[row, column]:g}, which is "
                    f"beyond the limit of {limit:g} for {rules.dtype}. If it marks a missing "
                    "value, drop those rows. Otherwise rescale the column."
                )
        missing |= huge
        blamed = np.unique(owners[missing.any(axis=0)])
        return {_null_in(names[at]): np.any(missing[:, owners == at], 1) for at in blamed}

    def _leave_out(self, faults: dict[str, Flags], counts: Ints) -> Flags:
        """Tallies the rows that count and have any of these faults, and returns which they are."""
        faults = {fault: rows & (counts != 0) for fault, rows in faults.items()}
        invalid: Flags = np.any(list(faults.values()), axis=0)
        blame = {fault: int(rows.sum()) for fault, rows in faults.items()}
        fate = {"skipped" if self.roles.skip_invalid else "refused": int(invalid.sum())}
        deletes = int((counts[invalid] < 0).sum())
        self.tally.absorb(Tally(**fate, invalid_deletes=deletes, blame=blame, error=None))
        return invalid


def largest_value(dtype: str) -> float:
    return float(np.finfo(dtype).max) if dtype == "float32" else limits.MAX_MAGNITUDE


def within_limit(rows: Rows, dtype: str) -> bool:
    """Whether every value is finite and small enough. NaN fails both comparisons."""
    limit = largest_value(dtype)
    return -limit <= float(rows.min(initial=0)) and float(rows.max(initial=0)) <= limit


def _null_in(name: str | None) -> str:
    return f"Column {name!r} is null, NaN or infinite"


def _weights(column: Column, name: str) -> tuple[np.ndarray, Flags]:
    """Integers stay integers, or one just above the limit would round down to it."""
    if isinstance(column, np.ndarray):
        if column.shape[1] != 1:
            raise CoresetError(f"The weight column {name!r} holds lists. Give one number a row.")
        values, there = column[:, 0], np.ones(len(column), bool)
    else:
        values = raw_values(column) if pa.types.is_integer(column.type) else numbers(column, name)
        there = present(column)
    weighed = there & np.isfinite(values)
    return np.where(weighed, values, 1), weighed
