"""What a pass saw besides its rows. Problems are data here, so they can leave an executor."""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from spark_coreset.errors import CoresetError, warn
from spark_coreset.tables.skipped import SkippedRows
from spark_coreset.tables.weights import Rounding

_MOST_NAMED = 6
#: Skipping deserves a warning once it takes this share of a table, and more than a few rows.
_MUCH, _FEW = 0.25, 5


class InvalidDeletes(CoresetError):
    """Some of the invalid rows are deletes, so the fault may lie with a feed and not its table."""


@dataclass
class Tally:
    """`added` and `removed` count rows by their weights, in units, and the others as they came."""

    seen: int = 0
    added: Any = 0  # whole, unless the weights were taken as they came
    removed: Any = 0
    skipped: int = 0
    refused: int = 0  # invalid rows that were not to be skipped
    invalid_deletes: int = 0
    weighted: int = 0  # rows whose weight is more than a sign
    blame: dict[str, int] = field(default_factory=dict)  # invalid rows, by their fault
    skipped_rows: SkippedRows = field(default_factory=SkippedRows)
    operations: Counter[str] = field(default_factory=Counter)  # rows, by the op column's words
    rounding: Rounding = field(default_factory=Rounding)
    error: CoresetError | None = None

    def absorb(self, other: Tally) -> None:
        for name, value in vars(other).items():
            if isinstance(value, int | float):
                setattr(self, name, getattr(self, name) + value)
        self.blame = dict(Counter(self.blame) + Counter(other.blame))
        if other.skipped:
            self.skipped_rows = self.skipped_rows.plus(other.skipped_rows)
        self.operations.update(other.operations)
        self.rounding.absorb(other.rounding)
        # The least, so that the message does not depend on the order of the sum.
        self.error = min(filter(None, [self.error, other.error]), key=str, default=None)

    @property
    def failed(self) -> bool:
        return bool(self.error or self.refused or self.rounding.fraction)

    def raise_if_failed(self, first_row: int | None = None) -> None:
        if self.error:
            raise self.error
        if not self.refused:
            return self.rounding.raise_if_fractional()
        cure = (
            'Drop or fill them, or skip them: handleInvalid="skip" for Spark\'s KMedian, '
            'handle_invalid="skip" for functions, --handle-invalid skip for commands.'
        )
        if self.invalid_deletes:
            cure = (
                f"{self.invalid_deletes:,} of those rows are deletes, and a delete must carry all "
                "of its row's values. Have the feed send whole old rows. Leave such a delete out "
                "only if its insert was invalid too, or its row stays in the sketch for good."
            )
        where = "" if first_row is None else f", first in row {first_row:,}"
        kind = InvalidDeletes if self.invalid_deletes else CoresetError
        raise kind(f"{self._faults()}{where}. {cure}")

    def report(self, *, loudly: bool = False) -> None:
        """Tells of skipped rows: in a warning if `loudly` or if many, or else in the log."""
        self.rounding.report()
        message = f"Skipped {self.skipped:,} row(s) of {self.seen:,}. {self._faults()}."
        if self.seen and self.skipped > max(_MUCH * self.seen, _FEW):
            warn(
                f"{message} That is {self.skipped / self.seen:.0%} of the table, and the rest may "
                "not be like it. Fill that column, or leave it out of the features."
            )
        elif self.skipped:
            (warn if loudly else logging.getLogger(__name__).info)(message)

    def _faults(self) -> str:
        worst = sorted(self.blame.items(), key=lambda item: (-item[1], item[0]))[:_MOST_NAMED]
        return ". ".join(f"{fault} in {_rows(count)}" for fault, count in worst)


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
