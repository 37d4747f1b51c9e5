import numpy as np
import pytest

from spark_coreset import Coreset, CoresetError, SketchSpec
from tests.clustering.samples import blobs, exact, plain_distances
from tests.tables import sketch_of

POINTS, MEANS = blobs(398, 3, 5)
WILD = {
    "scattered": [[1e6, 0, 0], [0, -3e5, 1e5]],
    "one sentinel": [[-9999, -9999, -9999]] * 2,
    "between the clusters": [MEANS.mean(axis=0), MEANS[:2].mean(axis=0)],
}


@pytest.mark.parametrize("wild", WILD)
@pytest.mark.parametrize("options", [{}, {"medoids": True}, {"metric": "sqeuclidean"}], ids=str)
def test_wild_rows_take_no_centre_and_get_no_label(wild, options):
    table = np.vstack([WILD[wild], POINTS])
    solution = exact(table).solve(5, outliers=0.01, **options)
    assert plain_distances(MEANS, solution.centers).min(axis=1).max() < 1
    labels = solution.predict(table)
    assert labels[:2].tolist() == [-1, -1]
    assert np.bincount(labels + 1).tolist() == [4, *solution.sizes]
    assert solution.cost == pytest.approx(np.sort(solution.distances(table))[:-4].sum())


def test_spare_centres_split_clusters_and_leave_wild_rows_alone():
    table = np.vstack([WILD["scattered"], POINTS])
    assert exact(table).solve(9, outliers=0.01).sizes.min() > 10


def test_a_start_with_centres_on_wild_rows_is_rescued():
    coreset = exact(np.vstack([WILD["scattered"], POINTS]))
    misled = coreset.solve(5)
    assert misled.sizes.min() == 1
    solution = coreset.solve(5, outliers=0.01, initial_centers=misled.centers)
    assert plain_distances(MEANS, solution.centers).min(axis=1).max() < 1


def test_a_heavy_point_at_the_edge_stays_in_its_cluster_and_pays_in_full():
    solution = Coreset([[0], [10], [50]], [90, 8, 2]).solve(1, outliers=0.05)
    assert solution.cost == pytest.approx(8 * 10)
    assert solution.sizes.tolist() == [98]
    assert solution.predict([0, 10, 10.1, 50]).tolist() == [0, 0, -1, -1]


@pytest.mark.filterwarnings("ignore:Costs may be off")  # codes are too coarse for a cost of 0
@pytest.mark.parametrize("dtype", ["float64", "float32", "int8"])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "sqeuclidean"])
def test_cost_sizes_and_labels_agree_under_ties_and_rounding(dtype, metric):
    places = np.array([[0, 0], [5, 5], [9, 0], [0, 1], [1, 0]]) + 0.1
    strays = np.random.default_rng(0).uniform(20, 40, (20, 2))
    for counts, share in [([3000, 3000, 3000, 0, 0], 0.01), ([500, 300, 150, 25, 25], 0.05)]:
        rows = np.vstack([places.repeat(counts, axis=0), strays])
        coreset = sketch_of(SketchSpec(dim=2, k=3, dtype=dtype), rows).coreset()
        solution = coreset.solve(3, metric, outliers=share)
        labels = solution.predict(rows)
        outliers, *sizes = np.bincount(labels + 1)
        assert sizes == solution.sizes.tolist()
        assert 20 <= outliers <= share * len(rows)
        if dtype != "int8":
            paid = solution.distances(rows)[labels >= 0].sum()
            assert solution.cost == pytest.approx(paid, abs=0.01)


@pytest.mark.filterwarnings("ignore:Costs may be off")
def test_the_lightest_point_of_a_code_is_heavy_too_if_it_has_many_copies():
    rows = np.repeat([[0, 0], [5, 5], [9, 0], [0, 1]], [500, 300, 150, 50], axis=0)
    solution = sketch_of(SketchSpec(dim=2, k=3, dtype="int8"), rows).coreset().solve(outliers=0.04)
    assert np.bincount(solution.predict(rows) + 1).tolist() == [0, *solution.sizes]


def test_without_outliers_every_row_has_a_cluster():
    solution = exact(POINTS).solve(5, outliers=0)
    assert solution == exact(POINTS).solve(5)
    assert solution.predict([[1e9, 0, 0]]) >= 0


def test_refining_ignores_outliers():
    table = np.vstack([WILD["scattered"], POINTS])
    solution = exact(table[::2]).solve(5, "sqeuclidean", outliers=0.01).refine(table, steps=2)
    assert plain_distances(MEANS, solution.centers).min(axis=1).max() < 1
    assert solution.sizes.sum() == np.count_nonzero(solution.predict(table) >= 0) < len(table)


@pytest.mark.parametrize("share", [-0.1, 0.5, 5, np.nan, "1%", True])
def test_a_bad_share_is_refused(share):
    with pytest.raises(CoresetError, match=r"such as 0\.01"):
        exact(POINTS).solve(2, outliers=share)
