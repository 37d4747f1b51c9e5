"""Makes a `SketchSpec` from flags, or checks that they agree with a stored one."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from spark_coreset.cli.arguments.flags import Clusters, SpecFlags, flag_of
from spark_coreset.cli.console import note, showing
from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    from spark_coreset.engines.table import InputTable
    from spark_coreset.sketches.spec import SketchSpec

_SCALES_SHOWN = 8


def spec_for(
    table: InputTable, k: Clusters, flags: SpecFlags, stored: SketchSpec | None = None
) -> SketchSpec:
    """`make_spec`, with a pass over the table for whatever a new sketch has to measure."""
    from spark_coreset.tables.places import hint_at_places

    labels = table.choice.labels
    spec, proposal = make_spec(labels, k, flags, stored), flags.proposal(k)
    if stored is not None:
        return spec
    if flags.metric is None and not proposal.wishes:
        hint_at_places(labels)
    if flags.dtype is None and spec.dtype != "float64":
        note(
            f"Rows are kept as {spec.dtype} codes. To keep them as they are, pass --dtype float32."
        )
    with showing("Measuring", table):
        spec = proposal.measured(table, spec).spec(len(labels), labels)
    if spec.prepare:
        table.keep(spec.prepare.names)
    if proposal.scale_kind:
        units = list(zip(labels, spec.scale or (), strict=True))
        shown = ", ".join(f"{name} {unit:.4g}" for name, unit in units[:_SCALES_SHOWN])
        more = " and so on" if len(units) > _SCALES_SHOWN else ""
        note(f"Distances count in {proposal.scale_kind} units, which are: {shown}{more}.")
    if flags.compact and spec.min_rows:
        finest = f" and --resolution {spec.resolution:g}" if spec.resolution else ""
        note(f"The compact sketch has --min-rows {spec.min_rows}{finest}.")
    return spec


def make_spec(
    labels: tuple[str, ...], k: Clusters, flags: SpecFlags, stored: SketchSpec | None = None
) -> SketchSpec:
    """A new spec, not yet measured, or `stored` once the flags and columns are seen to agree."""
    if stored is not None:
        _require_agreement(stored, len(labels), k, flags)
        return stored
    if k is None and flags.max_k is None:
        raise CoresetError("A new sketch needs --k, the largest number of clusters to ask for.")
    return flags.proposal(k).spec(len(labels), labels)


def _require_agreement(stored: SketchSpec, dim: int, k: Clusters, flags: SpecFlags) -> None:
    from spark_coreset.sketches.spec import space_of

    proposal, k = flags.proposal(k), flags.max_k or k
    space_of(stored).metric(flags.metric)
    cure = "Leave the flag out, add --rebuild with the whole table, or start a new store."
    if dim != stored.dim:
        raise CoresetError(
            f"The input has {dim} feature values a row, and the stored sketch has "
            f"{stored.dim}. Name the same features with --columns, or start a new store."
        )
    if isinstance(k, int) and k > stored.k:
        raise CoresetError(
            f"{'--max-k' if flags.max_k else '--k'} {k} is above the {stored.k} that the stored "
            f"sketch was sized for. Ask for at most {stored.k}, add --rebuild with the whole "
            "table, or start a new store."
        )
    if proposal.scale_kind and stored.scale is None:
        raise CoresetError(f"--scale is {flags.scale}, but the stored sketch has no scale. {cure}")
    if proposal.wishes and (found := proposal.wishes.unmet_by(stored.prepare)):
        raise CoresetError(
            f"The stored sketch differs from what is to be prepared: {found}. {cure}"
        )
    asked = replace(stored, **proposal.given())
    for name in proposal.given():
        if getattr(asked, name) != getattr(stored, name):
            raise CoresetError(
                f"{flag_of(name)} is {getattr(asked, name)}, but the stored sketch has "
                f"{name} {getattr(stored, name)}. {cure}"
            )
