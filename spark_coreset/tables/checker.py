"""The one check that every row goes through, whatever carried it and wherever it is read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.support import limits
from spark_coreset.support.arrays import Flags, Ints, Rows
from spark_coreset.support.memory import block_size
from spark_coreset.tables.buffers import present, raw_values
from spark_coreset.tables.counts import exact_sum
from spark_coreset.tables.features import (
    Column,
    feature_matrix,
    feature_widths,
    numbers,
    wrong_width,
)
from spark_coreset.tables.operations import operation_signs
from spark_coreset.tables.roles import ColumnRoles
from spark_coreset.tables.skipped import SkippedRows
from spark_coreset.tables.tally import Tally

#: Rows are checked in blocks of this many values. Sparse vectors may be huge once they are dense.
BLOCK_VALUES = 2**20
_CACHED_VALUES = 30_000  # what one look leaves in the second-level cache for the next


class Decoder(NamedTuple):
    """Makes rows of raw columns, in which text, times and gaps are all valid.

    `read` takes the columns and the numbers that mark a gap. Beside the rows it gives those with
    each fault. An array of numbers that has `width` columns has been decoded already.
    """

    read: Callable[[Sequence[pa.Array], Sequence[float]], tuple[Any, dict[str, Flags]]]
    width: int | None = None


class RowRules(NamedTuple):
    """What a sketch or a solution asks of rows."""

    dim: int | None = None  # None takes the first rows' width
    columns: Sequence[str] | None = None
    dtype: str = "float64"  # values must fit this type
    counted: bool = True  # False where rows are only looked at, so that skipping one loses nothing
    refuse: Callable[[Rows], None] | None = None  # raises for finite rows that cannot be taken
    directionless: Callable[[Rows], Flags | None] | None = None  # flags rows that have no direction
    weight_unit: float | None = 1  # None takes weights as they come, so counts may be fractions
    is_places: bool = False  # whether rows are latitude and then longitude
    decoder: Decoder | None = None  # without one, every feature must be a finite number

    @property
    def width(self) -> int | None:
        """That of the checked rows."""
        return (self.decoder and self.decoder.width) or self.dim


class Checked(NamedTuple):
    """A block of a table. The flags cover all its rows; `rows` and `counts` only those kept."""

    rows: Rows
    counts: np.ndarray  # signed, and in the rules' weight unit
    kept: Flags
    skipped: Flags
    widths: Sequence[int] = ()  # the values a row in each of the feature columns


class RowChecker:
    """Invalid rows are left out and tallied. They raise only when the tally is asked to.

    `rules` may be a function of the rows' width, which only the rows show for lists and vectors.
    """

    def __init__(self, roles: ColumnRoles, rules: RowRules | Callable[[int], RowRules]) -> None:
        self.roles, self.tally, self._rules = roles, Tally(), rules

    def check(
        self, columns: Sequence[Column], weights: np.ndarray | None = None
    ) -> Iterator[Checked]:
        """`columns` are in the roles' order. `weights` is one for each row, or one for all."""
        if self.roles.left_out:
            columns = [column for at, column in enumerate(columns) if at not in self.roles.left_out]
        names, length = self.roles.feature_columns, len(columns[0])
        widths: list[int | None] = [1] * len(names)
        if not self.roles.is_raw:
            widths = feature_widths(columns[: len(names)], names)
        dim = sum(width or 1 for width in widths)
        rules = None if None in widths else self._rules_for(dim)
        weights = np.ones(1, np.int64) if weights is None else weights
        step = block_size(BLOCK_VALUES, len(columns)) // ((rules and rules.width) or dim) or 1
        for start in range(0, length, step):
            part = slice(start, start + step)
            block = [column[part] for column in columns]
            amounts = weights if len(weights) == 1 else weights[part]
            counts, weighed, lost = self._counts(block, amounts, rules and rules.weight_unit)
            self.tally.seen += len(counts)
            if rules is None:
                yield self._all_null(widths, counts)
            else:
                features = block[: len(names)], list(filter(None, widths))
                yield self._check(*features, counts, weighed, lost, rules)

    def blocks(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Checked]:
        return (block for batch in batches for block in self.check(batch.columns))

    def _check(
        self,
        columns: list[Column],
        widths: list[int],
        counts: Ints,
        weighed: Flags,
        lost: Flags,
        rules: RowRules,
    ) -> Checked:
        names, counted = self.roles.features, counts != 0
        marks = with_float32(self.roles.missing)
        if rules.decoder:
            rows, faults = rules.decoder.read(columns, marks)
        else:
            rows, faults = feature_matrix(columns, names, widths), {}
            rows = np.where(np.isin(rows, marks), np.nan, rows) if marks else rows
            if not _within_limit(rows, rules.dtype):
                owners = np.repeat(np.arange(len(names)), 1 if self.roles.packed else widths)
                faults = self._faults(rows, owners, counted & weighed, rules)
            if marks:
                faults = {f"{fault}, or marked missing,": it for fault, it in faults.items()}
        if not weighed.all():
            faults[_null_in(self.roles.weight)] = ~weighed
        if rules.directionless and (zero := rules.directionless(rows)) is not None and zero.any():
            faults["Every feature is zero, which gives no direction,"] = zero
        kept = counted & ~self._leave_out(faults, counts, rows, rules.dtype) if faults else counted
        if rules.weight_unit not in (None, 1):
            self.tally.rounding.locate(rows, kept, lost)
        if not kept.all():
            rows, counts = rows[kept], counts[kept]
        if rules.refuse:
            rules.refuse(rows)
        total = math.fsum if counts.dtype.kind == "f" else exact_sum
        net, removed = total(counts), total(-counts[counts < 0])
        self.tally.added += net + removed
        self.tally.removed += removed
        if self.roles.weight:
            self.tally.weighted += int((np.abs(counts) * (rules.weight_unit or 1) != 1).sum())
        return Checked(rows, counts, kept, counted & ~kept, widths)

    def _all_null(self, widths: list[int | None], counts: Ints) -> Checked:
        """For a block in which a list column holds nothing but nulls, and so shows no width."""
        nulls = [
            name for name, width in zip(self.roles.features, widths, strict=False) if not width
        ]
        faults = dict.fromkeys(map(_null_in, nulls), counts != 0)
        # Where other features have values, there is no row to hold them, so none is known.
        values = np.full((len(counts), 1 if len(nulls) == len(widths) else 0), np.nan)
        skipped = self._leave_out(faults, counts, values, "float64")
        dim = None if callable(self._rules) else self._rules.dim
        return Checked(np.empty((0, dim or 1)), counts[:0], np.zeros_like(skipped), skipped)

    def _rules_for(self, dim: int) -> RowRules:
        if callable(self._rules):
            self._rules = self._rules(dim)
        if self._rules.dim is None:
            self._rules = self._rules._replace(dim=dim)
        elif self._rules.dim != dim:
            raise wrong_width(self.roles.features, dim, self._rules.dim)
        return self._rules

    def _counts(
        self, columns: list[Column], weights: np.ndarray, unit: float | None
    ) -> tuple[Ints, Flags, Flags]:
        """Each row's signed count, whether it has a weight, and whether that was rounded to 0.

        A row without a weight gets a count of ±1.
        """
        roles, length, name = self.roles, len(columns[0]), "counts"
        weighed = np.ones(length, bool)
        if roles.weight is not None:
            weights, weighed = _weights(columns[-1], roles.weight)
            name = f"The weight column {roles.weight!r}"
        if unit is None:
            counts: Any = weights.astype(np.result_type(weights, np.int64))
        else:
            counts = self.tally.rounding.counts(weights, unit, name)
        counts = np.full(length, counts) if weighed.all() else np.where(weighed, counts, 1)
        lost = (counts == 0) & (weights != 0)
        if roles.op is None:
            return counts, weighed, lost
        column = columns[len(roles.feature_columns)]
        if "op" in roles.remembered and (operation_signs(column, roles.op, unknown=2) == 2).all():
            return counts, weighed, lost  # the table has a column of its own by that name
        if not roles.unnamed_op:
            signs = operation_signs(column, roles.op, seen=self.tally.operations)
            if roles.remembered:  # a column that was not asked for must not undo the other's delete
                signs[(signs < 0) & (counts < 0)] = 1
            return counts * signs, weighed, lost
        if (counts[weighed & (operation_signs(column, roles.op, unknown=1) < 0)] > 0).any():
            raise CoresetError(
                f"The table has a column {roles.op!r} that marks deletes, but it was not named, so "
                f"they would count as inserts. Pass op={roles.op!r} for functions, opCol for "
                "KMedian, --op-col for commands. To count every row, drop that column."
            )
        return counts, weighed, lost

    def _faults(
        self, rows: Rows, owners: Ints, counted: Flags, rules: RowRules
    ) -> dict[str, Flags]:
        """The rows with each fault. `owners` maps the matrix's columns to features."""
        names, missing = self.roles.features, ~np.isfinite(rows)
        limit = _largest_value(rules.dtype)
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

    def _leave_out(self, faults: dict[str, Flags], counts: Ints, rows: Rows, dtype: str) -> Flags:
        """Tallies the rows that count and have any of these faults, and returns which they are."""
        faults = {fault: flags & (counts != 0) for fault, flags in faults.items()}
        invalid: Flags = np.any(list(faults.values()), axis=0)
        blame = {fault: int(flags.sum()) for fault, flags in faults.items()}
        fate: dict[str, Any] = {
            "skipped" if self.roles.skip_invalid else "refused": int(invalid.sum())
        }
        if self.roles.skip_invalid and invalid.any() and isinstance(rows, np.ndarray):
            fate["skipped_rows"] = SkippedRows.of(rows[invalid], counts[invalid], dtype)
        deletes = int((counts[invalid] < 0).sum())
        self.tally.absorb(Tally(**fate, invalid_deletes=deletes, blame=blame, error=None))
        return invalid


def with_float32(values: Sequence[float]) -> tuple[float, ...]:
    """The numbers, and each again as a float32 column would hold it."""
    with np.errstate(over="ignore"):
        return (*values, *np.array(values, np.float32).tolist())


def _largest_value(dtype: str) -> float:
    return float(np.finfo(dtype).max) if dtype == "float32" else limits.MAX_MAGNITUDE


def _within_limit(rows: Rows, dtype: str) -> bool:
    """Whether every value is finite and small enough. NaN fails both comparisons."""
    limit = _largest_value(dtype)
    lines = rows.T if rows.flags.f_contiguous else rows
    step = _CACHED_VALUES // (lines.shape[1] or 1) + 1
    parts = (lines[start : start + step] for start in range(0, len(lines), step))
    return all(
        -limit <= float(part.min(initial=0)) and float(part.max(initial=0)) <= limit
        for part in parts
    )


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
    return np.where(weighed, values, 0), weighed
