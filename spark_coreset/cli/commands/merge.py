"""The `merge` command."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from spark_coreset.cli.arguments.flags import Json, Overwrite, SketchOutput
from spark_coreset.cli.inputs.stored import open_sketch, save_sketch
from spark_coreset.cli.output.paths import check_writable
from spark_coreset.errors import CoresetError, warn

if TYPE_CHECKING:
    from spark_coreset.sketches.spec import SketchSpec


def merge(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", show_default=False, help="Sketches to add.")
    ],
    output: SketchOutput,
    minus: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", show_default=False, help="A sketch to subtract. Repeatable."),
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Add and subtract sketches that were built with the same flags."""
    check_writable(output, overwrite=overwrite)
    if repeated := sorted({name for name in files if files.count(name) > 1}):
        warn(f"{repeated[0]} is listed more than once, so its rows count more than once.")
    total, _ = open_sketch(files[0])
    for position, name in enumerate([*files[1:], *(minus or [])], start=1):
        term, _ = open_sketch(name)
        try:
            _require_same_columns(total.spec, term.spec)
            _require_same_units(total.spec, term.spec)
            total.spec.require_same(term.spec)
        except CoresetError as error:
            raise CoresetError(f"{files[0]} and {name}: {error}") from None
        if position < len(files):
            total += term
        else:
            total -= term
    save_sketch(total, output, {}, overwrite=overwrite, as_json=as_json)


def _require_same_columns(first: SketchSpec, other: SketchSpec) -> None:
    """Rows are hashed in column order, so a finished sketch cannot be reordered."""
    from spark_coreset.tables.names import Names

    if first.columns is None or other.columns is None or first.columns == other.columns:
        return
    if Names(other.columns).order_of(first.columns):
        raise CoresetError(
            "The sketches have the same columns in another order or letter case "
            f"({list(first.columns)} and {list(other.columns)}). Sketch the second table again "
            f"with --columns {','.join(first.columns)}"
        )


def _require_same_units(first: SketchSpec, other: SketchSpec) -> None:
    """`--scale standard` and fractional weights give each table units of its own."""
    flags = []
    if first.scale and other.scale and first.scale != other.scale:
        flags.append(f"--scale {','.join(map(repr, first.scale))}")
    if first.weight_unit != other.weight_unit:
        flags.append(f"--weight-unit {min(first.weight_unit, other.weight_unit)!r}")
    if first.prepare and first.prepare != other.prepare:
        flags.append("--prepare FILE, where FILE is the first sketch")
    if flags and first.dim == other.dim:
        raise CoresetError(
            f"The sketches were made in different units. Sketch every table with {' '.join(flags)}"
        )
