"""Compares and prints column names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby

from spark_coreset.errors import CoresetError

_NAMES_SHOWN = 20


def fold(name: str) -> str:
    """Equal for names that differ only in letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(brief, names[:_NAMES_SHOWN]))
    hidden = len(names) - _NAMES_SHOWN
    return f"{shown} and {hidden:,} more" if hidden > 0 else shown


def brief(text: str) -> str:
    """`text` in quotes, short enough for a message."""
    return repr(text if len(text) <= 60 else f"{text[:27]}...{text[-30:]}")


def positions_of(wanted: Sequence[str], names: Sequence[str], source: str) -> list[int]:
    """Where each wanted name stands in `names`. An exact match beats a folded one."""
    folded: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        folded.setdefault(fold(name), []).append(position)
    positions = []
    for name in wanted:
        similar = folded.get(fold(name), [])
        matches = [position for position in similar if names[position] == name] or similar
        if not matches:
            raise CoresetError(
                f"{source} has no column {brief(name)}. Its columns are {listed(names)}. "
                "Check --columns, --op-col and --weight-col against them."
            )
        if len(matches) > 1:
            raise CoresetError(
                f"{source} has {len(matches)} columns named {brief(name)}. Rename one of them, or "
                "leave them out with --columns."
            )
        positions.append(matches[0])
    return positions


def list_labels(name: str, length: int) -> tuple[str, ...]:
    """What a spec calls the items of a list column."""
    return tuple(f"{name}[{index}]" for index in range(length))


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
