"""Clusters' names. Until somebody renames it, the nth cluster to be named is "cn"."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from spark_coreset.errors import CoresetError
from spark_coreset.support.arguments import is_whole

#: What stands for the label −1 in a table of clusters.
OUTLIERS = "(outliers)"
MAX_NAME_LENGTH = 100
_DEFAULT = re.compile(r"c(0|[1-9][0-9]*)")


def default_name(serial: int) -> str:
    return f"c{serial}"


def default_names(k: int) -> tuple[str, ...]:
    return tuple(map(default_name, range(k)))


def lent_names(known: Sequence[str], continues: Iterable[int]) -> tuple[str, ...]:
    """For clusters that no store will keep: each has the name of the one that it continues."""

    def new(number: int) -> str:
        name = f"new {number}"
        while name in known:
            name += "_"
        return name

    return tuple(known[old] if old >= 0 else new(number) for number, old in enumerate(continues))


def is_default(name: str) -> bool:
    return bool(_DEFAULT.fullmatch(name))


def is_name(name: object) -> bool:
    """Terminals, CSV files and pages must all be able to show it on one line."""
    if not isinstance(name, str) or name != name.strip() or name == OUTLIERS:
        return False
    return 0 < len(name) <= MAX_NAME_LENGTH and not _UNPRINTABLE.search(name)


_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def renamed(names: Mapping[str, str], changes: Any, shown: Collection[str]) -> dict[str, str]:
    """`names` maps each cluster's first name to its present one. `changes` may use either.

    The changes happen at once, so two clusters can swap. An error lists the names in `shown`.
    """
    if not isinstance(changes, Mapping):
        raise CoresetError(f'names is {changes!r:.60}. Pass a dict, such as {{"c2": "Families"}}.')
    firsts = {**{first: first for first in names}, **{now: first for first, now in names.items()}}
    result = dict(names)
    for old, new in changes.items():
        if old not in firsts:
            hint = " A number is only a position, so give the name." if is_whole(old) else ""
            raise CoresetError(
                f"No cluster is named {old!r:.120}. The names are {list(shown)!s:.600}.{hint}"
            )
        if not is_name(new):
            raise CoresetError(
                f"{new!r:.120} cannot name a cluster. Give text of 1 to {MAX_NAME_LENGTH} "
                "characters, on one line and with no space at either end."
            )
        if is_default(new) and new != firsts[old]:
            raise CoresetError(f"Names such as {new!r} are kept for new clusters. Choose another.")
        result[firsts[old]] = new
    holders: dict[str, str] = {}
    for first, name in result.items():
        if holders.setdefault(name, first) != first:
            raise CoresetError(
                f"Both {holders[name]} and {first} would be named {name!r}. Choose another name, "
                "or rename both. A cluster that is gone keeps its name too, for the trend."
            )
    return result
