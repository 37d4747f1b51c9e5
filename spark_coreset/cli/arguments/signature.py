"""Lets commands share flags, which typer alone would make each of them spell out."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Any

from typer.core import TyperCommand


class GroupedCommand(TyperCommand):
    """Lists flags under their headings. typer does so only with rich, which is slow to load."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or usual
                groups.setdefault(heading, []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of each dataclass parameter in place of that parameter.

    A field that two groups have is one flag, whose value both get.
    """
    declared = signature(command, eval_str=True).parameters
    groups: dict[str, Any] = {
        name: parameter.annotation
        for name, parameter in declared.items()
        if dataclasses.is_dataclass(parameter.annotation)
    }
    flat: dict[str, Parameter] = {}
    for name, parameter in declared.items():
        flat.update(signature(groups[name]).parameters if name in groups else {name: parameter})

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            fields = dataclasses.fields(group)
            values[name] = group(**{field.name: values[field.name] for field in fields})
        command(**{name: values[name] for name in declared})

    shown = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in flat.values()]
    run.__dict__["__signature__"] = Signature(shown)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return run


def given_flags(context: Any) -> set[str]:
    """The parameters that the command line or a config file gave, even at their defaults."""
    return {name for name in context.params if context.get_parameter_source(name).name != "DEFAULT"}
