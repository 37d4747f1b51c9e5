"""Chooses k of some given sites as centres, by swapping one site for another while that helps.

The search starts from the sites that best stand in for freely placed centres. The free solver has
by then mended the faults that no single swap can, so few swaps are left to make.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from spark_coreset.clustering.weighted import members
from spark_coreset.spaces.metrics import Metric, Ruler, nearest
from spark_coreset.support.arrays import Floats, Ints

#: Distances in one temporary table: few enough to stay in the cache.
_BLOCK = 1 << 17
#: The most distances that a round of swaps looks at, and that are kept between rounds.
_ROUND = 12_000_000
_MOST_ROUNDS = 30
#: What all the attempts to leave a local optimum may look at.
_SHAKING_EFFORT = 6_000_000
_MOST_SHAKES = 16
#: How many sites around a free centre are tried in its place.
_STAND_INS = 48
_WORTHWHILE = 1e-9
#: A search in parts ends after this many parts with no noticeable gain.
_PATIENCE, _NOTICEABLE = 8, 1e-4
#: It tries the near sites before every so many parts, unless they are this many rounds' work.
_NEAR_EVERY, _MOST_OVERRUN = 4, 50


def chosen_sites(
    points: Floats,
    weights: Floats,
    sites: Floats,
    metric: Metric,
    seed: int,
    free: Floats,
    earlier: Floats | None = None,
    fixed: Floats | None = None,
) -> Ints:
    """The numbers of as many of the distinct `sites` as there are `free` centres.

    If `earlier` are as many sites, or fewer, the choice costs no more than they do. Any `fixed`
    centres serve points too.
    """
    rng, ruler = np.random.default_rng(seed), Ruler(points, metric)
    if fixed is not None and len(fixed):
        ruler = _Beside(points, metric, fixed)
    best = _Choice(ruler, weights, sites, stand_ins(points, weights, sites, metric, free, fixed))
    if earlier is not None and len(earlier) <= len(free):
        wanted = np.concatenate([nearest(earlier, sites, metric)[1], best.chosen])
        firsts = np.sort(np.unique(wanted, return_index=True)[1])
        kept = _Choice(ruler, weights, sites, wanted[firsts[: len(free)]])
        best = kept if kept.cost <= best.cost else best
    # A wide row's distance takes longer, so fewer of them fit in a round.
    width = 1 + points.shape[1] // (128 if metric.p == 2 else 8)
    room = max(_ROUND // width // len(points), _BLOCK // len(points) + 1)
    if len(sites) > room:
        _search_in_parts(best, room, rng)
        return best.chosen
    offers = _Offers(ruler, sites, np.arange(len(sites)))
    best.descend(offers)
    shakes = min(_SHAKING_EFFORT // (len(points) * len(sites)), _MOST_SHAKES)
    for _ in range(shakes if 1 < len(free) < len(sites) else 0):
        trial = best.shaken(rng)
        trial.descend(offers)
        best = trial if trial.cost < best.cost * (1 - _WORTHWHILE) else best
    return best.chosen


def stand_ins(
    points: Floats,
    weights: Floats,
    sites: Floats,
    metric: Metric,
    free: Floats,
    fixed: Floats | None,
) -> Ints:
    """A different site for each free centre: of those near it, the best for its cluster."""
    centers = free if fixed is None else np.concatenate([free, fixed])
    clusters = members(nearest(points, centers, metric)[1], len(centers))
    around, taken = Ruler(sites, metric), np.zeros(len(sites), bool)
    chosen = np.empty(len(free), np.int64)
    for cluster, distances in enumerate(_lines(around, free)):
        distances[taken] = np.inf
        near = _least(distances, min(_STAND_INS, len(sites) - cluster))
        costs = np.zeros(len(near))
        if len(own := clusters[cluster]):
            lines = _lines(Ruler(points[own], metric), sites[near])
            costs = np.array([line @ weights[own] for line in lines])
        chosen[cluster] = near[costs.argmin()]
        taken[chosen[cluster]] = True
    return chosen


def _search_in_parts(choice: _Choice, room: int, rng: np.random.Generator) -> None:
    """For more sites than a round has room for. Those near a chosen one are offered most often."""
    ruler, sites, k = choice.ruler, choice.sites, len(choice.chosen)
    around, each = Ruler(sites, ruler.metric), min(max(room // 2 // k, 4), len(sites))
    parts = np.array_split(rng.permutation(len(sites)), len(sites) // room + 1)
    unimproved = 0
    for turn in range(_MOST_ROUNDS):
        before = choice.cost
        if turn % _NEAR_EVERY == 0 and each * k <= _MOST_OVERRUN * room:
            near = [_least(line, each) for line in _lines(around, sites[choice.chosen])]
            choice.descend(_Offers(ruler, sites, np.unique(near)), rounds=3)
        choice.descend(_Offers(ruler, sites, parts[turn % len(parts)]), rounds=1)
        unimproved = unimproved + 1 if choice.cost >= before * (1 - _NOTICEABLE) else 0
        if unimproved >= min(len(parts), _PATIENCE):
            return


class _Beside(Ruler):
    """No point pays more than its way to a fixed centre, so the search need not know of those."""

    def __init__(self, points: Floats, metric: Metric, fixed: Floats) -> None:
        super().__init__(points, metric)
        self._ceilings = super().nearest(fixed)[0]

    def table(self, centers: Floats) -> Floats:
        return np.minimum(super().table(centers), self._ceilings)

    def nearest(
        self, centers: Floats, rows: Ints | None = None, barred: Ints | None = None
    ) -> tuple[Floats, Ints]:
        distances, owners = super().nearest(centers, rows, barred)
        return np.minimum(
            distances, self._ceilings if rows is None else self._ceilings[rows]
        ), owners


class _Offers:
    """Some sites' distances to every point, kept if they are few and otherwise measured again."""

    def __init__(self, ruler: Ruler, sites: Floats, numbers: Ints) -> None:
        self.numbers, self._ruler, self._sites = numbers, ruler, sites[numbers]
        fits = len(numbers) * len(ruler.points) <= _ROUND
        self._kept = list(_blocks(ruler, self._sites)) if fits else None

    def blocks(self) -> Iterator[Floats]:
        return _blocks(self._ruler, self._sites) if self._kept is None else iter(self._kept)


