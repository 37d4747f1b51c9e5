"""What `--rebuild` makes of a store's spec: the flags that are given, over the store's own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from spark_coreset.cli.arguments.flags import Clusters, SpecFlags
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.spec import SketchSpec, space_of
from spark_coreset.spaces.prepared.wishes import Wishes
from spark_coreset.tables.names import Names, collapse_labels

#: These suit only the columns, and the kind of distance, that they were chosen for.
_UNITS = ("scale", "bounds", "resolution", "dtype", "prepare")
_SIZING = ("seed", "epsilon", "method", "min_rows", "weight_unit")
_MEASURED_BY_COMPACT = ("bounds", "resolution", "min_rows")


def new_settings(
    stored: SketchSpec, k: Clusters, flags: SpecFlags, columns: tuple[str, ...] | None
) -> tuple[SpecFlags, tuple[str, ...] | None]:
    """The flags and the columns that would make the new store from scratch."""
    proposal, own = flags.proposal(k), collapse_labels(stored.columns or ())
    is_raw = proposal.rules.decoder is not None
    kept: dict[str, Any] = {name: getattr(stored, name) for name in _SIZING}
    kept["max_k"] = max(k, stored.k) if isinstance(k, int) else stored.k
    if stored.weight_unit == 1:  # so that one is chosen if the weights now have fractions
        del kept["weight_unit"]
    if not space_of(stored).is_flat:
        kept["metric"] = stored.space

    has_other_columns = bool(columns and own and Names(columns).order_of(own) is None)
    has_other_space = flags.metric is not None and proposal.space.name != stored.space
    if stored.prepare and proposal.wishes:
        flags, own = _with_earlier_wishes(flags, proposal.wishes, stored, columns)
    elif is_raw:
        own = ()  # the columns that were of no use may now be
    elif has_other_columns and (stored.scale or stored.prepare) and not flags.scale:
        raise CoresetError(
            "The store's units were measured on other columns than --columns names. Give --scale "
            "or --prepare too."
        )
    elif not (has_other_columns or has_other_space or (stored.prepare and flags.scale)):
        kept |= {name: getattr(stored, name) for name in _UNITS}
    if flags.compact:
        kept |= dict.fromkeys(_MEASURED_BY_COMPACT)
    unsaid = {name: value for name, value in kept.items() if getattr(flags, name) is None}
    return replace(flags, **unsaid), columns if has_other_columns else own or columns


def _with_earlier_wishes(
    flags: SpecFlags, wishes: Wishes, stored: SketchSpec, columns: tuple[str, ...] | None
) -> tuple[SpecFlags, tuple[str, ...]]:
    """Columns keep their weights unless told otherwise, and their kinds without --prepare."""
    assert stored.prepare is not None
    earlier, named = Names(stored.prepare.names), {**wishes.kinds, **wishes.weights}
    names = columns or (*earlier.labels, *(name for name in named if name not in earlier))
    staying = [column for column in stored.prepare.columns if column.name in Names(names)]
    skipped = Names(name for name, kind in wishes.kinds.items() if kind == "skip")
    weights = {c.name: c.weight for c in staying if c.weight != 1 and c.name not in skipped}
    asked: dict[str, Any] = {
        "prepare": flags.prepare or {column.name: column.kind for column in staying},
        "column_weights": {**weights, **wishes.weights},
    }
    return replace(flags, **asked), names
