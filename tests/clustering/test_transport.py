"""The transport problem and its rounding, against brute force and the dual's certificate."""

import itertools

import numpy as np
import pytest

from spark_coreset.clustering.solvers.limited.bounds import Bounds
from spark_coreset.clustering.solvers.limited.prices import labels_for, prices_for
from spark_coreset.clustering.solvers.limited.transport import Transport
from tests.clustering.samples import plain_distances


def instance(seed, count, k, *, tied=False):
    rng = np.random.default_rng(seed)
    points, centers = rng.normal(size=(count, 2)), rng.normal(size=(k, 2))
    if tied:
        return rng, plain_distances(points.round(), centers.round(), "manhattan")
    return rng, plain_distances(points, centers)


@pytest.mark.parametrize("seed", range(40))
def test_a_transport_fits_and_its_prices_prove_it_cheapest(seed):
    count, k = 1 + seed * 37 % 300, 1 + seed % 6
    rng, table = instance(seed, count, k, tied=seed % 3 == 0)
    table *= 10.0 ** rng.integers(-30, 30)
    weights = rng.lognormal(size=count)
    shares = rng.dirichlet(np.ones(k)) * weights.sum()
    bounds = Bounds(shares * rng.choice([0, 0.7, 1]), shares * rng.choice([1, 1.2, np.inf], k))
    start = rng.normal(size=k) * table.max() if seed % 4 == 0 else None
    transport = Transport(table, weights, bounds, start).solve()

    points, centers, amounts = transport.pieces()
    np.testing.assert_allclose(np.bincount(points, amounts), weights)
    assert not bounds.breaches(np.bincount(centers, amounts, k)).any()
    prices = transport.prices
    limits = np.where(prices > 0, np.minimum(bounds.most, weights.sum()), bounds.least)
    dual = weights @ (table + prices).min(axis=1) - prices @ limits
    np.testing.assert_allclose([amounts @ table[points, centers], transport.cost], dual, rtol=1e-8)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_labels_are_the_cheapest_that_fit(seed, tied):
    table = instance(seed, 8, 3, tied=tied)[1]
    every = np.array([*itertools.product(range(3), repeat=8)])
    sizes = (every[:, :, None] == np.arange(3)).sum(axis=1)
    fitting = every[(sizes.min(axis=1) >= 2) & (sizes.max(axis=1) <= 3)]
    labels = labels_for(table, np.full(8, 0.5), Bounds(np.full(3, 0.8), np.full(3, 1.7)))
    assert (fitting == labels).all(axis=1).any()
    assert table[range(8), labels].sum() == pytest.approx(table[range(8), fitting].sum(1).min())


@pytest.mark.parametrize("seed", range(8))
def test_prices_part_equal_weights_exactly(seed):
    table = instance(seed, 120, 6)[1]
    prices = prices_for(table, np.ones(120), Bounds(np.zeros(6), np.full(6, 20.0)))
    scores = np.sort(table + prices, axis=1)
    assert np.bincount((table + prices).argmin(axis=1)).tolist() == [20] * 6
    assert (scores[:, 1] - scores[:, 0]).min() > 1e-8  # so every engine ranks them alike


@pytest.mark.parametrize("seed", range(12))
def test_no_breach_reaches_a_whole_point_and_labels_leave_none(seed):
    rng, table = instance(seed, 150, 5)
    weights = rng.uniform(1, 9, 150)
    bounds = Bounds(*(np.full(5, share * weights.sum()) for share in (0.198, 0.202)))
    owners = (table + prices_for(table, weights, bounds, thrift=0)).argmin(axis=1)
    assert bounds.breaches(np.bincount(owners, weights)).max() < weights.max()
    assert not bounds.breaches(np.bincount(labels_for(table, weights, bounds), weights)).any()
