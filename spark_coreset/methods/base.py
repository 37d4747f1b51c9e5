"""What a method supplies: its arrays, its update and its query."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spark_coreset.clustering.noise import SamplingNoise, UnknownNoise
from spark_coreset.clustering.origin import Coverage
from spark_coreset.errors import CoresetError, warn
from spark_coreset.methods.layout import Layout
from spark_coreset.primitives.state import StateArray
from spark_coreset.spaces.blur import Blur
from spark_coreset.support.arrays import Floats, Ints, Rows

#: One row a line, as a sketch keeps it: its floats, or the words of its code.
Stored = NDArray[Any]


class Strays(NamedTuple):
    """Deletes of rows that were never inserted: one of them, and an estimate of their number."""

    example: Floats
    estimate: float

    def report(self, *, strict: bool = False) -> None:
        values = [repr(value) for value in self.example.tolist()]
        example = ", ".join(values if len(values) <= 16 else [*values[:16], "…"])
        message = (
            f"About {self.estimate:,.0f} row(s) were deleted but never inserted, such as "
            f"[{example}]. A batch may have been applied twice, or a scaler refitted between a "
            "row's insert and its delete. Fix the feed. Then sketch the table again, or mend a "
            "store with `verify --repair`."
        )
        if strict:
            raise CoresetError(message)
        warn(f"{message} They are left out of the coreset.")


class Summary(NamedTuple):
    """A query's result. `noise` is None when the points are the table itself.

    The points are in the user's units. `blur` is set if they were decoded from a row code.
    """

    points: Rows
    weights: Floats
    noise: SamplingNoise | UnknownNoise | None = None
    strays: Strays | None = None
    blur: Blur | None = None
    counts: Ints | None = None  # the points' own, if they were sampled
    coverage: Coverage | None = None


class Listing(NamedTuple):
    """The net rows that can be read, whatever their signs. `whole` says that there are no more."""

    rows: Floats
    counts: Ints
    chances: Floats  # of being listed, so that Σ |count| / chance estimates the total
    whole: bool


def find_strays(points: Rows, weights: np.ndarray) -> Strays | None:
    """Sums up the points of negative weight, if there are any."""
    negative = weights < 0
    if not negative.any():
        return None
    return Strays(points[weights.argmin()].astype(np.float64), -float(weights[negative].sum()))


class Method(ABC):
    """The tables of one sketch. The static parts answer for a layout without building any."""

    #: The whole state, in the order in which the format numbers it.
    arrays: list[StateArray]

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def update(self, rows: Stored, counts: Ints) -> None:
        """Adds stored rows. It must be linear in `counts`, and must not refuse anything."""

    @abstractmethod
    def query(self, count: int) -> Summary:
        """Summarises a table of `count` net rows, leaving the state as it is."""

    @abstractmethod
    def recover(self) -> tuple[Stored, Ints] | None:
        """The net rows and their counts, at least whenever they number `plain_rows` or fewer."""

    def listing(self) -> Listing:
        """As many net rows as can be read, leaving the state as it is."""
        found = self.recover()
        rows, counts = found or (np.empty((0, self.layout.dim)), np.empty(0, np.int64))
        return Listing(rows.astype(np.float64), counts, np.ones(len(rows)), found is not None)

    @staticmethod
    @abstractmethod
    def plain_rows(layout: Layout) -> int:
        """A table of up to this many distinct rows is stored and returned as it is."""

    @staticmethod
    @abstractmethod
    def estimated_bytes(layout: Layout, rows: int) -> int:
        """Roughly the memory that the tables take for this many distinct rows."""

    @staticmethod  # noqa: B027
    def check_layout(layout: Layout) -> None:
        """Raises a `CoresetError` if the method cannot work with this layout."""

    @staticmethod  # noqa: B027
    def check_rows(layout: Layout, rows: Rows) -> None:
        """Raises a `CoresetError` if the method cannot take these finite rows."""
