"""What Algorithms 1 and 6 share: the grid, a HEAVY-HITTER a level, and the guesses of OPT.

The sampling chance π_i(o) is min(1, c·Δ / (2^i·o)) and the guesses o double, so every chance is a
power of 1/2. A point's hash puts it in stratum j with chance 2^-(j+1), and h_{o,i}(q) = 1 means
that its stratum is at least −log₂ π_i(o). A level therefore keeps one structure a stratum, which
all the guesses share, and an update touches one of them.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from spark_coreset.clustering.noise import UnknownNoise
from spark_coreset.clustering.solvers.solver import seeded
from spark_coreset.errors import CoresetError, warn
from spark_coreset.methods.base import Method, Strays, Summary, find_strays
from spark_coreset.methods.layout import Layout
from spark_coreset.methods.paper.budget import PLAIN_ROWS, STRATA, Budget
from spark_coreset.methods.paper.integer_grid import GridSize, IntegerGrid, Weighted, check_inside
from spark_coreset.methods.paper.rectification import rectify_weights
from spark_coreset.methods.paper.samples import Sample, Samples
from spark_coreset.methods.paper.telescope import weighted_centers
from spark_coreset.primitives.hashing import trailing_zeros
from spark_coreset.primitives.heavy_hitters import HeavyHitters
from spark_coreset.primitives.kset import KSet
from spark_coreset.primitives.peeling import Items
from spark_coreset.spaces.metrics import EUCLIDEAN
from spark_coreset.support.arrays import Floats, Ints, Rows

#: One guess o, as −log₂ π_i(o) for each level i.
Guess = list[int]
#: Gives the points and weights under one guess, or None if it fails.
Attempt = Callable[[Guess], tuple[Floats, Floats] | None]

_FEWEST_SAMPLES = 16  # a guess that would sample fewer of the table's rows is above any OPT
_HEAVY_SIGMAS = 4
_ROUNDING_MARGIN = 4  # at this ratio of distance to rounding, costs move by about 3%


class Guessing(Method):
    """A subclass adds a sampling structure for each level, and says what one guess gives."""

    name: str

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._grid, self._budget = grid, budget = IntegerGrid(layout), Budget.of(layout)
        self._hitters = [
            HeavyHitters(
                budget.buckets, words=grid.words, seed=layout.seed, counters=budget.counters
            )
            for _ in grid.levels
        ]
        # The rows as they came, so that a small table can be stored and returned as it is.
        self._few_rows = KSet(PLAIN_ROWS, words=layout.dim, seed=layout.seed)
        self.arrays = [*self._few_rows.arrays]
        self.arrays += [array for hitters in self._hitters for array in hitters.arrays]

    def query(self, count: int, *, literal: bool = False) -> Summary:
        """The coreset of o*, the smallest guess that does not fail.

        `literal` keeps weights on the centres of cells, as the paper does.
        """
        grid, samples = self._grid, Samples(self._read)
        strays = self._stray_deletes(samples)
        total = count - strays.weights.sum()
        top = [self._without(strays, self._top_cells(level), level) for level in grid.levels]
        attempt = self._attempts(total, top, samples, literal=literal)
        for points, weights in filter(None, map(attempt, self._guesses(count))):
            if len(points) <= self._budget.points:
                self._check_resolution(points, weights)
                seen = self._in_user_units(strays)
                return Summary(points, weights, UnknownNoise(self.name), seen)
        raise CoresetError(
            f"Every guess of OPT failed: the sketch holds far more distinct rows than its net "
            f"count of {count:,} allows. Check that each delete has the values of an earlier "
            "insert, and that no batch was applied twice. If the feed is sound, lower epsilon or "
            "change the seed, and sketch again."
        )

    def heavy_centers(self, count: int) -> Summary:
        """Remark C.6: each row moves to the centre of its last heavy cell."""
        strays = self._stray_deletes(Samples(self._read))
        heavy = [self._grid.root(count - strays.weights.sum())]
        for level in self._grid.levels:
            cells = self._without(strays, self._top_cells(level), level)
            heavy.append(cells.where(self._grid.holds(heavy[-1].keys, cells.keys, level - 1)))
        no_samples = [self._grid.nothing() for _ in self._grid.levels]
        centers = weighted_centers(self._grid, rectify_weights(self._grid, heavy, no_samples))
        return Summary(*centers, UnknownNoise("heavy cell"), self._in_user_units(strays))

    def recover(self) -> tuple[Rows, Ints] | None:
        found = self._few_rows.query()
        if found is None:
            return None
        return found[0].view(np.float64).astype(self.layout.dtype), found[1]

    @staticmethod
    def plain_rows(layout: Layout) -> int:
        return PLAIN_ROWS

    @staticmethod
    def check_layout(layout: Layout) -> None:
        GridSize.of(layout)

    @staticmethod
    def check_rows(layout: Layout, rows: Rows) -> None:
        check_inside(layout, rows)

    @abstractmethod
    def _read(self, level: int, stratum: int) -> Sample | None:
        """Queries one sampling structure. None is Fail."""

    @abstractmethod
    def _attempts(
        self, count: float, top: list[Weighted], samples: Samples, *, literal: bool
    ) -> Attempt:
        """What tries each guess on `count` rows, with these `top` cells at each level."""

    def _take_in(self, rows: Rows, counts: Ints) -> tuple[Items, np.ndarray]:
        """The rows as grid points, and their strata. In stratum order, to stay in the cache."""
        self._few_rows.update(rows.astype(np.float64).view(np.uint64), counts)
        keys = self._grid.points(rows)
        points = Items(keys, self._grid.ids(keys), counts)
        strata = trailing_zeros(points.hashes, STRATA - 1)
        order = np.argsort(strata, kind="stable")
        return points.at(order), strata[order]

    def _cells(self, points: Items, level: int) -> Items:
        """c_q^i for each point q."""
        keys = self._grid.cells(points.keys, level)
        return Items(keys, self._grid.ids(keys), points.counts)

    def _guesses(self, count: int) -> Iterator[Guess]:
        """O, in rising order: from sampling every point at every level, to sampling hardly any."""
        largest = (count // _FEWEST_SAMPLES).bit_length()
        for guess in range(-self._grid.levels[-1], largest + 1):
            yield [min(max(guess + level, 0), STRATA - 1) for level in self._grid.levels]

    def _top_cells(self, level: int) -> Weighted:
        """HH_i.query().top(k′), without the cells whose counts are lost in its noise."""
        keys, counts, noise = self._hitters[level].query()
        cells = Weighted(keys, counts.astype(np.float64))
        clear = counts > _HEAVY_SIGMAS * noise
        return cells.where(clear & (clear.cumsum() <= self._budget.top))

    def _stray_deletes(self, samples: Samples) -> Weighted:
        """The points of negative count in the largest sample that can be read, at weight 1/π."""
        rows, _ = samples.largest(self._grid.levels[-1]) or (self._grid.nothing(), 1)
        return rows.where(rows.weights < 0)

    def _in_user_units(self, strays: Weighted) -> Strays | None:
        return find_strays(self._grid.centers(strays.keys, self._grid.levels[-1]), strays.weights)

    def _without(self, strays: Weighted, cells: Weighted, level: int) -> Weighted:
        """Gives cells back what stray deletes took from them."""
        inside = strays.where(self._grid.holds(cells.keys, strays.keys, level))
        refunds = Weighted(self._grid.cells(inside.keys, level), -inside.weights)
        return self._grid.summed([cells, refunds])

    def _check_resolution(self, points: Floats, weights: Floats) -> None:
        """Warns if the default resolution, which the user did not choose, blurs the clusters."""
        if self.layout.resolution is not None or not len(points):
            return
        size = self._grid.size
        points, weights = points[weights > 0] * (size.resolution / size.steps), weights[weights > 0]
        k, rng = min(self.layout.k, len(points)), np.random.default_rng(0)
        distance = seeded(points, weights, k, EUCLIDEAN, rng).cost / weights.sum()
        step = size.resolution
        if distance < _ROUNDING_MARGIN * step * np.sqrt(self.layout.dim / 12):
            warn(
                f"Rows were rounded to steps of {step:.3g}, which is coarse beside their clusters, "
                "so costs may be wrong. Set a smaller `resolution` or tighter `bounds`, and sketch "
                "again."
            )
