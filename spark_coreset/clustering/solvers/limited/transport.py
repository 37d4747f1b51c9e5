"""Sends weighted points to centres at the least cost, within bounds on each centre's load.

This is the transport problem, solved exactly by successive shortest paths on a graph of the
centres alone (Tokuyama and Nakano, 1991). An arc from one centre to another moves the point that
minds it least. Throughout, every point is at a centre of least distance plus *price*, and the
prices change until the loads fit. They are then the solution of the dual problem.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from spark_coreset.clustering.solvers.limited.bounds import Bounds, loads_of
from spark_coreset.clustering.solvers.limited.newton import rough_prices
from spark_coreset.clustering.weighted import members
from spark_coreset.support.arrays import Floats, Ints

#: The share of the total weight that counts as none.
_ROUNDING = 1e-12
#: If this many points a centre have yet to move, a sample this much smaller is solved first.
_FAR_OFF, _COARSENING = 5, 5


class Transport:
    """An assignment in which a point's weight may be split between centres.

    The graph has one more node than there are centres: a sink, to which each centre passes its
    *quota*, an amount within its bounds. A node's *excess* is what it gets less what it passes on.

    Args:
        table: Each point's distance to each centre, one row a point.
        weights: All positive.
        bounds: They must be able to hold the weights.
        prices: Any will do, but the nearer the answer, the fewer points have to move.

    Attributes:
        points: For each centre, the points that send it weight.
        amounts: How much each of those sends.
        cost: A lower bound on the least cost, which `solve` raises until it is that cost.
    """

    def __init__(
        self, table: Floats, weights: Floats, bounds: Bounds, prices: Floats | None = None
    ) -> None:
        self.table, self.k, total = table, table.shape[1], weights.sum()
        bounds = Bounds(bounds.least, np.minimum(bounds.most, total))
        prices, owners, misplaced = rough_prices(table, weights, bounds, prices)
        if misplaced > _FAR_OFF * (self.k + 8) and len(table) > _COARSENING * self.k:
            prices = _sample_prices(table, weights, bounds, prices)
            prices, owners, _ = rough_prices(table, weights, bounds, prices)
        self._least, self._most, self._nothing = bounds.least, bounds.most, _ROUNDING * total
        self.points = members(owners, self.k)
        self.amounts = [weights[points] for points in self.points]

        loads = loads_of(owners, weights, self.k)
        self._quotas = bounds.quotas(loads, prices)
        self._excess = np.append(loads - self._quotas, self._quotas.sum() - total)
        self._prices = np.append(prices, 0.0)
        paid = weights @ table[np.arange(len(table)), owners]
        self.cost = float(paid + prices @ self._excess[:-1])

        #: What each arc adds to the distance, and the point that it moves.
        self._gaps = np.full((self.k + 1, self.k + 1), np.inf)
        self._movers = np.full((self.k, self.k), -1)
        for center in range(self.k):
            self._find_movers(center, slice(self.k))
            self._open_sink(center)

    @property
    def prices(self) -> Floats:
        """Positive only at a centre that is full, and negative only at one that is at its least."""
        prices = self._prices[:-1] - self._prices[-1]
        prices[(self._gaps[:-1, -1] == 0) & (prices > 0)] = 0  # what rounding has left
        prices[(self._gaps[-1, :-1] == 0) & (prices < 0)] = 0
        return prices

    def solve(self, leeway: float = 0.0, rival: float = math.inf) -> Transport:
        """Moves weight until no excess is above `leeway`, or until the cost has reached `rival`."""
        while self.cost < rival:
            sources = (self._excess > max(leeway, self._nothing)).nonzero()[0]
            if not len(sources):
                break
            lengths, onward = self._ways_to_room()
            sources = sources[lengths[sources] < np.inf]
            if not len(sources):  # only rounding is left
                break
            rises = np.minimum(lengths, lengths[sources].max())
            self._prices += rises
            self.cost += float(rises @ self._excess)
            self._push(sources.tolist(), onward.tolist())
        return self

    def pieces(self) -> tuple[Ints, Ints, Floats]:
        """Every point and centre between which weight goes, and how much."""
        centers = np.repeat(np.arange(self.k), [len(points) for points in self.points])
        return np.concatenate(self.points), centers, np.concatenate(self.amounts)

    def reduced_gaps(self) -> Floats:
        """By how much one centre's price may rise against another's before it loses a point."""
        return np.maximum(self._gaps + (self._prices - self._prices[:, None]), 0)

    def _ways_to_room(self) -> tuple[Floats, Ints]:
        """Bellman and Ford: each node's shortest way to a node that is short, and its next node."""
        arcs, nodes = self.reduced_gaps(), np.arange(self.k + 1)
        lengths, onward = np.where(self._excess < 0, 0, np.inf), np.full(self.k + 1, -1)
        while True:
            offers = arcs + lengths
            best = offers.argmin(axis=1)
            offered = offers[nodes, best]
            shorter = (offered < lengths).nonzero()[0]
            if not len(shorter):
                return lengths, onward
            lengths[shorter], onward[shorter] = offered[shorter], best[shorter]

    def _push(self, sources: list[int], onward: list[int]) -> None:
        """Sends weight along each source's way, unless an earlier push has changed that way."""
        sink, changed = self.k, set[int]()
        for source in sources:
            way = [source]
            while onward[way[-1]] >= 0:
                way.append(onward[way[-1]])
            if not changed.isdisjoint(way[:-1]) or self._excess[way[-1]] >= 0:
                continue
            amount, moves = min(self._excess[source], -self._excess[way[-1]]), []
            for start, end in pairwise(way):
                if end == sink:
                    amount = min(amount, self._most[start] - self._quotas[start])
                elif start == sink:
                    amount = min(amount, self._quotas[end] - self._least[end])
                else:
                    place = (self.points[start] == self._movers[start, end]).argmax()
                    amount = min(amount, self.amounts[start][place])
                    moves.append((start, end, place))
            for start, end, place in reversed(moves):
                self._arrive(end, self._leave(start, place, amount), amount)
            for start, end in pairwise(way):
                if sink in (start, end):
                    self._quotas[min(start, end)] += amount if end == sink else -amount
                    self._open_sink(min(start, end))
            self._excess[source] -= amount
            self._excess[way[-1]] += amount
            if abs(self._excess[way[-1]]) <= self._nothing:
                self._excess[way[-1]] = 0
            changed.update(way[:-1])

    def _leave(self, center: int, place: int, amount: float) -> int:
        points, amounts = self.points[center], self.amounts[center]
        point = int(points[place])
        amounts[place] -= amount
        if amounts[place] <= self._nothing / len(self.table):
            points[place], amounts[place] = points[-1], amounts[-1]
            self.points[center], self.amounts[center] = points[:-1], amounts[:-1]
            self._find_movers(center, (self._movers[center] == point).nonzero()[0])
        return point

    def _arrive(self, center: int, point: int, amount: float) -> None:
        held = (self.points[center] == point).nonzero()[0]
        if len(held):
            self.amounts[center][held[0]] += amount
            return
        self.points[center] = np.concatenate([self.points[center], (point,)])
        self.amounts[center] = np.concatenate([self.amounts[center], (amount,)])
        gaps = self.table[point] - self.table[point, center]
        smaller = (gaps < self._gaps[center, :-1]).nonzero()[0]
        self._gaps[center, smaller], self._movers[center, smaller] = gaps[smaller], point

    def _find_movers(self, center: int, others: Ints | slice) -> None:
        points = self.points[center]
        if not len(points):
            self._gaps[center, :-1], self._movers[center] = np.inf, -1
            return
        lines = self.table.take(points, axis=0)
        gaps = lines[:, others] - lines[:, center, None]
        places = gaps.argmin(axis=0)
        self._gaps[center, others] = gaps[places, np.arange(len(places))]
        self._movers[center, others] = points[places]

    def _open_sink(self, center: int) -> None:
        quota = self._quotas[center]
        self._gaps[center, -1] = 0 if quota < self._most[center] - self._nothing else np.inf
        self._gaps[-1, center] = 0 if quota > self._least[center] + self._nothing else np.inf


def _sample_prices(table: Floats, weights: Floats, bounds: Bounds, prices: Floats) -> Floats:
    """The prices of a sample, taken at even steps of the weight."""
    size, ends = len(table) // _COARSENING, weights.cumsum()
    step = ends[-1] / size
    kept, draws = np.unique(ends.searchsorted(step * (np.arange(size) + 0.5)), return_counts=True)
    return Transport(table[kept], step * draws, bounds, prices).solve(leeway=step).prices
