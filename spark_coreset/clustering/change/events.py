"""Follows clusters from one solution to the next, by the rows that they share.

Rows have no identity here. A row of today's table counts as an old cluster's if the old solution
gives it that label, and it lies within the distance that the cluster then reached. Without that
second test, a cluster that appeared would pass for a part of whichever old one is nearest.
The thresholds are those usual for MONIC (Spiliopoulou and others, 2006).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_coreset.clustering.weighted import members, quantiles
from spark_coreset.spaces.metrics import Metric
from spark_coreset.support.arrays import Flags, Floats, Ints

#: Shares of a cluster's weight.
_SURVIVAL, _MAJORITY, _PART = 0.7, 0.5, 0.3
#: A cluster reaches this many times as far as the distance that holds this share of it.
_MARGIN, _HELD = 1.25, 0.95


@dataclass(frozen=True)
class ClusterEvent:
    """Something that happened to clusters between two solves.

    Attributes:
        kind: "appeared", "vanished", "split" or "merged".
        before: The names of the clusters that it happened to. None of them, if one appeared.
        after: The names of those that came of it. None of them, if one vanished.
    """

    kind: str
    before: tuple[str, ...]
    after: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """Every cluster that took part, once."""
        return tuple(dict.fromkeys(self.before + self.after))

    def __str__(self) -> str:
        if self.before and self.after:
            return f"{_listed(self.before)} {self.kind} into {_listed(self.after)}"
        return f"{_listed(self.names)} {self.kind}"


class Transition(NamedTuple):
    """A `ClusterEvent` by the clusters' numbers, in the old solution and in the new."""

    kind: str
    before: tuple[int, ...]
    after: tuple[int, ...]


class Extent(NamedTuple):
    """What has to be remembered of a solution's clusters, once its table has changed."""

    sizes: Floats
    reaches: Floats


class Succession(NamedTuple):
    continues: Ints  # for each new cluster, the old one that it is, or −1
    transitions: list[Transition]
    unrelated: Ints  # the numbers that passed to a cluster with few of their former rows
    relabelled: float  # the share of today's weight whose number changed


def extent_of(distances: Floats, labels: Ints, weights: Floats, k: int, metric: Metric) -> Extent:
    inside = (labels >= 0) & (weights > 0)
    distances, labels, weights = distances[inside], labels[inside], weights[inside]
    # A cluster of a few rows says little of its width, so it gets at least the usual one.
    usual = float(quantiles(distances, weights, 0.5)) if len(weights) else 0.0
    radii = [
        max(float(quantiles(distances[own], weights[own], _HELD)), usual) if len(own) else usual
        for own in members(labels, k)
    ]
    margin = _MARGIN**2 if metric.squared else _MARGIN
    return Extent(np.bincount(labels, weights, k).astype(np.float64), margin * np.array(radii))


def succession(
    extent: Extent,
    distances: Floats,
    old: Ints,
    new: Ints,
    weights: Floats,
    k: int,
    same: Sequence[tuple[int, int]] = (),
) -> Succession:
    """`distances` and `old` are the old solution's for today's rows. `new` has `k` clusters.

    Each pair in `same` is an old and a new cluster that are one, whatever their rows.
    """
    known = (old >= 0) & (new >= 0) & (distances <= extent.reaches[old])
    shared = np.zeros((len(extent.sizes), k))
    np.add.at(shared, (old[known], new[known]), weights[known])
    new_sizes = np.bincount(new[new >= 0], weights[new >= 0], k).astype(np.float64)
    # A table that shrank everywhere has lost no cluster.
    old_sizes = extent.sizes * min(new_sizes.sum() / (extent.sizes.sum() or 1), 1)
    overlap = _Overlap(shared, old_sizes, new_sizes, same)
    continues, numbers = overlap.continues(), np.arange(min(shared.shape))
    unrelated = (continues[numbers] != numbers) & ~overlap.related[numbers, numbers]
    relabelled = float(weights[old != new].sum() / weights.sum())
    return Succession(continues, list(overlap.transitions()), numbers[unrelated], relabelled)


class _Overlap:
    """`shared[i, j]` is the weight that old cluster i and new cluster j have in common."""

    def __init__(
        self, shared: Floats, old_sizes: Floats, new_sizes: Floats, same: Sequence[tuple[int, int]]
    ) -> None:
        self._shared, self._old_sizes, self._new_sizes = shared, old_sizes, new_sizes
        self.related: Flags = shared > _PART * np.minimum.outer(old_sizes, new_sizes)
        # Where each old cluster's rows mostly went, and where each new one's mostly came from.
        heirs, sources = shared.argmax(axis=1), shared.argmax(axis=0)
        olds, news = np.arange(len(heirs)), np.arange(len(sources))
        is_pair = (sources[heirs] == olds) & self.related[olds, heirs]
        lives_on = is_pair | (shared.sum(axis=1) > _PART * old_sizes)
        is_inherited = np.isin(news, heirs[is_pair]) | (shared.sum(axis=0) > _MAJORITY * new_sizes)
        self._heirs = np.where(lives_on, heirs, -1)
        self._sources = np.where(is_inherited, sources, -1)
        self._links = (self._heirs[:, None] == news) | (olds[:, None] == self._sources)
        for old in np.flatnonzero(lives_on & (self._links.sum(axis=1) == 1)):
            if shared[old].max() < _MAJORITY * shared[old].sum():  # its neighbours took the most
                self._links[old, np.argsort(-shared[old], kind="stable")[1]] = True
        self._same = same
        for pair in same:
            self._links[pair] = True

    def continues(self) -> Ints:
        """In a split or a merger, a cluster goes on only if it is by far the larger part."""
        found = np.full(len(self._sources), -1)
        for new, old in enumerate(self._sources.tolist()):
            if old < 0 or self._heirs[old] != new or not self.related[old, new]:
                continue
            rivals = [
                amounts.sum()
                for amounts, links in (
                    (self._shared[old], self._links[old]),
                    (self._shared[:, new], self._links[:, new]),
                )
                if links.sum() > 1
            ]
            if self._shared[old, new] >= _SURVIVAL * max(rivals, default=0):
                found[new] = old
        for number in range(min(self._shared.shape)):  # a site may serve no row for long
            if not (self._old_sizes[number] or self._new_sizes[number]):
                found[number] = number
        for old, new in self._same:
            found[found == old] = -1
            found[new] = old
        return found

    def transitions(self) -> Iterator[Transition]:
        for old, links in enumerate(self._links):
            if not links.any() and self._old_sizes[old]:
                yield Transition("vanished", (old,), ())
            elif links.sum() > 1:
                yield Transition("split", (old,), tuple(np.flatnonzero(links).tolist()))
        goes_on = self.continues() >= 0
        for new, links in enumerate(self._links.T):
            if links.sum() > 1:
                yield Transition("merged", tuple(np.flatnonzero(links).tolist()), (new,))
            elif not (goes_on[new] or self._links[links].sum() > 1) and self._new_sizes[new]:
                # It has taken in what was left of one old cluster, but is mostly other rows.
                for old in np.flatnonzero(links).tolist():
                    yield Transition("vanished", (old,), ())
                yield Transition("appeared", (), (new,))


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