class _Choice:
    """Chosen sites, with each point's nearest and its runner-up: what prices a swap in one pass."""

    def __init__(self, ruler: Ruler, weights: Floats, sites: Floats, chosen: Ints) -> None:
        self.ruler, self.weights, self.sites, self.chosen = ruler, weights, sites, chosen
        self._distances = np.full((2, len(weights)), np.inf)
        self._owners = np.zeros((2, len(weights)), np.int64)
        self._measure(np.arange(len(weights)))

    @property
    def cost(self) -> float:
        return float(self.weights @ self._distances[0])

    def descend(self, offers: _Offers, rounds: int = _MOST_ROUNDS) -> None:
        """Prices every offer, then takes the best ones in turn, each if it still helps."""
        for _ in range(rounds):
            before = self.cost
            costs = self._costs_after_swap(offers.blocks())
            best = _least(costs, min(12 * len(self.chosen) + 32, len(costs)))
            promising = offers.numbers[best[costs[best] < before * (1 - _WORTHWHILE)]]
            lines = _lines(self.ruler, self.sites[promising])
            for site, line in zip(promising, lines, strict=True):
                place, cost = self._best_place(line)
                if cost < self.cost * (1 - _WORTHWHILE) and site not in self.chosen:
                    self._swap(place, site, line)
            if self.cost >= before:
                return

    def shaken(self, rng: np.random.Generator) -> _Choice:
        """A copy in which a few sites have given way to random others."""
        twin = copy.copy(self)
        twin.chosen = self.chosen.copy()
        twin._distances, twin._owners = self._distances.copy(), self._owners.copy()
        others = rng.permutation(np.setdiff1d(np.arange(len(self.sites)), self.chosen))
        places = rng.permutation(len(self.chosen))[: 2 + len(self.chosen) // 4]
        for place, site in zip(places, others, strict=False):
            twin._swap(place, site, self.ruler.table(self.sites[site, None])[0])
        return twin

    def _costs_after_swap(self, blocks: Iterator[Floats]) -> Floats:
        """`_best_place`'s cost for many sites at once."""
        order = self._owners[0].argsort(kind="stable")
        starts = np.flatnonzero(np.diff(self._owners[0, order], prepend=-1))
        (first, second), weights = self._distances[:, order], self.weights[order]
        costs = []
        for block in blocks:
            orphaned = np.minimum(block.take(order, axis=1), second)
            joined = np.minimum(orphaned, first)
            orphaned -= joined
            orphaned *= weights
            cost = joined @ weights
            if len(starts) == len(self.chosen):  # otherwise some site is missed by nobody
                cost += np.add.reduceat(orphaned, starts, axis=1).min(axis=1)
            costs.append(cost)
        return np.concatenate(costs)

    def _best_place(self, line: Floats) -> tuple[int, float]:
        """Which site should make way for one at the distances `line`, and the cost then."""
        joined, orphaned = np.minimum(line, self._distances)
        losses = np.bincount(self._owners[0], self.weights * (orphaned - joined), len(self.chosen))
        return int(losses.argmin()), float(self.weights @ joined + losses.min())

    def _swap(self, place: int, site: int, line: Floats) -> None:
        self.chosen[place] = site
        touched = (self._owners == place).any(axis=0) | (line < self._distances[1])
        self._measure(touched.nonzero()[0])

    def _measure(self, rows: Ints) -> None:
        centers, barred = self.sites[self.chosen], None
        for rank in range(min(len(centers), 2)):
            self._distances[rank, rows], barred = self.ruler.nearest(centers, rows, barred)
            self._owners[rank, rows] = barred


def _blocks(ruler: Ruler, sites: Floats) -> Iterator[Floats]:
    step = max(_BLOCK // len(ruler.points), 1 + min(sites.shape[1] // 8, 31))
    return (ruler.table(sites[start : start + step]) for start in range(0, len(sites), step))


def _lines(ruler: Ruler, sites: Floats) -> Iterator[Floats]:
    """Each site's distances to the ruler's points."""
    return (line for block in _blocks(ruler, sites) for line in block)


def _least(values: Floats, count: int) -> Ints:
    """The places of the `count` least values, the least first."""
    some = np.sort(values.argpartition(count - 1)[:count])
    return some[values[some].argsort(kind="stable")]
