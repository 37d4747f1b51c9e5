"""Reproduces the experiment of the paper's section 5, and draws its Figure 1.

python -m benchmarks.figure1 [--seeds 20] [--output docs/images/figure1.png]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import PowerNorm, SymLogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from benchmarks.common import print_table
from spark_coreset import Coreset, Sketch, SketchSpec
from spark_coreset.methods.paper.integer_grid import ROOT, IntegerGrid, Weighted
from spark_coreset.methods.paper.offline import OfflineConstruction, even_draws
from spark_coreset.methods.paper.telescope import weighted_centers
from spark_coreset.paper import offline_coreset
from spark_coreset.sketches.spec import layout_of

ROWS, DELTA, SIZE = 65_536, 512, 90
_CLUSTERS = 5
_OFFLINE, _DEFAULT = "offline", "stratified"


def gaussian_mixture(rows: int = ROWS, seed: int = 0) -> np.ndarray:
    """Five Gaussians of uneven size and width, rounded to the grid. The seed also places them."""
    rng = np.random.default_rng(seed)
    means, widths = rng.uniform(90, 420, (_CLUSTERS, 2)), rng.uniform(15, 40, (_CLUSTERS, 1))
    owners = rng.choice(_CLUSTERS, rows, p=rng.dirichlet(np.full(_CLUSTERS, 4)))
    return np.rint(rng.normal(means[owners], widths[owners])).clip(0, DELTA - 1)


def grid_spec(seed: int) -> SketchSpec:
    return SketchSpec(dim=2, k=1, seed=seed, bounds=(0, DELTA - 1), resolution=1)


def true_costs(rows: np.ndarray) -> np.ndarray:
    """The 1-median cost at every grid point: the rows' histogram, convolved with distance."""
    counts = np.histogram2d(*rows.T, bins=DELTA, range=[(0, DELTA)] * 2)[0]
    offsets = np.fft.fftfreq(2 * DELTA, 1 / (2 * DELTA))
    distances = np.hypot(offsets[:, None], offsets)
    product = np.fft.rfft2(counts, distances.shape) * np.fft.rfft2(distances)
    return np.fft.irfft2(product)[:DELTA, :DELTA]


def relative_errors(coreset: Coreset, truth: np.ndarray) -> np.ndarray:
    axis, costs = np.arange(DELTA), np.zeros((DELTA, DELTA))
    for (x, y), weight in zip(coreset.points, coreset.weights, strict=True):
        costs += weight * np.sqrt((axis[:, None] - x) ** 2 + (axis - y) ** 2)
    return costs / truth - 1


def _layers(
    rows: np.ndarray, centers: np.ndarray, seed: int, *, independent: bool
) -> tuple[IntegerGrid, list[Weighted]]:
    """What `offline_coreset` does, with the levels kept apart and a choice of sampling."""
    grid, rng = IntegerGrid(layout_of(grid_spec(seed))), np.random.default_rng(seed)
    points = grid.points(rows)
    draws = rng.random(len(points)) if independent else even_draws(grid, points, rng)
    construction = OfflineConstruction(grid, points, centers, draws)
    return grid, construction.weights(construction.rate_for(SIZE))


def _constructions(rows: np.ndarray, centers: np.ndarray) -> dict[str, Callable[[int], Coreset]]:
    def default(seed: int) -> Coreset:
        sketch = Sketch(SketchSpec(dim=2, k=1, seed=seed))
        sketch.insert(rows)
        return sketch.coreset(size=SIZE)

    return {
        _OFFLINE: lambda seed: offline_coreset(rows, grid_spec(seed), SIZE, centers=centers),
        "offline, independent draws": lambda seed: Coreset(
            *weighted_centers(*_layers(rows, centers, seed, independent=True))
        ),
        _DEFAULT: default,
    }


def _draw_layers(
    panel: SubFigure, rows: np.ndarray, grid: IntegerGrid, layers: list[Weighted]
) -> None:
    largest = max(np.abs(layer.weights).max(initial=0) for layer in layers)
    shades = ScalarMappable(SymLogNorm(100, vmin=-largest, vmax=largest), "RdBu")
    table, *tiles = panel.subplots(3, 4).flat
    table.hist2d(*rows.T, bins=128, range=[(0, DELTA)] * 2, cmap="Greys", norm=PowerNorm(0.4))
    table.set_title(f"{len(rows):,} rows", fontsize=9)
    for level, (tile, layer) in enumerate(zip(tiles, layers, strict=True), ROOT):
        cells = layer.where(layer.weights != 0)
        width = 2 * DELTA if level == ROOT else grid.width(level)
        shown = max(width, 14)  # the finest cells would be smaller than a pixel
        corners = grid.corners(cells.keys) - (shown - width) / 2
        for corner, weight in zip(corners, cells.weights, strict=True):
            color = shades.to_rgba(weight)
            tile.add_patch(Rectangle(corner, shown, shown, fc=color, ec="0.3", lw=0.4))
        tile.set_title(f"level {level}: {len(corners)}", fontsize=9)
    for tile in (table, *tiles):
        tile.set(xlim=(0, DELTA), ylim=(0, DELTA), xticks=[], yticks=[], aspect=1)
    panel.colorbar(shades, ax=[table, *tiles], label="weight", shrink=0.8)
    panel.suptitle("(a) The offline coreset's cells at each level")


def _draw_errors(panel: SubFigure, maps: dict[str, np.ndarray]) -> None:
    limit = max(np.abs(errors).max() for errors in maps.values())
    tiles = panel.subplots(len(maps), 1)
    for tile, (name, errors) in zip(tiles, maps.items(), strict=True):
        image = tile.imshow(errors.T, origin="lower", cmap="PuOr", vmin=-limit, vmax=limit)
        tile.set_title(f"{name}: at most {np.abs(errors).max():.1%}", fontsize=9)
        tile.set(xticks=[0, DELTA - 1], yticks=[0, DELTA - 1])
    panel.colorbar(image, ax=tiles, format=PercentFormatter(1, 0), shrink=0.8)
    panel.suptitle("(b) Error of the 1-median cost")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--output", type=Path, default=Path("docs/images/figure1.png"))
    args = parser.parse_args()

    rows = gaussian_mixture()
    truth, centers = true_costs(rows), Coreset(rows, np.ones(ROWS)).solve(1).centers
    constructions, table = _constructions(rows, centers), []
    for name, construct in constructions.items():
        coresets = [construct(seed) for seed in range(args.seeds)]
        worst = np.array([np.abs(relative_errors(coreset, truth)).max() for coreset in coresets])
        spread = [f"{error:.2%}" for error in np.quantile(worst, [0, 0.5, 1])]
        table.append([name, max(map(len, coresets)), *spread, np.count_nonzero(worst < 0.1)])
    print_table(["Coreset", "Points", "Best", "Median", "Worst", "Seeds under 10%"], table)

    figure = Figure((10, 5.4), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(2, 1))
    _draw_layers(left, rows, *_layers(rows, centers, 0, independent=False))
    shown = (_OFFLINE, _DEFAULT)
    _draw_errors(right, {name: relative_errors(constructions[name](0), truth) for name in shown})
    args.output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output, dpi=90)
    print(f"Drew seed 0 in {args.output}")


if __name__ == "__main__":
    main()
