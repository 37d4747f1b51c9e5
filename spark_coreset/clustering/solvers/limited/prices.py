"""Turns a transport, which may split points, into prices or labels for whole points."""

from __future__ import annotations

import numpy as np

from spark_coreset.clustering.solvers.limited.bounds import Bounds, loads_of
from spark_coreset.clustering.solvers.limited.transport import Transport
from spark_coreset.support.arrays import Floats, Ints

#: Scores within this share of each other are tied: another engine might rank them otherwise.
_TIED = 1e-9
_MOST_TIGHTENINGS = 12
#: Moves and exchanges of rows that packing may make, for each centre.
_MOST_MOVES = 200


def prices_for(
    table: Floats,
    weights: Floats,
    bounds: Bounds,
    start: Floats | None = None,
    thrift: float = np.inf,
) -> Floats:
    """Prices under which whole points, each at its least distance plus price, fit the bounds.

    Where none are found, those that come closest. A breach of less than one point is left if
    mending it would add more than the share `thrift` to the cost.
    """
    weights, bounds = partable(weights, bounds)
    total, rows = weights.sum(), np.arange(len(table))
    transport, aim, found = Transport(table, weights, bounds, start).solve(), bounds, []
    budget = transport.cost * (1 + thrift) if thrift < np.inf else np.inf
    for _ in range(_MOST_TIGHTENINGS):
        prices = _centred(table, _rounded(transport, weights, aim), transport.prices)
        owners = (table + prices).argmin(axis=1)
        loads = loads_of(owners, weights, len(prices))
        breaches, cost = bounds.breaches(loads), weights @ table[rows, owners]
        fault = 2 if breaches.max() >= weights.max() else int(cost > budget)
        found.append(((fault, bounds.worst(loads)), prices))
        if not breaches.any():
            break
        # Points do not split, so a centre that they overfill must aim lower, and likewise higher.
        least = np.minimum(aim.least + breaches * (loads < bounds.least), aim.most)
        most = np.maximum(aim.most - breaches * (loads > bounds.most), least)
        if not (aim := Bounds(least, most)).can_hold(total):
            break
        transport = Transport(table, weights, aim, transport.prices).solve()
    return min(found, key=lambda one: one[0])[1]


def partable(weights: Floats, bounds: Bounds) -> tuple[Floats, Bounds]:
    """The problem as prices can solve it. They cannot part a crowd, so it fills just one centre."""
    if (weights == np.round(weights)).all():
        bounds = bounds.whole(weights.sum())
    weights = np.minimum(weights, bounds.most.max())
    return weights, bounds.eased(weights.sum())


def labels_for(table: Floats, weights: Floats, bounds: Bounds, start: Floats | None = None) -> Ints:
    """A centre for each row. Unlike prices, labels can part equal rows.

    Rows of one weight get the cheapest labels that fit. Fitting unequal ones is bin packing, so
    there a breach is only mended by moving a row, or by exchanging two.
    """
    if (weights == weights[0]).all():
        bounds = Bounds(bounds.least / weights[0], bounds.most / weights[0])
        bounds, weights = bounds.whole(len(weights)).eased(len(weights)), np.ones(len(weights))
        # A crowd moves in one step, where its rows would take one each.
        keys = table @ np.random.default_rng(0).random(table.shape[1])
        _, firsts, crowds = np.unique(keys, return_index=True, return_inverse=True)
        sizes = loads_of(crowds, weights, len(firsts))
        transport = Transport(untied(table[firsts]), sizes, bounds, start).solve()
        points, centers, amounts = transport.pieces()
        order, labels = points.argsort(kind="stable"), np.empty(len(table), np.int64)
        counts = np.rint(amounts[order]).astype(np.int64)
        labels[crowds.argsort(kind="stable")] = centers[order].repeat(counts)
        return labels
    weights, bounds = partable(weights, bounds)
    transport = Transport(untied(table), weights, bounds, start).solve()
    labels = _rounded(transport, weights, bounds)
    return _packed(table + transport.prices, weights, bounds, labels)


def untied(table: Floats) -> Floats:
    """Distances made a trace convex, so that of points that mind a move equally the nearest goes.

    In one column, and under Manhattan, whole regions are tied.
    """
    return table * (1 + table * (_TIED / (table.max() or 1)))


