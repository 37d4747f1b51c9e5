"""The solver for wide rows and large k, on problems small enough to check."""

import logging
import tracemalloc

import numpy as np
import pytest

from spark_coreset.clustering.solvers import effort, solver
from spark_coreset.clustering.solvers.effort import Stopping
from spark_coreset.spaces.space import PLAIN, Space
from tests.clustering.samples import blobs

COSINE = Space("cosine")
SETTINGS = [(PLAIN, "euclidean"), (PLAIN, "sqeuclidean"), (COSINE, None), (COSINE, "euclidean")]


@pytest.fixture(autouse=True)
def in_bulk(monkeypatch):
    monkeypatch.setattr(solver, "_is_bulky", lambda points, k, metric: True)


def solved(rows, k, space=PLAIN, metric=None, weights=None, start=None, stopping=None):
    weights = np.ones(len(rows)) if weights is None else weights
    points, start = space.embed(rows, rows.dtype), None if start is None else space.embed(start)
    return space.restore(solver.solve(points, weights, k, space.metric(metric), 0, start, stopping))


def cost(rows, centers, space=PLAIN, metric=None):
    return space.nearest(rows, centers, metric)[0].sum()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("space", "metric"), SETTINGS)
def test_it_finds_every_planted_cluster(space, metric, dtype):
    rows, means = blobs(1200, 64, 40)
    centers = solved(rows.astype(dtype), 40, space, metric)
    assert cost(rows, centers, space, metric) < cost(rows, means, space, metric)


def test_it_finds_every_planted_town():
    rng, globe = np.random.default_rng(0), Space("haversine")
    towns = rng.uniform([-80, -180], [80, 180], (40, 2))
    rows = np.tile(towns, (20, 1)) + rng.normal(0, 1e-4, (800, 2))
    assert cost(rows, solved(rows, 40, globe), globe) < cost(rows, towns, globe)


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean"])
@pytest.mark.parametrize(
    ("scale", "offset", "apart"), [(1e-90, 0, 0), (1e90, 0, 0), (1, 1e12, 0), (1, 0, 1e9)]
)
def test_what_float32_cannot_hold_is_not_lost(metric, scale, offset, apart):
    rows, means = (
        (values + apart * (np.arange(len(values)) % 2)[:, None]) * scale + offset
        for values in blobs(600, 32, 12)
    )
    centers = solved(rows, 12, PLAIN, metric)
    assert cost(rows, centers, PLAIN, metric) < cost(rows, means, PLAIN, metric)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_float32_rows_of_any_size_are_solved(scale):
    rows, means = (values * scale for values in blobs(300, 16, 6))
    assert cost(rows, solved(rows.astype(np.float32), 6)) < cost(rows, means)


@pytest.mark.parametrize("seed", range(3))
def test_rare_tight_clusters_get_centres_beside_near_duplicates(seed):
    rng = np.random.default_rng(seed)
    topics = rng.normal(size=(30, 96))
    labels = np.r_[np.arange(4000) % 20, np.arange(30) % 10 + 20]
    rows = topics[labels] + rng.normal(size=(4030, 96)) * np.where(labels < 20, 0.1, 1e-3)[:, None]
    centers = solved(rows.astype(np.float32), 30, COSINE, weights=np.where(labels < 20, 100.0, 10))
    assert COSINE.nearest(topics[20:], centers)[0].max() < 1e-5


def test_rare_tight_clusters_are_found_inside_a_cloud():
    """Each saves more than a centre in the cloud does, yet lies no farther out than the rest."""
    rng = np.random.default_rng(0)
    rare = rng.normal(size=(10, 96))
    rows = np.vstack([rng.normal(size=(3000, 96)), np.repeat(rare, 80, axis=0)])
    rows += rng.normal(0, 0.01, rows.shape)
    distances, owners = COSINE.nearest(rare, solved(rows, 20, COSINE))
    assert len(set(owners)) == 10
    assert distances.max() < 0.1


@pytest.mark.parametrize(("space", "metric"), SETTINGS)
def test_a_start_is_never_made_worse(space, metric):
    rows = np.random.default_rng(0).normal(size=(300, 48))
    start = solved(rows, 8, space, metric)
    again = solved(rows, 8, space, metric, start=start)
    assert cost(rows, again, space, metric) <= cost(rows, start, space, metric)


