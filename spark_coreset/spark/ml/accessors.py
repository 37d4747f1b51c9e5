"""Declares MLlib params, with their getters and setters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params

Owner = TypeVar("Owner", bound=Params)


def param(name: str, converter: Any, doc: str) -> Param[Any]:
    return Param(Params._dummy(), name, doc, converter)


def getter(name: str) -> Callable[[Params], Any]:
    def get(self: Params) -> Any:
        return self.getOrDefault(name)

    return get


def setter(name: str) -> Callable[[Owner, Any], Owner]:
    def set_(self: Owner, value: Any) -> Owner:
        return self._set(**{name: value})

    return set_
