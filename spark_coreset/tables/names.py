"""Matches and prints column names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby

from spark_coreset.errors import CoresetError, MissingColumnError

_NAMES_SHOWN = 20
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|key|uuid|zip|zipcode|postcode|phone))$|[a-z](Id|ID)$|^id_")


def fold(name: str) -> str:
    """Equal for names that differ only in letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.search(name))


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(brief, names[:_NAMES_SHOWN]))
    hidden = len(names) - _NAMES_SHOWN
    return f"{shown} and {hidden:,} more" if hidden > 0 else shown


def brief(text: str) -> str:
    """`text` in quotes, short enough for a message."""
    return repr(text if len(text) <= 60 else f"{text[:27]}...{text[-30:]}")


#: Ways to spell a name, strictest first. The first that finds a column decides.
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.lower, str.casefold, fold)


class Names:
    """A table's column names, and the one rule for finding a name among them."""

    def __init__(self, labels: Iterable[object], table: str = "The table") -> None:
        self.labels, self.table = tuple(map(str, labels)), table
        self._indexes: dict[Callable[[str], str], dict[str, list[int]]] = {}

    def matches(self, name: str) -> list[int]:
        if not isinstance(name, str):
            raise CoresetError(f"{name!r:.60} is not a column name. Pass names as strings.")
        for spell in _SPELLINGS:
            if spell not in self._indexes:
                index: dict[str, list[int]] = {}
                for position, label in enumerate(self.labels):
                    index.setdefault(spell(label), []).append(position)
                self._indexes[spell] = index
            if found := self._indexes[spell].get(spell(name)):
                return found
        is_quoted = len(name) > 2 and name[0] == name[-1] == "`"  # as in Spark's SQL
        return self.matches(name[1:-1].replace("``", "`")) if is_quoted else []

    def position(self, name: str) -> int:
        found = self.matches(name)
        if not found:
            raise MissingColumnError(
                f"{self.table} has no column {brief(name)}. Its columns are "
                f"{listed(self.labels)}. Check the name, or rename the column."
            )
        if len(found) > 1:
            raise CoresetError(
                f"{self.table} has {len(found)} columns named {brief(name)}. Rename or drop one."
            )
        return found[0]

    def __contains__(self, name: str) -> bool:
        return bool(self.matches(name))

    def knows(self, names: Sequence[str]) -> bool:
        """Whether any of `names` is here, or a list column that they label."""
        return any(name in self for name in (*names, *collapse_labels(names)))

    def order_of(self, known: Sequence[str] | None) -> list[int] | None:
        """Where each of `known` stands here, if these are the same columns in any order."""
        found = [self.matches(name) for name in known or ()]
        order = [positions[0] for positions in found if len(positions) == 1]
        return order if len(found) == len(set(order)) == len(self.labels) else None


def in_order_of(known: Sequence[str] | None, given: Sequence[str]) -> tuple[str, ...]:
    """`given` in the order of `known`, if they are the same columns. Otherwise as it is."""
    return tuple(given[at] for at in Names(given).order_of(known) or range(len(given)))


def unused_name(name: str, taken: Sequence[str]) -> str:
    """`name`, with underscores added until it matches none of `taken`."""
    names = Names(taken)
    while name in names:
        name += "_"
    return name


def list_labels(name: str, length: int) -> tuple[str, ...]:
    """What a spec calls the items of a list column."""
    return tuple(f"{name}[{index}]" for index in range(length))


def value_labels(features: Sequence[str], widths: Sequence[int | None]) -> tuple[str, ...]:
    """One name for each value of a row. A width of None stands for a plain number."""
    pairs = zip(features, widths, strict=True)
    groups = ((name,) if width is None else list_labels(name, width) for name, width in pairs)
    return tuple(label for group in groups for label in group)


def collapse_labels(labels: Sequence[str]) -> tuple[str, ...]:
    """The columns behind a spec's labels: the inverse of `list_labels`."""
    names: list[str] = []
    for name, group in groupby(labels, lambda label: re.sub(r"\[\d+\]$", "", label)):
        run = tuple(group)
        names += [name] if run == list_labels(name, len(run)) else run
    return tuple(names)


def made_up_names(count: int) -> tuple[str, ...]:
    """For a file that names no columns."""
    return tuple(f"x{index}" for index in range(count))


def column_names(columns: Sequence[str] | None, dim: int) -> tuple[str, ...]:
    return made_up_names(dim) if columns is None else tuple(columns)
