"""Draws a change: where rows came and went, each cluster's balance, and sizes over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spark_coreset.display.change import Scene, last_solves
from spark_coreset.display.html import short_text
from spark_coreset.display.plots import (
    COLORS,
    INK,
    MOST_NUMBERED,
    RULE,
    Picture,
    as_map,
    draw_centers,
    drawable,
    plain,
)
from spark_coreset.display.views import view_of
from spark_coreset.support.arrays import Floats, Rows

if TYPE_CHECKING:
    import pandas as pd

_ADDED, _REMOVED = COLORS[0], COLORS[1]
_MOST_DOTS, _MOST_VALUES = 6_000, 2_000_000
_LONGEST_NAME = 28
_NUMBERS = FuncFormatter(lambda value, _: short_text(round(value, 9) + 0.0))


def scene_figure(scene: Scene) -> Picture:
    """The old table in grey, twice: under the rows that went, and under those that came."""
    weights, most = scene.changed_weights, min(_MOST_DOTS, _MOST_VALUES // scene.centers.shape[1])
    old, went, came = (
        _some(rows, sizes, most)
        for rows, sizes in (
            (scene.old_rows, scene.old_weights),
            (scene.changed_rows[weights < 0], -weights[weights < 0]),
            (scene.changed_rows[weights > 0], weights[weights > 0]),
        )
    )
    # What came counts as much as all the old table, so that a small, far group is in sight.
    shares = np.concatenate([sizes / (sizes.sum() or 1) for _, sizes in (old, came)])
    view = view_of(np.vstack([old[0], came[0]]), shares, drawable(scene.columns, 18), scene.space)

    def placed(rows: Rows) -> Floats:
        dots = view.place(rows)
        if dots.shape[1] == 1:  # heights mean nothing, and only spread the dots out
            return np.column_stack([dots, np.random.default_rng(0).random(len(dots))])
        return dots

    figure = Picture(8.4, 5)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    is_line = view.place(scene.centers).shape[1] == 1
    sides = ("Removed", went[0], _REMOVED), ("Added", came[0], _ADDED)
    for axes, (title, rows, color) in zip(panels, sides, strict=True):
        plain(axes, title if len(rows) else f"{title}: none", "", "")
        for some, shade, alpha in ((old[0], RULE, 0.6), (rows, color, 0.55)):
            if len(some):
                x, y = placed(some[view.holds(some)]).T
                area = float(np.clip(8_000 / len(some), 4, 24))
                axes.scatter(x, y, area, shade, alpha=alpha, linewidths=0)
        if scene.space.is_places:
            as_map(axes, view.aspect or 1)
            axes.set_adjustable("box")
            axes.xaxis.set_major_locator(MaxNLocator(4))
    if is_line:
        panels[0].set_yticks([])
    else:
        panels[0].set_ylabel(view.up, fontsize=8, color=INK, parse_math=False)
    figure.supxlabel(view.across, fontsize=9, color=INK, parse_math=False)
    near = np.flatnonzero(view.holds(scene.groups))
    if far := len(scene.groups) - len(near):
        panels[1].set_title(f"Added ({far} new group(s) too far out to show)", loc="left", size=10)
    for number, (x, y) in zip(near, placed(scene.groups[near]) if len(near) else (), strict=True):
        panels[1].scatter(x, y, 420, "none", edgecolors=COLORS[3], linewidths=1.6, zorder=4)
        panels[1].annotate(
            f"new {number}",
            (x, y),
            (0, 13),
            textcoords="offset points",
            ha="center",
            color=COLORS[3],
            fontsize=9,
            bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1},
        ).set_in_layout(False)
    numbers = np.flatnonzero(view.holds(scene.centers))
    for axes in panels:
        draw_centers(axes, placed(scene.centers)[numbers], numbers.tolist())
    return figure


def balance_figure(clusters: pd.DataFrame) -> Picture:
    """What each cluster lost and gained, and its net change with that change's error."""
    shown = clusters.loc[clusters["change"].abs().nlargest(MOST_NUMBERED).index]
    shown = clusters[clusters.index.isin(shown.index)]
    figure, places = Picture(8.4, 1.2 + 0.26 * len(shown)), np.arange(len(shown))
    title = f"The {len(shown)} largest changes" if len(shown) < len(clusters) else ""
    axes = plain(figure.subplots(), title, "", "")
    axes.barh(places, -shown["removed"], 0.62, color=_REMOVED, alpha=0.75, label="removed")
    axes.barh(places, shown["added"], 0.62, color=_ADDED, alpha=0.75, label="added")
    axes.errorbar(
        shown["change"], places, None, shown["change_error"], "o", color=INK, ms=4, label="net"
    )
    axes.axvline(0, color=INK, linewidth=0.6)
    axes.set_yticks(places, _labels(shown["name"]), parse_math=False)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.xaxis.set_major_formatter(_NUMBERS)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=3, frameon=False)
    return figure


def trend_figure(trend: pd.DataFrame, names: tuple[str, ...]) -> Picture:
    """A line a name. Present clusters have the colours of their numbers, and past ones are grey."""
    sizes = last_solves(trend)
    sizes = sizes[sizes.max().nlargest(MOST_NUMBERED).index]
    figure = Picture(8.4, max(3.8, 0.8 + 0.19 * sizes.shape[1]))
    axes = plain(figure.subplots(), "", "version", "size")
    order = sizes.iloc[-1].fillna(-1).sort_values(ascending=False, kind="stable").index
    lines = []
    for name in order:
        is_present = name in names
        color = COLORS[names.index(name) % len(COLORS)] if is_present else "#9aa5b1"
        lines += axes.plot(sizes[name], "o-" if is_present else "o--", color=color, ms=3)
    legend = axes.legend(
        lines, _labels(order), loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(_NUMBERS)
    axes.set_ylim(0, 1.06 * sizes.max().max() or 1)
    axes.grid(axis="y", color=RULE, linewidth=0.5)
    return figure


def _labels(names: pd.Series | pd.Index) -> list[str]:
    # Matplotlib leaves a label that starts with an underscore out of a legend.
    return [f" {name}" for name in drawable(list(names), _LONGEST_NAME, "name")]


def _some(rows: Rows, weights: Floats, most: int) -> tuple[Rows, Floats]:
    chosen = np.random.default_rng(0).permutation(len(rows))[:most]
    return rows[chosen], weights[chosen]
