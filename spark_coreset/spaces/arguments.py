"""Checks a space and its scale as users give them: to a spec, to a coreset, or in a file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.preparation import Preparation
from spark_coreset.spaces.prepared.space import Prepared
from spark_coreset.spaces.space import SPACES, Space
from spark_coreset.support.arguments import as_choice, short_repr
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.tables.names import listed
from spark_coreset.tables.read import one_a_column


def checked_space(
    name: Any, scale: Any, dim: int, columns: Sequence[str] | None = None, prepare: Any = None
) -> Space:
    space = Space(as_choice(name, "space", SPACES))
    if preparation := Preparation.of(prepare):
        return _prepared(preparation, space, scale, dim, columns)
    if space.is_places and dim != 2:
        raise CoresetError(
            f"A place has two columns, latitude and then longitude, but dim is {dim}. Name those "
            "two as the features."
        )
    if space.is_places and scale is not None:
        raise CoresetError(
            "Places are measured in kilometres, so they take no scale. Leave it out."
        )
    return space if scale is None else Space(space.name, checked_scale(scale, dim, columns))


def space_in(owner: Any) -> Space:
    """That of a spec or a solution, whose fields are checked already."""
    if owner.prepare:
        return Prepared(prepare=owner.prepare)
    return Space(owner.space, None if owner.scale is None else tuple(owner.scale))


def _prepared(
    preparation: Preparation, space: Space, scale: Any, dim: int, columns: Sequence[str] | None
) -> Space:
    if not space.is_flat:
        raise CoresetError(
            f"Prepared columns have no meaning in the {space.name} space, which takes rows as they "
            "are. Leave out prepare and column_weights, or use the Euclidean distance."
        )
    if scale is not None:
        raise CoresetError(
            "prepare measures each column's spread itself, so it takes no scale. Leave scale out, "
            "and use column_weights to make a column count more or less."
        )
    if dim != len(names := preparation.names) or tuple(columns or names) != names:
        raise CoresetError(
            f"prepare is for the {len(names)} columns {listed(names)}. Give those as the columns, "
            "or measure others with propose_spec."
        )
    return Prepared(prepare=preparation)


def checked_scale(scale: Any, dim: int, columns: Sequence[str] | None) -> tuple[float, ...]:
    try:
        sizes = one_a_column(scale, dim, columns).tolist()
    except (TypeError, ValueError, OverflowError):
        call = f"(table, {scale!r:.20})" if isinstance(scale, str) else ""
        raise CoresetError(
            f"scale is {short_repr(scale)}. Pass one positive number for each of the {dim} "
            f"columns, as a row of shape ({dim},), or measure them with propose_scale{call}."
        ) from None
    for size in sizes:
        if not 1 / MAX_MAGNITUDE <= size <= MAX_MAGNITUDE:
            raise CoresetError(
                f"A column's scale is {size:g}. Pass one positive number for each column, from "
                f"{1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}."
            )
    return tuple(sizes)
