"""Checks the plain numbers and names that users pass as arguments."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from spark_coreset.errors import CoresetError


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_real(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def as_count(value: Any, name: str, most: int | None = None, *, least: int = 1) -> int:
    if is_whole(value) and least <= int(value) <= (int(value) if most is None else most):
        return int(value)
    span = f"of at least {least:,}" if most is None else f"from {least:,} to the limit of {most:,}"
    raise CoresetError(f"{name} is {value!r:.60}. It must be a whole number {span}.")


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise CoresetError(f"{name} is {short_repr(value)}. Choose from: {', '.join(choices)}.")
    return str(value)


def short_repr(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 120 else f"{text[:80]} … {text[-30:]}"
