"""Writes down the public interface: `python -m tests.golden.make_interface NUMBER`.

Run it once for each release, at that release's commit. The file is never written again.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import sys
from pathlib import Path

import typer.main

import spark_coreset
from spark_coreset.cli.app import app

#: Classes that are not exported, but that public calls return.
RESULTS = ("Clustering", "KMedianSummary", "Update", "Verification", "Version")
OPERATORS = {f"__{name}__" for name in "add radd iadd sub isub neg eq len call copy".split()}  # noqa: SIM905


def arguments(function):
    """Each argument as [name, kind, default], where a default is its repr or None."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def members(kind):
    """What a class offers, less what it only inherits from other libraries."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("spark_coreset")]
    names = {name for base in ours for name in vars(base) if name[0] != "_" or name in OPERATORS}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"}
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    return {name: arguments(it) if inspect.isroutine(it) else None for name, it in found.items()}


def python_interface():
    exported = {name: getattr(spark_coreset, name) for name in spark_coreset.__all__}
    for part in ("paper", "sklearn", "mlflow"):
        module = importlib.import_module(f"spark_coreset.{part}")
        exported |= {f"{part}.{name}": getattr(module, name) for name in module.__all__}
    calls = {}
    for name, value in exported.items():
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        # A model comes only from `fit` or `load`.
        calls[name] = None if is_error or name == "KMedianModel" else arguments(value)
        if inspect.isclass(value):
            calls |= {f"{name}.{member}": shape for member, shape in members(value).items()}
    modules = [module for name, module in sys.modules.items() if name.startswith("spark_coreset.")]
    for name in RESULTS:
        kind = next(vars(module)[name] for module in modules if name in vars(module))
        calls |= {f"{name}.{field.name}": None for field in dataclasses.fields(kind)}
    return calls


def command_line():
    """Each command's arguments in order, and each flag's spellings, default and choices."""

    def described(parameter):
        default = parameter.default
        is_choice = isinstance(default, enum.Enum)
        return {
            "names": [*parameter.opts, *parameter.secondary_opts],
            "default": str(default.value if is_choice else default),
            "required": parameter.required,
            "takes a value": not getattr(parameter, "is_flag", False),
            "choices": [choice.value for choice in type(default)] if is_choice else [],
        }

    group = typer.main.get_command(app)
    commands = {"": group, **group.commands}
    return {name: list(map(described, command.params)) for name, command in commands.items()}


def as_lines(entries):
    return ",\n".join(f"  {json.dumps(name)}: {json.dumps(it)}" for name, it in entries.items())


if __name__ == "__main__":
    parts = {"python": python_interface(), "commands": command_line()}
    text = ",\n".join(f' "{name}": {{\n{as_lines(part)}\n }}' for name, part in parts.items())
    Path(__file__).with_name(f"interface-{sys.argv[1]}.json").write_text(f"{{\n{text}\n}}\n")
