"""A computation on one row, as named values in layers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence

PREFIX = "_kmedian_"
_NAME = re.compile(rf"{PREFIX}\w+")
#: Engines parse a chain of terms by recursion, and Trino takes at most 127 arguments.
_LONGEST_CHAIN = 32


class Steps:
    """Each layer's values use only the table's columns and the values of earlier layers."""

    def __init__(self) -> None:
        self.layers: list[dict[str, str]] = []
        self._depths: dict[str, int] = {}

    def let(self, name: str, sql: str) -> str:
        """Names a value, so that it is written and computed once."""
        depth = 1 + max((self._depths.get(used, -1) for used in _NAME.findall(sql)), default=-1)
        if depth == len(self.layers):
            self.layers.append({})
        self.layers[depth][PREFIX + name], self._depths[PREFIX + name] = sql, depth
        return PREFIX + name

    def carried(self, depth: int, results: Iterable[str]) -> list[str]:
        """The earlier values that a layer must pass on, to later layers or to the `results`."""
        later = [sql for layer in self.layers[depth + 1 :] for sql in layer.values()]
        used = {*_NAME.findall(" ".join([*later, *results]))}
        return [name for name, at in self._depths.items() if at < depth and name in used]

    @property
    def names(self) -> list[str]:
        return list(self._depths)


def backticked(name: str) -> str:
    """The name as Spark's SQL, which takes it as nothing but a name."""
    return "`" + name.replace("`", "``") + "`"


def double(value: float) -> str:
    """With an exponent, since most engines take 0.1 for a decimal."""
    text = repr(float(value) + 0.0)
    return text if "e" in text else f"{text}e0"


def minus(sql: str, value: float) -> str:
    return f"({sql} {'+' if value < 0 else '-'} {double(abs(value))})"


def case(branches: Sequence[tuple[str, object]], otherwise: object = None, of: str = "") -> str:
    """The result of the first condition that holds, or of the first value that `of` equals."""
    if not branches:
        return "NULL" if otherwise is None else str(otherwise)
    words = ["CASE", of, *(f"WHEN {when} THEN {then}" for when, then in branches)]
    return " ".join(filter(None, [*words, "" if otherwise is None else f"ELSE {otherwise}", "END"]))


def joined(operator: str, terms: Sequence[str]) -> str:
    return _nested(terms, lambda some: f"({f' {operator} '.join(some)})")


def extreme(function: str, terms: Sequence[str]) -> str:
    """`function` is LEAST or GREATEST."""
    return _nested(terms, lambda some: f"{function}({', '.join(some)})")


def _nested(terms: Sequence[str], combine: Callable[[Sequence[str]], str]) -> str:
    if len(terms) == 1:
        return terms[0]
    if len(terms) <= _LONGEST_CHAIN:
        return combine(terms)
    starts = range(0, len(terms), _LONGEST_CHAIN)
    return _nested([_nested(terms[at : at + _LONGEST_CHAIN], combine) for at in starts], combine)
