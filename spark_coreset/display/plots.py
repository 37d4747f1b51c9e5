"""Draws coresets, clusters and elbows, without pyplot and its global state."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import patheffects
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import MaxNLocator

from spark_coreset.arrays import Floats, Ints
from spark_coreset.clustering.frames import column_names
from spark_coreset.clustering.metrics import nearest
from spark_coreset.display.projection import principal_plane
from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from spark_coreset.clustering.coreset import Coreset
    from spark_coreset.clustering.solution import Solution

INK, FAINT_INK, RULE = "#1f2933", "#616e7c", "#cbd2d9"
COLORS = (
    *("#3b76c4", "#f08a24", "#2fa36b", "#d94f5c", "#8b68c8"),
    *("#22aec2", "#d96fb4", "#b5a316", "#97654b", "#6b7f99"),
)
_MOST_NUMBERED = 30
_LONGEST_LABEL = 50
#: The share of the weight, on each side, that may be left out of view so that the rest is legible.
_TAIL = 0.002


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


def coreset_figure(coreset: Coreset, centers: Floats | None, metric: str | float) -> Picture:
    """The coreset's points, sized by weight and coloured by cluster."""
    points, weights = coreset.points, coreset.weights
    if not weights.any():
        raise CoresetError("Cannot plot: the table is empty. Insert rows first.")
    dim = points.shape[1]
    owners = None if centers is None else nearest(points, centers, metric)[1]
    centers = np.empty((0, dim)) if centers is None else centers
    names = column_names(coreset.columns, dim)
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
    axes = _plain(figure.subplots(), *labels)
    _draw_clusters(axes, points, weights, owners, centers)
    hidden = _zoom(axes, points, weights, centers) if dim > 1 else 0
    title = f"{len(points):,} points stand for {weights.sum():,.0f} rows"
    axes.set_title(title + (f" ({hidden:,} far point(s) not shown)" if hidden else ""), loc="left")
    return figure


def comparison_figure(panels: Mapping[str, tuple[Coreset, Solution]]) -> Picture:
    """Titled clusterings of two columns, side by side on the same scales."""
    figure = Picture(4.8 * len(panels), 4.4)
    row = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, (coreset, solution)) in zip(row, panels.items(), strict=True):
        owners = solution.predict(coreset.points)
        _draw_clusters(
            _plain(axes, "", ""), coreset.points, coreset.weights, owners, solution.centers
        )
        axes.set_title(f"{title}: a coreset of {len(coreset):,} points", loc="left")
    return figure


def elbow_figure(elbow: pd.DataFrame, chosen: int | None = None) -> Picture:
    """Cost against k, with a ring around `chosen`."""
    figure = Picture(7.5, 4)
    axes = _plain(figure.subplots(), "k", "cost")
    axes.plot(elbow["k"], elbow["cost"], "o-", color=COLORS[0], ms=4 if len(elbow) <= 50 else 0)
    ring = elbow[elbow["k"] == chosen]
    if len(ring):
        axes.plot(ring["k"], ring["cost"], "o", ms=12, mfc="none", mec=INK, label=f"k = {chosen}")
        axes.legend(frameon=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.set_ylim(0, 1.06 * elbow["cost"].max() or 1)
    axes.grid(axis="y", color=RULE, linewidth=0.5)
    axes.set_title("Cost by number of clusters", loc="left")
    return figure


def _draw_clusters(
    axes: Axes, points: Floats, weights: Floats, owners: Ints | None, centers: Floats
) -> None:
    """Draws points of two columns, hollow if their weight is negative, under their centres."""
    colors = np.array(COLORS)[
        np.zeros(len(points), int) if owners is None else owners % len(COLORS)
    ]
    sizes = np.abs(weights)
    typical_area = np.clip(30_000 / len(points), 5, 40)
    areas = np.clip(typical_area * sizes / sizes.mean(), typical_area / 2, 300)
    solid, hollow = weights > 0, weights < 0
    axes.scatter(*points[solid].T, areas[solid], colors[solid], alpha=0.55, linewidths=0)
    if hollow.any():
        axes.scatter(*points[hollow].T, areas[hollow], "none", edgecolors=INK, linewidths=0.4)
    if len(centers):
        area = 110 if len(centers) <= _MOST_NUMBERED else 50
        axes.scatter(*centers.T, area, INK, marker="X", edgecolors="white", zorder=3)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for number, center in enumerate(centers if len(centers) <= _MOST_NUMBERED else ()):
        axes.annotate(
            str(number), center, (6, 6), textcoords="offset points", color=INK, path_effects=halo
        )


def _plain(axes: Axes, across: str, up: str) -> Axes:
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


def _zoom(axes: Axes, points: Floats, weights: Floats, centers: Floats) -> int:
    """Frames the centres and nearly all the weight. Returns how many points are left outside."""
    inside = np.ones(len(points), bool)
    for values, marks, set_limits in zip(
        points.T, centers.T, (axes.set_xlim, axes.set_ylim), strict=True
    ):
        order = values.argsort()
        below = np.abs(weights[order]).cumsum()
        bulk = values[order[below.searchsorted(below[-1] * np.array([_TAIL, 1 - _TAIL]))]]
        low, high = marks.min(initial=bulk[0]), marks.max(initial=bulk[1])
        span = high - low
        if 0 < 3 * span < np.ptp(values):
            low = max(low - span / 4, values.min() - span / 20)
            high = min(high + span / 4, values.max() + span / 20)
            set_limits(low, high)
            inside &= (low <= values) & (values <= high)
    return int(np.count_nonzero(~inside))
