"""A comparison's tables as text, for the page and the terminal alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from spark_coreset.display.html import told_apart
from spark_coreset.spaces.prepared.space import Prepared
from spark_coreset.spaces.space import PLAIN, Space
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.tables.names import unused_name

if TYPE_CHECKING:
    import pandas as pd

_MOST_COLUMNS = 12


class Scene(NamedTuple):
    """What the picture of a change shows. Rows and centres are in the user's units."""

    old_rows: Rows
    old_weights: Floats
    changed_rows: Rows
    changed_weights: Floats  # negative for those that went
    centers: Floats
    groups: Floats
    columns: Sequence[str]
    space: Space

    def drawable(self) -> Scene:
        """Prepared rows are drawn as their vectors."""
        if not isinstance(space := self.space, Prepared):
            return self
        parts = ("old_rows", "changed_rows", "centers", "groups")
        vectors: dict[str, Any] = {part: space.embed(getattr(self, part)) for part in parts}
        return self._replace(**vectors, columns=space.vector_names(), space=PLAIN)


def amount_text(weight: float, sign: str = "") -> str:
    """A weight, whole unless that would hide it. With the `sign` "+", a gain shows as one."""
    weight = float(f"{weight:.12g}") + 0.0
    is_whole = abs(weight) >= 10 or weight == round(weight)
    return format(weight, f"{sign if weight else ''}{',.0f' if is_whole else '.2g'}")


def change_table(clusters: pd.DataFrame) -> dict[str, list[str]]:
    def cells(name: str, sign: str = "") -> list[str]:
        pairs = zip(clusters[name], clusters[f"{name}_error"], strict=True)
        return [amount_text(it, sign) + (f" ± {amount_text(by)}" if by else "") for it, by in pairs]

    return {
        "cluster": list(map(str, clusters.index)),
        "name": list(clusters["name"]),
        **{size: cells(size) for size in ("before", "after", "added", "removed")},
        "change": cells("change", "+"),
        **({"shifted": list(clusters["shifted"])} if any(clusters["shifted"]) else {}),
    }


def shifts_table(shifts: pd.DataFrame) -> dict[str, list[str]]:
    means = [told_apart(*pair) for pair in zip(shifts["before"], shifts["after"], strict=True)]
    moves = zip(shifts["after"] - shifts["before"], shifts["error"], strict=True)
    return {
        "name": list(shifts["name"]),
        "column": list(shifts["column"]),
        "before": [old for old, _ in means],
        "after": [new for _, new in means],
        "shift": [f"{move:+,.4g}" + (f" ± {error:,.2g}" if error else "") for move, error in moves],
    }


def trend_table(trend: pd.DataFrame) -> dict[str, list[str]]:
    """A line for each version's last solve, and a column for each name."""
    solves = last_solves(trend)
    days = [f"{time:%Y-%m-%d}" for time in trend.groupby("version")["time"].last()]
    table = {"version": list(map(str, solves.index)), "day": days}
    for name, sizes in solves.items():
        cells = ["-" if math.isnan(size) else amount_text(size) for size in sizes]
        table[unused_name(str(name), list(table))] = cells
    return table


def last_solves(trend: pd.DataFrame) -> pd.DataFrame:
    """The sizes by version and name. The index of `trend` counts its solves."""
    solves = trend.index.to_series()
    last = trend[solves == solves.groupby(trend["version"].to_numpy()).transform("max")]
    return last.pivot(index="version", columns="name", values="size")[last["name"].unique()]


def groups_table(groups: pd.DataFrame) -> dict[str, list[str]]:
    sizes = list(map(amount_text, groups.iloc[:, -1]))
    return _with_columns({"new group": list(map(str, groups.index)), "size": sizes}, groups, ".6g")


def examples_table(examples: pd.DataFrame) -> dict[str, list[str]]:
    return _with_columns({"new group": list(map(str, examples.iloc[:, -1]))}, examples, ".7g")


def _with_columns(
    table: dict[str, list[str]], frame: pd.DataFrame, digits: str
) -> dict[str, list[str]]:
    """`table`, and then the first of the frame's columns. Its last one is in `table` already."""
    for name, cells in frame.iloc[:, :-1].iloc[:, :_MOST_COLUMNS].items():
        texts = [_cell(cell, digits) for cell in cells.astype(object).where(cells.notna(), "")]
        table[unused_name(str(name), list(table))] = texts
    if frame.shape[1] - 1 > _MOST_COLUMNS:
        table[f"{frame.shape[1] - 1 - _MOST_COLUMNS:,} more"] = ["…"] * len(frame)
    return table


def _cell(value: object, digits: str) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return format(value, digits) if isinstance(value, float) else str(value)
