"""How far the points are from some centres, from those less one, and from some others."""

from __future__ import annotations

import numpy as np

from spark_coreset.clustering.budget.sources import Sources
from spark_coreset.clustering.solvers.bulk.clusters import two_nearest
from spark_coreset.spaces.metrics import nearest
from spark_coreset.support.arrays import Floats, Ints, Rows


class Reach:
    """`points` are the vectors of the sources' rows. Distances are free of any code's bias."""

    def __init__(
        self, sources: Sources, points: Rows, centers: Floats, others: Floats | None = None
    ) -> None:
        self._sources, self._points, self._centers = sources, points, centers
        metric, self._runners_up = sources.metric, None
        if sources.blur is not None and metric.p == 2:
            # Coded rows are many and wide, and float32 is far finer than they are.
            squares, self.owners = two_nearest(points, centers, others)
            distances, self._runners_up, *to_others = metric.of_squares(squares)
        else:
            distances, self.owners = nearest(points, centers, metric)
            to_others = [] if others is None else [nearest(points, others, metric)[0]]
        self.distances = self._corrected(distances)
        self._to_others = [self._corrected(distances) for distances in to_others]

    def trials(self, dropped: list[int]) -> list[Floats]:
        """The distances to the centres, to those less each of `dropped`, and to the others."""
        lost = np.flatnonzero(np.isin(self.owners, dropped))
        next_best = self._corrected(self._next_best(lost))
        less_one = [np.where(self.owners == one, next_best, self.distances) for one in dropped]
        return [self.distances, *less_one, *self._to_others]

    def _next_best(self, rows: Ints) -> Floats:
        """The distance to the second nearest centre. It is right at least for `rows`."""
        if self._runners_up is not None:
            return self._runners_up
        distances = np.zeros(len(self.owners))
        for cluster in np.unique(self.owners[rows]):
            own, rest = rows[self.owners[rows] == cluster], np.delete(self._centers, cluster, 0)
            distances[own] = nearest(self._points[own], rest, self._sources.metric)[0]
        return distances

    def _corrected(self, distances: Floats) -> Floats:
        if (blur := self._sources.blur) is None:
            return distances
        return blur.corrected(self._sources.rows, distances, self._sources.metric)
