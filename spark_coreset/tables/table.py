"""A pass over a table, whether it lies in memory, in files or on Spark."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from spark_coreset.tables.checker import Checked, RowChecker, RowRules
from spark_coreset.tables.names import Names
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.roles import Batches, ColumnRoles
from spark_coreset.tables.tally import Tally

T = TypeVar("T")
Survey = TypeVar("Survey", bound=Any)
Blocks = Iterator[Checked]


class Table(ABC):
    """A table whose columns are chosen.

    Attributes:
        names: Its columns' names, or None for an array.
        roles: The part that each column plays.
        reading: How it is read, once remembered columns that it lacks are left out.
        tally: What the last pass saw besides its rows.
    """

    names: Names | None = None
    roles: ColumnRoles
    reading: Reading
    tally: Tally

    @abstractmethod
    def fold(
        self,
        rules: RowRules,
        work: Callable[[Blocks], T],
        merge: Callable[[T, T], T],
        *,
        is_small: bool = False,
    ) -> T:
        """Merges what `work` makes of each share of the rows. It raises if any row is refused.

        `is_small` says that the answers of thousands of shares would fit in one process.
        """

    def thinned(self, bits: int) -> Table | None:
        """Only the rows whose `ranks_of` start with this many zeros, if that saves reading time."""
        return None


class BatchedTable(Table):
    """A table that an engine reads in shares, each a stream of Arrow batches."""

    def fold(
        self,
        rules: RowRules,
        work: Callable[[Blocks], T],
        merge: Callable[[T, T], T],
        *,
        is_small: bool = False,
    ) -> T:
        def checked(roles: ColumnRoles, batches: Batches) -> tuple[T, Tally]:
            checker = RowChecker(roles, rules)
            return work(checker.blocks(batches)), checker.tally

        def merged(total: tuple[T, Tally], other: tuple[T, Tally]) -> tuple[T, Tally]:
            total[1].absorb(other[1])
            return merge(total[0], other[0]), total[1]

        answer, self.tally = self._fold_batches(checked, merged, is_small)
        self.tally.raise_if_failed()
        return answer

    @abstractmethod
    def _fold_batches(
        self, work: Callable[[ColumnRoles, Batches], T], merge: Callable[[T, T], T], is_small: bool
    ) -> T:
        """`work` is told the roles of the batches, in which an engine may pack the features."""


def surveyed(table: Table, new: Callable[[], Survey], rules: RowRules) -> Survey:
    """One pass of a survey, which has `add(rows, counts)` and `absorb(other)`."""

    def work(blocks: Blocks) -> Survey:
        survey = new()
        for block in blocks:
            survey.add(block.rows, block.counts)
        return survey

    return table.fold(rules, work, lambda survey, other: survey.absorb(other))
