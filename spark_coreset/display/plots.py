"""Draws coresets, clusters and elbows, without pyplot and its global state."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spark_coreset.display.html import degrees_text, short_text
from spark_coreset.display.views import view_of
from spark_coreset.errors import CoresetError
from spark_coreset.spaces.metrics import nearest
from spark_coreset.spaces.prepared.space import Prepared
from spark_coreset.spaces.space import PLAIN, Space
from spark_coreset.support.arrays import Floats, Ints, Rows

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

INK, FAINT_INK, RULE = "#1f2933", "#616e7c", "#cbd2d9"
COLORS = (
    *("#3b76c4", "#f08a24", "#2fa36b", "#d9404e", "#9a5fd0"),
    *("#22b8d0", "#f07cc0", "#b5a316", "#8a5a3c", "#17307f"),
    *("#86d042", "#8c1240", "#0d6660", "#f5c81b", "#d013b6"),
    *("#a9aef5", "#4d6612", "#f5a58f", "#6fe0bd", "#5a22dd"),
)
MOST_NUMBERED = 30
_LONGEST_LABEL, _LONGEST_IN_A_BLEND = 50, 18
#: Wide rows are drawn up to this many values. More would only take longer.
_MOST_VALUES = 5_000_000
#: The room that a cluster's number takes, in points.
_BADGE = 17


class Picture(Figure):
    """A figure that shows in a notebook whether or not pyplot has been set up there."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained", facecolor="white")
        FigureCanvasAgg(self)

    def png(self, dpi: int, software: str | None = None) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=dpi, metadata={"Software": software})
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(dpi=100)


def coreset_figure(
    points: Rows, weights: Floats, labels: Ints, centers: Floats, names: Sequence[str], space: Space
) -> Picture:
    """A coreset's points, sized by weight and coloured by label. Those labelled −1 are grey."""
    if not weights.any():
        raise CoresetError("Cannot plot: the table is empty. Insert rows first.")
    title = f"{len(points):,} points, of total weight {short_text(round(weights.sum(), 3))}"
    if isinstance(space, Prepared):
        points, centers, names = space.embed(points), space.embed(centers), space.vector_names()
        space = PLAIN
    if points.size > _MOST_VALUES:
        drawn = np.random.default_rng(0).permutation(len(points))[: _MOST_VALUES // len(names)]
        points, weights, labels = points[drawn], weights[drawn], labels[drawn]
        title += f" ({len(drawn):,} are drawn)"
    longest = _LONGEST_LABEL if len(names) <= 2 else _LONGEST_IN_A_BLEND
    clustered = weights * (labels >= 0)
    view = view_of(
        points, clustered if clustered.any() else weights, drawable(names, longest), space
    )
    shown, numbers = view.holds(points), view.holds(centers).nonzero()[0]
    far = {"point(s)": np.count_nonzero(~shown), "centre(s)": len(centers) - len(numbers)}
    if left_out := [f"{count:,} {what}" for what, count in far.items() if count]:
        title += f"\nToo far out to show: {' and '.join(left_out)}"
    weights, labels = weights[shown], labels[shown]
    dots, crosses = view.place(points[shown]), view.place(centers[numbers])
    if space.is_directions and len(names) > 2:
        # Flattening shortens a cluster's rows far more than its centre, which would float off.
        for cross, number in zip(crosses, numbers, strict=True):
            if (own := (labels == number) & (weights > 0)).any():
                cross[:] = np.average(dots[own], axis=0, weights=weights[own])
    if len(names) == 1:
        dots = np.column_stack([dots, weights])
        crosses = np.column_stack([crosses, np.zeros(len(crosses))])

    height = 6.0
    if view.aspect:
        across, up = np.ptp(dots, axis=0)
        height = float(np.clip(1 + 7.6 * view.aspect * up / (across or 1), 4, 7))
    figure = Picture(8.4, height)
    axes = plain(figure.subplots(), title, view.across, view.up)
    _draw_points(axes, dots, weights, labels)
    if view.aspect:
        as_map(axes, view.aspect)
    draw_centers(axes, crosses, numbers.tolist())
    return figure


def quartiles_figure(quartiles: Floats, names: Sequence[str]) -> Picture:
    """A panel a column, with a bar a cluster. `quartiles` is column × cluster × its three."""
    across, k = min(len(names), 4), quartiles.shape[1]
    down = math.ceil(len(names) / across)
    figure = Picture(8.4, down * (0.9 + 0.17 * k))
    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes in panels[len(names) :]:
        axes.set_visible(False)
    labels = drawable(names, 90 // across)
    for axes, name, (low, middle, high) in zip(
        panels, labels, quartiles.swapaxes(1, 2), strict=False
    ):
        plain(axes, "", name, "cluster" if axes in panels[::across] else "")
        colors = _colors(np.arange(k))
        axes.hlines(range(k), low, high, colors=colors.tolist(), linewidth=5)
        axes.scatter(middle, range(k), 22, "white", edgecolors=colors, linewidths=1.4, zorder=3)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.set_yticks(range(k))
        axes.set_ylim(k - 0.4, -0.6)
        axes.tick_params(labelsize=8)
        axes.grid(axis="y", color=RULE, linewidth=0.4)
        axes.set_axisbelow(True)
    return figure


def comparison_figure(panels: Mapping[str, tuple[Rows, Floats, Floats]]) -> Picture:
    """Titled points, weights and centres of two columns, side by side on the same scales."""
    figure = Picture(4.8 * len(panels), 4.4)
    row = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, (points, weights, centers)) in zip(row, panels.items(), strict=True):
        plain(axes, f"{title}: a coreset of {len(points):,} points", "", "")
        _draw_points(axes, points, weights, nearest(points, centers)[1])
    for axes, (_, _, centers) in zip(row, panels.values(), strict=True):
        draw_centers(axes, centers, range(len(centers)))
    return figure


def elbow_figure(elbow: pd.DataFrame) -> Picture:
    """Cost against k."""
    figure = Picture(8.4, 3.8)
    axes = plain(figure.subplots(), "Cost by number of clusters", "k", "cost")
    axes.plot(elbow["k"], elbow["cost"], "o-", color=COLORS[0], ms=4 if len(elbow) <= 50 else 0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda cost, _: short_text(cost)))
    axes.set_ylim(0, 1.06 * elbow["cost"].max() or 1)
    axes.grid(axis="y", color=RULE, linewidth=0.5)
    return figure


