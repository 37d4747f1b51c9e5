"""The `inspect` command."""

from __future__ import annotations

import dataclasses
from typing import Any

from spark_coreset.cli.arguments.flags import Json, SketchLocation
from spark_coreset.cli.console import print_json, print_line, print_table
from spark_coreset.cli.inputs.stored import describe, open_sketch
from spark_coreset.support.sealed import digest

_VERSIONS_SHOWN = 10


def inspect(source: SketchLocation, as_json: Json = False) -> None:
    """Show a sketch's spec, row count and size, and a store's history."""
    from spark_coreset.tables.names import collapse_labels, listed

    sketch, store = open_sketch(source)
    data = sketch.to_bytes()
    facts = {**describe(sketch), "bytes": len(data), "sha256": digest(data)}
    if store is not None:
        reading = store._reading
        read_as = {"op_column": reading.op, "weight_column": reading.weight or None}
        facts["reading"] = read_as | {"missing_values": list(reading.marks) or None}
        facts["history"] = [dataclasses.asdict(version) for version in store.history()]
    if as_json:
        print_json(facts)
        return

    lines = {"rows": f"{sketch.count:,}", **facts["spec"]}
    lines["columns"] = sketch.spec.columns and listed(collapse_labels(sketch.spec.columns))
    lines |= {name.partition("_")[0]: it for name, it in facts.get("reading", {}).items() if it}
    lines |= {"bytes": f"{len(data):,}", "sha256": facts["sha256"]}
    for name, value in lines.items():
        print_line(f"{name:<12}{'-' if value is None else value}")
    if store is not None:
        print_line()
        _print_history(facts["history"])


def _print_history(history: list[dict[str, Any]]) -> None:
    print_table(
        ["version" if name == "number" else name for name in history[0]],
        (
            ["-" if value is None else str(value) for value in version.values()]
            for version in history[-_VERSIONS_SHOWN:]
        ),
    )
    if len(history) > _VERSIONS_SHOWN:
        print_line(f"and {len(history) - _VERSIONS_SHOWN:,} older version(s): see --json.")