def _rounded(transport: Transport, weights: Floats, bounds: Bounds) -> Ints:
    """Gives each split point to one of its centres, the nearest if the loads allow it.

    Split points join the centres in a forest. Going down it, a centre has at most one point
    forced on it or taken from it, and decides the rest itself. So no breach reaches a whole point.
    """
    points, centers, amounts = transport.pieces()
    owners, loads = np.empty(len(weights), np.int64), loads_of(centers, amounts, transport.k)
    owners[points] = centers
    shares: dict[int, dict[int, float]] = {}
    for piece in np.flatnonzero(np.bincount(points)[points] > 1):
        shares.setdefault(points[piece], {})[centers[piece]] = amounts[piece]
    waiting = np.argsort(-transport.prices, kind="stable").tolist()
    while shares:
        center = waiting.pop()
        for point in [point for point, parts in shares.items() if center in parts]:
            parts, weight, distances = shares.pop(point), weights[point], transport.table[point]
            loads[list(parts)] -= list(parts.values())
            other = min(parts.keys() - {center}, key=distances.__getitem__)
            is_needed = loads[center] + weight <= bounds.least[center]
            has_room = loads[center] < bounds.most[center]
            is_kept = is_needed or (has_room and distances[center] <= distances[other])
            owners[point] = center if is_kept else other
            loads[owners[point]] += weight
            waiting.extend(parts.keys() - {center})
    return owners


def _centred(table: Floats, owners: Ints, prices: Floats) -> Floats:
    """Prices that give the same owners, with no point on a border unless it has to be.

    The shortest ways to any one centre are such prices, with some points on borders. Their mean
    over all centres leaves each border between the points. Prices keep their signs.
    """
    k, scores = len(prices), table + prices
    scores -= scores[np.arange(len(scores)), owners, None]
    ways = np.full((k + 1, k + 1), np.abs(prices).max())
    for center in np.unique(owners):
        ways[center, :k] = scores[owners == center].min(axis=0).clip(0, ways[center, :k])
    ways[:k, k], ways[k, :k] = np.abs(prices), np.abs(prices)
    np.fill_diagonal(ways, 0)
    for middle in range(k + 1):  # Floyd and Warshall
        np.minimum(ways, ways[:, middle, None] + ways[middle], out=ways)
    shifts = ways.mean(axis=1)
    centred = np.where(prices == 0, 0, prices + shifts[:k] - shifts[k])
    # A region that is still tied must fall on one side, and on the same side on every engine.
    centred *= 1 + 100 * _TIED * np.sqrt(np.arange(1, k + 1))
    return centred + _traces(table, centred)


def _traces(table: Floats, prices: Floats) -> Floats:
    """What to add to the prices, if points are still tied between centres that have none.

    Such points would go to the lower number, and so break a limit once centres are renumbered.
    """
    scores = table + (prices - prices.min())
    least = scores.min(axis=1, keepdims=True)
    is_best = scores <= least * (1 + _TIED)
    is_tied = is_best.sum(axis=1) > 1
    rivals = is_best[is_tied].any(axis=0)
    return rivals * (rivals.cumsum() - 1) * (100 * _TIED * least[is_tied].max(initial=0))


def _packed(scores: Floats, weights: Floats, bounds: Bounds, labels: Ints) -> Ints:
    """Mends breaches by the cheapest move that lessens them, or else by the best exchange."""
    k, rows = scores.shape[1], np.arange(len(scores))

    def relief(centers: Ints | int, changes: Floats) -> Floats:
        before, least, most = loads[centers], bounds.least[centers], bounds.most[centers]
        after = before + changes
        return breaches[centers] - np.maximum(np.maximum(after - most, least - after), 0)

    stuck = np.zeros(k, bool)
    for _ in range(_MOST_MOVES * k):
        loads = loads_of(labels, weights, k)
        breaches = bounds.breaches(loads)
        if not breaches[~stuck].any():
            break
        center, enough = int((breaches * ~stuck).argmax()), _TIED * weights.sum()
        own = labels == center
        if loads[center] > bounds.most[center]:
            movers, ends = rows[own].repeat(k), np.tile(np.arange(k), own.sum())
        else:
            movers, ends = rows[~own], np.full((~own).sum(), center)
        starts, amounts = labels[movers], weights[movers]
        gains = (relief(starts, -amounts) + relief(ends, amounts)) * (starts != ends)
        extras = amounts * (scores[movers, ends] - scores[movers, starts])
        if len(useful := np.flatnonzero(gains > enough)):
            move = useful[(extras[useful] / gains[useful]).argmin()]
            labels[movers[move]], stuck[:] = ends[move], False
            continue
        # Exchanges are tried among the rows that mind them least.
        inside, outside = rows[own], rows[~own]
        minds = scores[outside, center] - scores[outside, labels[outside]]
        outside = outside[minds.argsort(kind="stable")[:500]]
        inside = inside[np.argsort(-scores[inside, center], kind="stable")[:500]]
        shed = weights[inside, None] - weights[outside]
        gains = relief(center, -shed) + relief(labels[outside], shed)
        stuck[center] = not gains.max(initial=0) > enough
        if not stuck[center]:
            one, other = np.unravel_index(gains.argmax(), gains.shape)
            labels[inside[one]], labels[outside[other]] = labels[outside[other]], center
            stuck[:] = False
    return labels