def _colors(labels: Ints) -> np.ndarray:
    return np.where(labels < 0, FAINT_INK, np.array(COLORS)[labels % len(COLORS)])


def _draw_points(axes: Axes, points: Rows, weights: Floats, labels: Ints) -> None:
    """Draws points of two columns: hollow if their weight is negative, and outliers as a plus."""
    colors, sizes = _colors(labels), np.abs(weights)
    typical_area = np.clip(30_000 / len(points), 5, 40)
    areas = np.clip(typical_area * sizes / sizes.mean(), typical_area / 2, 300)
    solid, hollow, stray = (weights > 0) & (labels >= 0), weights < 0, (weights > 0) & (labels < 0)
    x, y = points.T
    axes.scatter(x[solid], y[solid], areas[solid], colors[solid], alpha=0.65, linewidths=0)
    if hollow.any():
        axes.scatter(x[hollow], y[hollow], areas[hollow], "none", edgecolors=INK, linewidths=0.4)
    if stray.any():
        axes.scatter(x[stray], y[stray], 12, FAINT_INK, marker="+", alpha=0.6, linewidths=0.5)


def draw_centers(axes: Axes, centers: Floats, numbers: Sequence[int]) -> None:
    if not len(centers):
        return
    few, (x, y) = len(centers) <= MOST_NUMBERED, centers.T
    axes.scatter(x, y, 70 if few else 30, INK, marker="X", edgecolors="white", lw=0.7, zorder=3)
    if not few:
        return
    for number, center, offset in zip(numbers, centers, _free_offsets(axes, centers), strict=True):
        color = COLORS[number % len(COLORS)]
        axes.annotate(
            str(number),
            (center[0], center[1]),
            (offset[0], offset[1]),
            textcoords="offset points",
            color=INK,
            fontsize=8,
            ha="center",
            va="center",
            bbox={"boxstyle": "circle,pad=0.22", "fc": "white", "ec": color, "lw": 1.8},
            arrowprops={"arrowstyle": "-", "color": INK, "lw": 0.6, "shrinkA": 0, "shrinkB": 3},
        ).set_in_layout(False)


def _free_offsets(axes: Axes, centers: Floats) -> list[Floats]:
    """For each centre, the nearest spot in the frame that covers no centre and no other number."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.draw_without_rendering()  # settles the layout, so that places on the page are known
    places = axes.transData.transform(centers) * 72 / figure.dpi
    low, high = axes.bbox.get_points() * 72 / figure.dpi
    turns = np.pi / 4 + np.arange(16) * np.pi / 8
    ring = np.column_stack([np.cos(turns), np.sin(turns)])
    options = np.concatenate([ring * _BADGE * reach for reach in np.arange(0.95, 8, 0.5)])
    taken, rooms, offsets = list(places), [0.75 * _BADGE] * len(places), []
    for place in places:
        spots = place + options
        gaps = np.linalg.norm(spots[:, None] - np.array(taken), axis=2)
        inside = ((spots > low + _BADGE / 2) & (spots < high - _BADGE / 2)).all(axis=1)
        best = int(((gaps >= rooms).all(axis=1) & inside).argmax())
        offsets.append(options[best])
        taken.append(spots[best])
        rooms.append(1.05 * _BADGE)
    return offsets


def as_map(axes: Axes, aspect: float) -> None:
    def latitude(value: float, _: object) -> str:
        return degrees_text(value, "NS") if abs(value) <= 90 else ""

    axes.set_aspect(aspect, adjustable="datalim")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(8, steps=[1, 2, 3, 6, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: degrees_text(value, "EW")))
    axes.yaxis.set_major_formatter(FuncFormatter(latitude))
    axes.grid(color=RULE, linewidth=0.4)
    axes.set_axisbelow(True)


def plain(axes: Axes, title: str, across: str, up: str) -> Axes:
    axes.set_title(title, loc="left", color=INK)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(RULE)
    axes.tick_params(color=RULE, labelcolor=FAINT_INK)
    size = 9 if "\n" in across else 10
    axes.set_xlabel(across, color=INK, fontsize=size, parse_math=False, usetex=False)
    axes.set_ylabel(up, color=INK, fontsize=size, parse_math=False, usetex=False)
    return axes


def drawable(names: Sequence[str], longest: int, what: str = "column") -> list[str]:
    """Columns' names, shortened, but for those that the font would draw as empty boxes."""
    fonts = [
        get_font(findfont(FontProperties(family=[family])))
        for family in FontProperties().get_family()
    ]
    texts = [" ".join(name.split()) for name in names]
    texts = [text if len(text) <= longest else text[: longest - 3] + "..." for text in texts]
    known = {c for c in set("".join(texts)) if any(font.get_char_index(ord(c)) for font in fonts)}
    return [
        text if known.issuperset(text) else f"{what} {index + 1}"
        for index, text in enumerate(texts)
    ]
