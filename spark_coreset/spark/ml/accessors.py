"""Declares MLlib params, with their getters and setters."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params

Owner = TypeVar("Owner", bound=Params)


def param(name: str, converter: Any, doc: str) -> Param[Any]:
    return Param(Params._dummy(), name, doc, converter)


def camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.title() for word in rest)


def add_accessors(owner: type, make: Callable[[str], Any], names: Iterable[str]) -> None:
    """Gives a class the `getter` or the `setter` of each of these params."""
    verb = "get" if make is getter else "set"
    for name in names:
        setattr(owner, verb + name[0].upper() + name[1:], make(name))


def getter(name: str) -> Callable[[Params], Any]:
    def get(self: Params) -> Any:
        return self.getOrDefault(name)

    return get


def setter(name: str) -> Callable[[Owner, Any], Owner]:
    def set_(self: Owner, value: Any) -> Owner:
        return self._set(**{name: value})

    return set_