def test_a_good_start_keeps_its_numbers():
    rows, means = blobs(600, 32, 12)
    assert PLAIN.owners(means, solved(rows, 12, start=means)).tolist() == list(range(12))


@pytest.mark.parametrize("start", [np.zeros((5, 16)), np.full((2, 16), 1e9), np.eye(12, 16)])
def test_any_start_gives_k_clusters_that_all_have_rows(start):
    rows = blobs(200, 16, 5)[0]
    assert np.bincount(PLAIN.owners(rows, solved(rows, 5, start=start))).tolist() == [40] * 5


def test_repeats_count_as_weight():
    rows = blobs(200, 15, 4, spread=1)[0].round().astype(np.float32)
    twice = np.vstack([rows, rows + 0.0])
    np.testing.assert_array_equal(solved(rows, 5, weights=np.full(200, 2.0)), solved(twice, 5))
    assert len(solved(np.tile(rows[:3], (9, 1)), 5)) == 3


def test_one_point_with_nearly_all_the_weight_leaves_centres_for_the_rest():
    rows, means = blobs(3000, 8, 4)
    centers = solved(rows, 5, weights=np.r_[1e15, np.ones(2999)])
    assert PLAIN.nearest(rows[:1], centers)[0] < 1e-9
    assert cost(rows, centers) < cost(rows, means)


@pytest.mark.parametrize("spread", [1, 30, 1e4])
@pytest.mark.parametrize(("space", "metric"), SETTINGS)
def test_rough_distances_have_three_good_digits_however_tight_the_clusters(space, metric, spread):
    rows, means = blobs(300, 200, 6, spread=spread)
    points = space.embed(rows, np.float32)
    found = solver.roughly_nearest(points, space.embed(means), space.metric(metric))
    distances, owners = space.nearest(rows, means, metric)
    np.testing.assert_allclose(found[0], distances, rtol=1e-3)
    np.testing.assert_array_equal(found[1], owners)


def test_the_elbow_falls_and_agrees_with_solve():
    rows = np.random.default_rng(0).normal(size=(1000, 4))
    costs = solver.costs_by_k(rows, np.ones(1000), 30, PLAIN.metric(), 0)
    assert (np.diff(costs) < 0).all()
    for k in (1, 4, 17, 30):
        assert costs[k - 1] == pytest.approx(cost(rows, solved(rows, k)), rel=0.03)


def test_float32_points_are_not_copied():
    points = COSINE.embed(blobs(12_000, 256, 20, spread=1)[0], np.float32)
    tracemalloc.start()
    solved(points, 20, COSINE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * points.nbytes


@pytest.mark.parametrize("bulky", [False, True])
class TestBothSolvers:
    rows = np.random.default_rng(0).normal(size=(400, 3))

    @pytest.fixture(autouse=True)
    def chosen(self, monkeypatch, in_bulk, bulky):
        monkeypatch.setattr(solver, "_is_bulky", lambda points, k, metric: bulky)

    def test_a_start_and_one_step_is_one_step_of_lloyds(self):
        start, stopping = self.rows[:4], Stopping(steps=1)
        owners = PLAIN.owners(self.rows, start)
        means = [self.rows[owners == cluster].mean(axis=0) for cluster in range(4)]
        centers = solved(self.rows, 4, metric="sqeuclidean", start=start, stopping=stopping)
        np.testing.assert_allclose(centers, means)
        assert stopping.taken == 1

    def test_no_steps_leave_the_seeds(self):
        centers = solved(self.rows, 4, stopping=Stopping(steps=0))
        assert not PLAIN.nearest(centers, self.rows)[0].any()

    def test_descent_ends_once_centres_barely_move(self):
        loose, tight = Stopping(steps=30, shift=10), Stopping(steps=30, shift=1e-9)
        for stopping in (loose, tight):
            solved(self.rows, 4, start=self.rows[:4], stopping=stopping)
        assert loose.taken == 1 < tight.taken

    def test_only_a_long_solve_logs_its_progress(self, caplog, monkeypatch):
        caplog.set_level(logging.INFO, "spark_coreset")
        for seconds in (np.inf, 0):
            monkeypatch.setattr(effort, "_QUIET_SECONDS", seconds)
            solved(self.rows, 4)
            assert ("Finding 4 centres for 400 points" in caplog.text) == (seconds == 0)
