"""Checks the plain numbers that users pass as arguments."""

from __future__ import annotations

from numbers import Integral
from typing import Any

from spark_coreset.errors import CoresetError


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def as_count(value: Any, name: str, most: int | None = None, *, least: int = 1) -> int:
    if is_whole(value) and least <= int(value) <= (int(value) if most is None else most):
        return int(value)
    span = f"of at least {least:,}" if most is None else f"from {least:,} to the limit of {most:,}"
    raise CoresetError(f"{name} is {value!r:.60}. It must be a whole number {span}.")
