"""Spells out a function's `**options` from their one declaration, for readers and for tools."""

from __future__ import annotations

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def with_keywords(options: Iterable[Any]) -> Callable[[Function], Function]:
    """Each option has a name, a default and help. It joins the signature and the `Args`."""
    options = tuple(options)

    def decorate(function: Function) -> Function:
        declared = inspect.signature(function)
        *named, _ = declared.parameters.values()
        kind = inspect.Parameter.KEYWORD_ONLY
        added = [inspect.Parameter(each.name, kind, default=each.default) for each in options]
        signature = declared.replace(parameters=[*named, *added])

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            signature.bind(*arguments, **keywords)
            return function(*arguments, **keywords)

        vars(checked)["__signature__"] = signature
        checked.__doc__ = with_arguments(function.__doc__, options)
        return checked  # type: ignore[return-value]

    return decorate


def with_arguments(docstring: str | None, options: Iterable[Any]) -> str:
    """`docstring`, with each option's help at the end of its `Args`."""
    lines = "".join(
        textwrap.fill(f"{each.name}: {each.help}", 92, subsequent_indent="    ") + "\n"
        for each in options
    )
    return re.sub(
        r"(?m)^Args:\n(?: {4}.*\n)+",
        lambda found: found[0] + textwrap.indent(lines, "    "),
        inspect.cleandoc(docstring or "") + "\n",
    )
