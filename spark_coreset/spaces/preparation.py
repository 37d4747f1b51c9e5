"""How each raw column counts in a distance. It is measured once, and then frozen in the spec."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from spark_coreset.errors import CoresetError
from spark_coreset.support.arguments import is_real, short_repr
from spark_coreset.support.limits import MAX_MAGNITUDE

KINDS = ("number", "log", "time", "category")
#: What rare and unseen levels are called when they come back.
OTHER = "(other)"
MOST_LEVELS = 50
_LARGEST_WEIGHT = 1e6


@dataclass(frozen=True)
class PreparedColumn:
    """One column. A number x counts as `weight` × (f(x) − f(`median`)) ÷ `spread`.

    Attributes:
        name: The column's name.
        kind: "number" or "time", where f(x) = x; "log", where f(x) = ±ln(1 + |x| ÷ `knee`); or
            "category", where two rows that differ are `weight` apart. A time is in seconds.
        weight: With 0, the column only describes the clusters.
        median: What a gap counts as.
        spread: The standard deviation of f(x), wild values aside.
        knee: The logarithm is linear below about this.
        levels: A category's levels. For other kinds, the words that stand for a gap.
        day_first: Whether 03/04/2020 is in April, if the column has such dates.
        gaps: The share of the rows that had a gap when the column was measured.
        others: The share that then had none of the `levels`.
    """

    name: str
    kind: str
    weight: float = 1.0
    median: float = 0.0
    spread: float = 1.0
    knee: float = 1.0
    levels: tuple[str, ...] = ()
    day_first: bool | None = None
    gaps: float = 0.0
    others: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in KINDS or not isinstance(self.name, str):
            raise self._wrong("kind", f"one of {KINDS}")
        least, most = 1 / MAX_MAGNITUDE, MAX_MAGNITUDE
        ranges = {"weight": (0, _LARGEST_WEIGHT), "median": (-most, most), "spread": (least, most)}
        for name, (low, high) in (ranges | {"knee": (least, most), "gaps": (0, 1)}).items():
            if not (is_real(value := getattr(self, name)) and low <= value <= high):
                raise self._wrong(name, f"a number from {low:g} to {high:g}")
            object.__setattr__(self, name, float(value) + 0.0)
        if not (is_real(self.others) and self.day_first in (None, True, False)):
            raise self._wrong("others", "a share")
        levels = tuple(self.levels)
        if {*map(type, levels)} - {str} or not len({*levels}) == len(levels) <= MOST_LEVELS:
            raise self._wrong("levels", f"at most {MOST_LEVELS} different strings")
        object.__setattr__(self, "levels", levels)

    @property
    def is_category(self) -> bool:
        return self.kind == "category"

    @property
    def width(self) -> int:
        """Its columns in a spread row. A category has its levels, then "other", then the gap."""
        return len(self.levels) + 2 if self.is_category else 1

    def __str__(self) -> str:
        words = [self.kind]
        if self.is_category:
            words = [f"category of {len(self.levels)}"]
        if self.weight != 1:
            words.append(f"weight {self.weight:g}")
        return f"{self.name} ({', '.join(words)})"

    def _wrong(self, field: str, rule: str) -> CoresetError:
        found = short_repr(getattr(self, field))
        return CoresetError(f"The {field} of column {self.name!r} is {found}. It must be {rule}.")


@dataclass(frozen=True, repr=False)
class Preparation:
    """What `propose_spec(prepare=...)` chose and measured.

    Attributes:
        columns: For each, its `name`, `kind` and `weight`, and its `spread` or its `levels`.
    """

    columns: tuple[PreparedColumn, ...]

    def __post_init__(self) -> None:
        if not any(column.weight for column in self.columns):
            raise CoresetError(
                "Every column has the weight 0, so all rows would be alike. Give one a weight."
            )

    @staticmethod
    def of(value: Any) -> Preparation | None:
        """From what `to_list` gave. None and a preparation stay as they are."""
        if value is None or isinstance(value, Preparation):
            return value
        if isinstance(value, str | Mapping):
            raise CoresetError(
                f"prepare is {short_repr(value)}, which has to be measured on a table. Pass it to "
                "propose_spec(table, k, prepare=...)."
            )
        try:
            return Preparation(tuple(PreparedColumn(**column) for column in value))
        except TypeError as error:
            raise CoresetError(f"prepare is not what propose_spec makes: {error}.") from None

    def to_list(self) -> list[dict[str, Any]]:
        """Ready for JSON, with only the fields that are not at their defaults."""
        usual = {field.name: field.default for field in fields(PreparedColumn)}
        return [
            {name: value for name, value in asdict(column).items() if value != usual[name]}
            for column in self.columns
        ]

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that were kept, in order."""
        return tuple(column.name for column in self.columns)

    @property
    def kinds(self) -> dict[str, str]:
        """Each column's kind, by its name."""
        return {column.name: column.kind for column in self.columns}

    def __repr__(self) -> str:
        return f"<{', '.join(map(str, self.columns))}>"


def unreadable(name: str, kind: object) -> CoresetError:
    return CoresetError(
        f"Column {name!r} holds {kind}, and prepare takes only numbers, times, text and booleans. "
        "Give each of its values a column, or leave it out."
    )
