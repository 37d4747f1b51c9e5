"""Whether k clusters have room for a table within the limits asked. It imports no NumPy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from spark_coreset.errors import CoresetError
from spark_coreset.support.arguments import is_real

Capacity = float | tuple[float, ...] | None
_ROUNDING = 1e-9


def checked_share(share: Any, name: str) -> float | None:
    """None for a share that limits nothing."""
    idle = 1 if name == "max_share" else 0
    if share is None or (is_real(share) and share == idle):
        return None
    if not (is_real(share) and 0 < share <= 1):
        raise CoresetError(
            f"{name} is {share!r:.60}. Pass a share of the weight between 0 and 1, such as 0.2 for "
            "20%. For a weight or a number of rows, pass capacity."
        )
    return float(share)


def checked_capacity(capacity: Any, tables: dict[str, Any]) -> Capacity:
    """A number, or several. A name stands for that column of each of `tables` that is given."""
    if isinstance(capacity, str):
        try:
            capacity = float(capacity)
        except ValueError:
            capacity = _column(capacity, tables)
    if capacity is None or (is_real(capacity) and capacity == math.inf):
        return None
    if is_real(capacity):
        return _amount(capacity, "capacity")
    try:
        values = [] if hasattr(capacity, "values") and callable(capacity.values) else [*capacity]
    except TypeError:
        values = []
    if not values:
        raise CoresetError(
            f"capacity is {capacity!r:.60}. Pass a weight, a list with one for each fixed centre "
            "and candidate, or the name of their column."
        )
    return tuple(_amount(value, f"Capacity number {n + 1}") for n, value in enumerate(values))


def shortfall(
    k: int,
    min_share: float | None,
    max_share: float | None,
    outliers: float,
    capacities: Sequence[float] = (),
    total: float | None = None,
) -> str | None:
    """Why k clusters cannot meet the limits, if so. `capacities` are the k roomiest on offer."""
    least, most, inside = min_share or 0.0, max_share or 1.0, 1 - outliers
    rest = f"the {_percent(inside)} that is not outliers" if outliers else "100%"
    if least > most:
        return f"min_share={least:g} is above max_share={most:g}. Lower it, or raise max_share."
    if k * most < inside * (1 - _ROUNDING):
        return (
            f"With max_share={most:g}, k={k} clusters hold at most {k} × {_percent(most)} = "
            f"{_percent(k * most)} of the weight, less than {rest}. Raise max_share to "
            f"{_above(inside / k)}, or k to {math.ceil(inside / most * (1 - _ROUNDING))}."
        )
    if k * least > inside * (1 + _ROUNDING):
        return (
            f"With min_share={least:g}, k={k} clusters need {k} × {_percent(least)} = "
            f"{_percent(k * least)} of the weight, more than {rest}. Lower min_share to "
            f"{math.floor(1e4 * inside / k) / 1e4:g}, or lower k."
        )
    if total is None or not capacities:
        return None
    if min(capacities) < least * total * (1 - _ROUNDING):
        return (
            f"With min_share={least:g}, a cluster needs {_percent(least)} × {total:,.10g} = "
            f"{least * total:,.10g}, but one of the k={k} would have a capacity of "
            f"{min(capacities):,.10g}. Lower min_share, or raise that capacity."
        )
    held = [min(capacity, most * total) for capacity in capacities]
    if sum(held) < inside * total * (1 - _ROUNDING):
        terms = [f"{amount:,.10g}" for amount in held]
        many = " + ".join(terms if k <= 8 else [*terms[:6], "...", terms[-1]])
        shown = f"{k} × {terms[0]}" if len(set(terms)) == 1 else many
        less = ", outliers aside" if outliers else ""
        return (
            f"The capacity of k={k} centres is at most {shown} = {sum(held):,.10g}, but the table "
            f"weighs {inside * total:,.10g}{less}. Raise capacity to an average of "
            f"{_above(inside * total / k)}, or raise k."
        )
    return None


def _column(name: str, tables: dict[str, Any]) -> list[Any]:
    values: list[Any] = []
    for option, table in tables.items():
        if table is not None:
            values += _cells(name, option, table)
    if not values:
        raise CoresetError(
            f"capacity is {name!r:.60}, which is no number. To name a column, give the fixed "
            "centres or the candidates that have it too."
        )
    return values


def _cells(name: str, option: str, table: Any) -> list[Any]:
    """From a frame, from records, or from pairs of a name and a column."""
    for read in (
        lambda: table[name],
        lambda: [row[name] for row in table],
        lambda: dict(table)[name],
    ):
        with suppress(LookupError, TypeError, ValueError):
            return [*read()]
    raise CoresetError(
        f"capacity names the column {name!r:.60}, but {option} has no such column of numbers. Give "
        "every fixed centre and candidate a capacity there, with inf for no limit."
    )


def _amount(value: Any, what: str) -> float:
    value = value.as_py() if hasattr(value, "as_py") else value
    with suppress(TypeError, ValueError):
        if not isinstance(value, bool) and float(value) > 0:
            return float(value)
    raise CoresetError(
        f"{what} is {value!s:.60}. Pass a weight above 0, or inf for no limit, and leave out a "
        "site that can take nothing."
    )


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _above(value: float) -> str:
    """Rounded up to four digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return f"{math.ceil(value / unit * (1 - _ROUNDING)) * unit:,.10g}"
