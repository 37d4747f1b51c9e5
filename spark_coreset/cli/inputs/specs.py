"""Makes a `SketchSpec` from flags, or checks that they agree with a stored one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from spark_coreset.cli.arguments.flags import Clusters, SpecFlags
from spark_coreset.cli.console import note, progress_bar
from spark_coreset.errors import CoresetError
from spark_coreset.support.limits import AUTO_MAX_K

if TYPE_CHECKING:
    from spark_coreset.engines.table import Table
    from spark_coreset.sketches.spec import SketchSpec

_SCALES_SHOWN = 8


def spec_for(
    table: Table, k: Clusters, flags: SpecFlags, stored: SketchSpec | None = None
) -> SketchSpec:
    """`make_spec`, with a pass over the table if a new sketch's scale is to be measured."""
    from spark_coreset.sketches.spec import rules_of
    from spark_coreset.spark.propose import measure_scale
    from spark_coreset.tables.places import hint_at_places

    labels = table.choice.labels
    spec = make_spec(labels, k, flags, stored)
    if stored is None and flags.metric is None:
        hint_at_places(labels)
    if stored is None and flags.dtype is None and spec.dtype != "float64":
        note(
            f"Rows are kept as {spec.dtype} codes. To keep them as they are, pass --dtype float32."
        )
    if stored is not None or flags.scale_kind is None:
        return spec
    with progress_bar("Measuring the scale") as advance:
        fold = partial(table.fold, progress=advance)
        scale = measure_scale(fold, flags.scale_kind, table.choice.roles, rules_of(spec))
    shown = ", ".join(
        f"{name} {unit:.4g}" for name, unit in zip(labels, scale[:_SCALES_SHOWN], strict=False)
    )
    more = " and so on" * (len(labels) > _SCALES_SHOWN)
    note(f"Distances count in {flags.scale_kind} units, which are: {shown}{more}.")
    return replace(spec, scale=scale)


def make_spec(
    labels: tuple[str, ...], k: Clusters, flags: SpecFlags, stored: SketchSpec | None = None
) -> SketchSpec:
    """A new spec, or `stored` once the flags and the columns are seen to agree with it.

    Until it is measured, a new spec's scale is all ones.
    """
    from spark_coreset.sketches.defaults import dtype_for
    from spark_coreset.sketches.spec import SketchSpec, space_of

    if isinstance(k, int) and k > (flags.max_k or k):
        raise CoresetError(f"--k {k} is above --max-k {flags.max_k}. Raise that, or leave it out.")
    if stored is not None:
        space_of(stored).metric(flags.metric)
        _require_agreement(stored, len(labels), flags.max_k or k, flags)
        return stored
    if k is None and flags.max_k is None:
        raise CoresetError("A new sketch needs --k, the largest number of clusters to ask for.")
    given = flags.given()
    if flags.scale_kind:
        given["scale"] = 1
    space = given.get("space", "euclidean")
    given.setdefault("dtype", dtype_for(space, len(labels), medoids=flags.medoids))
    most = flags.max_k or (AUTO_MAX_K if k == "auto" else k)
    return SketchSpec(dim=len(labels), k=most, columns=labels, **given)


def _require_agreement(stored: SketchSpec, dim: int, k: Clusters, flags: SpecFlags) -> None:
    cure = "Leave the flag out, or start a new store."
    if dim != stored.dim:
        raise CoresetError(
            f"The input has {dim} feature values a row, and the stored sketch has "
            f"{stored.dim}. Name the same features with --columns, or start a new store."
        )
    if isinstance(k, int) and k > stored.k:
        raise CoresetError(
            f"{'--max-k' if flags.max_k else '--k'} {k} is above the {stored.k} that the stored "
            f"sketch was sized for. Ask for at most {stored.k}, or start a new store."
        )
    if flags.scale_kind and stored.scale is None:
        raise CoresetError(f"--scale is {flags.scale}, but the stored sketch has no scale. {cure}")
    asked = replace(stored, **flags.given())
    for name in flags.given():
        if getattr(asked, name) != getattr(stored, name):
            raise CoresetError(
                f"--{name.replace('_', '-')} is {getattr(asked, name)}, but the stored sketch has "
                f"{name} {getattr(stored, name)}. {cure}"
            )
