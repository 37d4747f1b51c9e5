"""Draws coresets, clusters and elbows, without pyplot and its global state."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import patheffects
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import MaxNLocator

from spark_coreset.display.projection import bulk, principal_plane
from spark_coreset.errors import CoresetError
from spark_coreset.spaces.metrics import nearest
from spark_coreset.support.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

INK, FAINT_INK, RULE = "#1f2933", "#616e7c", "#cbd2d9"
COLORS = (
    *("#3b76c4", "#f08a24", "#2fa36b", "#d94f5c", "#8b68c8"),
    *("#22aec2", "#d96fb4", "#b5a316", "#97654b", "#6b7f99"),
)
_MOST_NUMBERED = 30
_LONGEST_LABEL = 50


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
    points: Floats, weights: Floats, names: Sequence[str], centers: Floats, metric: str | float
) -> Picture:
    """A coreset's points, sized by weight and coloured by cluster."""
    if not weights.any():
        raise CoresetError("Cannot plot: the table is empty. Insert rows first.")
    dim = points.shape[1]
    owners = nearest(points, centers, metric)[1] if len(centers) else np.zeros(len(points), int)
    title = f"{len(points):,} points stand for {weights.sum():,.0f} rows"

    view = bulk(points, weights)
    shown, numbers = view.holds(points), view.holds(centers).nonzero()[0]
    far = {"point(s)": np.count_nonzero(~shown), "centre(s)": len(centers) - len(numbers)}
    if left_out := [f"{count:,} {what}" for what, count in far.items() if count]:
        title += f"\nToo far out to show: {' and '.join(left_out)}"
    points, weights, owners, centers = (
        points[shown],
        weights[shown],
        owners[shown],
        centers[numbers],
    )

    labels = [_drawable(name, f"column {index + 1}") for index, name in enumerate(names[:2])]
    if dim == 1:
        points = np.column_stack([points, weights])
        centers = np.column_stack([centers, np.zeros(len(centers))])
        labels.append("weight")
    elif dim > 2:
        plane = principal_plane(points, weights)
        points, centers = plane.project(points), plane.project(centers)
        labels = [
            f"principal component {index + 1} ({share:.0%} of the variance)"
            for index, share in enumerate(plane.shares)
        ]
    figure = Picture(7.5, 5.5)
    axes = _plain(figure.subplots(), title, *labels)
    _draw_points(axes, points, weights, owners)
    _draw_centers(axes, centers, numbers.tolist())
    return figure


def comparison_figure(panels: Mapping[str, tuple[Floats, Floats, Floats]]) -> Picture:
    """Titled points, weights and centres of two columns, side by side on the same scales."""
    figure = Picture(4.8 * len(panels), 4.4)
    row = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, (points, weights, centers)) in zip(row, panels.items(), strict=True):
        _plain(axes, f"{title}: a coreset of {len(points):,} points", "", "")
        _draw_points(axes, points, weights, nearest(points, centers)[1])
        _draw_centers(axes, centers, range(len(centers)))
    return figure


def elbow_figure(elbow: pd.DataFrame, chosen: int | None = None) -> Picture:
    """Cost against k, with a ring around `chosen`."""
    figure = Picture(7.5, 4)
    axes = _plain(figure.subplots(), "Cost by number of clusters", "k", "cost")
    axes.plot(elbow["k"], elbow["cost"], "o-", color=COLORS[0], ms=4 if len(elbow) <= 50 else 0)
    for place in elbow[elbow["k"] == chosen].to_numpy():
        axes.plot(*place, "o", ms=12, mfc="none", mec=INK)
        _label(axes, f"k = {chosen}", place)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.set_ylim(0, 1.06 * elbow["cost"].max() or 1)
    axes.grid(axis="y", color=RULE, linewidth=0.5)
    return figure


def _draw_points(axes: Axes, points: Floats, weights: Floats, owners: Ints) -> None:
    """Draws points of two columns, hollow if their weight is negative."""
    colors, sizes = np.array(COLORS)[owners % len(COLORS)], np.abs(weights)
    typical_area = np.clip(30_000 / len(points), 5, 40)
    areas = np.clip(typical_area * sizes / sizes.mean(), typical_area / 2, 300)
    solid, hollow = weights > 0, weights < 0
    x, y = points.T
    axes.scatter(x[solid], y[solid], areas[solid], colors[solid], alpha=0.55, linewidths=0)
    if hollow.any():
        axes.scatter(x[hollow], y[hollow], areas[hollow], "none", edgecolors=INK, linewidths=0.4)


def _draw_centers(axes: Axes, centers: Floats, numbers: Sequence[int]) -> None:
    few = len(centers) <= _MOST_NUMBERED
    if len(centers):
        x, y = centers.T
        axes.scatter(x, y, 110 if few else 50, INK, marker="X", edgecolors="white", zorder=3)
    if few:  # where labels overlap, the largest cluster's goes on top
        for number, center in zip(reversed(numbers), centers[::-1], strict=True):
            _label(axes, str(number), center)


def _label(axes: Axes, text: str, place: Floats) -> None:
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    axes.annotate(
        text, (place[0], place[1]), (6, 6), textcoords="offset points", color=INK, path_effects=halo
    )


def _plain(axes: Axes, title: str, across: str, up: str) -> Axes:
    axes.set_title(title, loc="left", color=INK)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(RULE)
    axes.tick_params(color=RULE, labelcolor=FAINT_INK)
    axes.set_xlabel(across, color=INK, parse_math=False, usetex=False)
    axes.set_ylabel(up, color=INK, parse_math=False, usetex=False)
    return axes


def _drawable(name: str, fallback: str) -> str:
    """A column's name, shortened, unless the font would draw it as empty boxes."""
    text = " ".join(name.split())
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."
    fonts = [
        get_font(findfont(FontProperties(family=[family])))
        for family in FontProperties().get_family()
    ]
    known = all(any(font.get_char_index(ord(letter)) for font in fonts) for letter in text)
    return text if known else fallback
