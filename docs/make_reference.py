"""Writes reference/python.md from the docstrings of the public calls.

python docs/make_reference.py                      writes the page
python docs/make_reference.py --missing [WORD]     lists what the docstrings lack

Docstrings are in Google's style. A call names each argument under `Args`, its result under
`Returns` and its errors under `Raises`. One with no arguments may say its result in its first line.
A class's docstring covers its constructor, and names its fields under `Args` or `Attributes`.
MLlib's getters and setters need none, since each param describes itself.
"""

from __future__ import annotations

import argparse
import dataclasses
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pyspark.ml.param import Param

PAGE = Path(__file__).parent / "reference" / "python.md"
MODULES = ("spark_coreset", "spark_coreset.sklearn", "spark_coreset.mlflow", "spark_coreset.paper")

#: Calls that take arguments and check none, so they have no `Raises`.
CANNOT_FAIL = {
    "sklearn.KMedian",
    "Coreset.to_spark",
    "ErrorBudget",
    "SketchSpec.estimated_bytes",
    "paper.KSet.size_for",
    "paper.NestedGrid.cells",
    "paper.NestedGrid.corners",
    "paper.NestedGrid.width",
    "paper.Parameters.offline_chance",
    "paper.Parameters.positive_chance",
    "paper.Parameters.signed_chance",
}
#: All that is shown of each primitive. Their other methods are how a sketch drives them.
PRIMITIVES = {
    "paper.HeavyHitters": ("update", "query"),
    "paper.KSet": ("size_for", "update", "query"),
    "paper.NestedGrid": ("width", "cells", "corners"),
    "paper.SparseCells": ("update", "query"),
}
#: Classes that only other calls make, so their constructors are not shown.
NOT_CONSTRUCTED = {
    "ClusterEvent",
    "Comparison",
    "CoresetError",
    "CoresetWarning",
    "KMedianModel",
    "Solution",
    "Limits",
}

_SECTION = re.compile(
    r"^(Args|Attributes|Returns|Raises|Warns|Example):\n((?:\n* {4}.*\n?)+)", re.M
)
_WIDTH = 100
_INTRO = """\
# Python reference

<!-- Written by docs/make_reference.py from the docstrings. Change those, and run it again. -->

The [guides](../README.md) show these calls at work, and the [glossary](../glossary.md) explains
their words."""


@dataclasses.dataclass(frozen=True)
class Entry:
    """A public function, class, method or property."""

    name: str
    value: Any
    is_result: bool = False  # a class that calls return, and nobody imports

    @property
    def is_property(self) -> bool:
        return isinstance(self.value, property | cached_property)

    @property
    def is_called(self) -> bool:
        return not (self.is_property or self.is_result or self.name in NOT_CONSTRUCTED)

    @cached_property
    def parameters(self) -> list[inspect.Parameter]:
        found = inspect.signature(self.value).parameters.values() if self.is_called else ()
        public = (each for each in found if each.name != "self" and each.name[0] != "_")
        return [each.replace(annotation=each.empty) for each in public]

    @property
    def result(self) -> str:
        """The annotation of what it returns."""
        function = getattr(self.value, "fget", None) or getattr(self.value, "func", self.value)
        return str(getattr(function, "__annotations__", {}).get("return", "None"))

    @property
    def prose(self) -> str:
        return _SECTION.sub("", inspect.getdoc(self.value) or "").strip()

    def section(self, title: str) -> str:
        sections = dict(_SECTION.findall(inspect.getdoc(self.value) or ""))
        return textwrap.dedent(sections.get(title, "")).strip()

    def items(self, title: str) -> dict[str, str]:
        """A section's `name: meaning` lines."""
        lines = re.sub(r"\n +", " ", self.section(title)).splitlines()
        return {name.lstrip("*"): text for name, _, text in (s.partition(": ") for s in lines if s)}

    @cached_property
    def params(self) -> dict[str, str]:
        """An MLlib class's params, each with its own description."""
        if not inspect.isclass(self.value):
            return {}
        found = inspect.getmembers(self.value, lambda member: isinstance(member, Param))
        return {name: param.doc for name, param in found}

    @cached_property
    def members(self) -> list[Entry]:
        """A class's methods and properties, less those of other libraries and of params."""
        if not inspect.isclass(self.value):
            return []
        bases = [base for base in self.value.__mro__ if _is_ours(base)]
        accessors = {verb + p[0].upper() + p[1:] for p in self.params for verb in ("get", "set")}
        # scikit-learn gives each estimator methods such as `set_fit_request`.
        own = (n for base in bases for n in vars(base) if n[0] != "_" and "_request" not in n)
        names = PRIMITIVES.get(self.name) or dict.fromkeys(n for n in own if n not in accessors)
        found = (Entry(f"{self.name}.{name}", getattr(self.value, name, None)) for name in names)
        return [m for m in found if m.is_property or (callable(m.value) and not self.is_result)]


def _is_ours(value: Any) -> bool:
    return inspect.isclass(value) and value.__module__.startswith("spark_coreset")


def entries() -> dict[str, list[Entry]]:
    """What each module exports. The first also gets the records that its calls return."""
    found = {}
    for module in (import_module(name) for name in MODULES if find_spec(name)):
        prefix = f"{module.__name__}.".removeprefix("spark_coreset.")
        found[module.__name__] = [Entry(prefix + n, getattr(module, n)) for n in module.__all__]
    main = found[MODULES[0]]
    for entry in list(main):
        scope = vars(sys.modules[entry.value.__module__])
        for name in re.findall(r"\w+", " ".join(e.result for e in [entry, *entry.members])):
            if _is_ours(scope.get(name)) and all(name != known.name for known in main):
                main.append(Entry(name, scope[name], is_result=True))
    return found


def faults(entry: Entry) -> Iterator[str]:
    """What one docstring lacks."""
    if not entry.prose:
        yield "has no docstring"
    names, described = [each.name for each in entry.parameters], entry.items("Args")
    if absent := [name for name in names if not (described | entry.params).get(name)]:
        yield f"Args lacks {', '.join(absent)}"
    if entry.is_called and (extra := [name for name in described if name not in names]):
        yield f"Args has {', '.join(extra)}, which it does not take"
    if dataclasses.is_dataclass(entry.value) and not entry.is_called:
        fields = [field.name for field in dataclasses.fields(entry.value) if field.name[0] != "_"]
        if absent := [name for name in fields if name not in entry.items("Attributes")]:
            yield f"Attributes lacks {', '.join(absent)}"
    if names and entry.result != "None" and not entry.section("Returns"):
        yield "has no Returns"
    if _can_fail(entry) and not entry.items("Raises"):
        yield "has no Raises"


def _can_fail(entry: Entry) -> bool:
    if not entry.is_called:
        return False
    if not inspect.isclass(entry.value) and re.search(
        r"\n +raise ", inspect.getsource(entry.value)
    ):
        return True
    return bool(entry.parameters) and entry.name not in CANNOT_FAIL


def missing() -> list[str]:
    return [
        f"{each.name}: {fault}"
        for exported in entries().values()
        for entry in exported
        for each in [entry, *entry.members]
        for fault in faults(each)
    ]


def _bullet(text: str) -> str:
    return _wrapped("- " + " ".join(text.split()), "  ")


def _wrapped(text: str, indent: str) -> str:
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent, **options)


def _paragraphs(entry: Entry, level: int) -> Iterator[str]:
    yield f"{'#' * level} {entry.name}"
    if entry.is_called:
        call = f"{entry.name.rpartition('.')[2]}{inspect.Signature(entry.parameters)}"
        result = "" if entry.result == "None" else f" -> {entry.result}"
        yield f"```text\n{_wrapped(call + result, '    ')}\n```"
    yield entry.prose
    meanings = entry.params | entry.items("Args")
    lines = [f"`{p.name}`: {meanings[p.name]}" for p in entry.parameters if p.name in meanings]
    lines += [f"**Returns:** {text}" for text in [entry.section("Returns")] if text]
    for title in ("Raises", "Warns"):
        lines += [f"**{title}** `{name}`: {text}" for name, text in entry.items(title).items()]
    yield "\n".join(map(_bullet, lines))
    if example := entry.section("Example"):
        yield f"```text\n{example}\n```"

    properties = {m.name.rpartition(".")[2]: m.prose for m in entry.members if m.is_property}
    if attributes := entry.items("Attributes") | properties:
        cells = {name: " ".join(t.split()).replace("|", r"\|") for name, t in attributes.items()}
        rows = (f"| `{name}` | {text} |" for name, text in cells.items())
        yield "\n".join(["| Attribute | Meaning |", "|---|---|", *rows])
    for member in entry.members:
        if not member.is_property:
            yield from _paragraphs(member, level + 1)


def page() -> str:
    modules, parts = entries(), [_INTRO]
    for module, exported in modules.items():
        links = (f"[{e.name}](#{e.name.lower().replace('.', '')})" for e in exported)
        parts.append(_wrapped(f"**`{module}`:** {', '.join(links)}", ""))
    for exported in modules.values():
        parts += [paragraph for entry in exported for paragraph in _paragraphs(entry, 2)]
    return "\n\n".join(filter(None, parts)) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--missing", nargs="?", const="", metavar="WORD", help="in lines with WORD")
    word = parser.parse_args().missing
    if word is None:
        PAGE.write_text(page(), encoding="utf-8")
    else:
        sys.exit("\n".join(line for line in missing() if word in line) or None)


if __name__ == "__main__":
    main()
