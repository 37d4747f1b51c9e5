"""The scikit-learn estimator follows that library's conventions, and forgets exactly."""

import pickle

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("sklearn")

from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from spark_coreset import CoresetError
from spark_coreset.sklearn import KMedian
from tests.tables import blobs

ROWS = blobs(600, clusters=3)


def model(n_clusters=3, **params):
    return KMedian(n_clusters, random_state=0, **params)


@pytest.mark.filterwarnings("ignore:There are only:spark_coreset.CoresetWarning")
@parametrize_with_checks([KMedian()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_batches_and_forgetting_give_the_fit_of_what_remains():
    rows, decoys = blobs(9000), blobs(3000, seed=1) + 500
    fresh, kept = model(5, epsilon=0.1).fit(rows), model(5, epsilon=0.1)
    for batch in (decoys, rows[4000:], rows[:4000]):
        kept.partial_fit(batch)
    kept.forget(decoys[::-1])
    assert kept.sketch_.to_bytes() == fresh.sketch_.to_bytes()
    assert kept.cluster_centers_.tolist() == fresh.cluster_centers_.tolist()


def test_clusters_keep_their_numbers():
    fitted = model().fit(ROWS)
    labels = fitted.labels_
    fitted.partial_fit(ROWS[labels == 2], sample_weight=9).forget(ROWS[labels == 0][:99])
    assert fitted.predict(ROWS).tolist() == labels.tolist()


def test_a_refusal_changes_nothing():
    fitted = model().fit(ROWS)
    before = fitted.sketch_
    with pytest.raises(CoresetError, match="more rows than were fitted"):
        fitted.forget(np.vstack([ROWS, ROWS]))
    with pytest.raises(ValueError, match="NaN"):
        fitted.partial_fit(np.ma.masked_less(ROWS, 0))
    with pytest.raises(CoresetError, match="above the 3"):
        fitted.set_params(n_clusters=4).partial_fit(ROWS)
    assert fitted.sketch_ == before


def test_the_caller_may_reuse_its_batch():
    batch = ROWS.copy()
    fitted = model().partial_fit(batch)
    batch[:] = 0
    assert fitted.labels_.tolist() == model().fit_predict(ROWS).tolist()


def test_fractions_may_come_in_a_later_batch():
    weights = np.r_[np.ones(300), np.full(300, 0.25)]
    later = model().partial_fit(ROWS[:300]).partial_fit(ROWS[300:], sample_weight=0.25)
    assert later.sketch_ == model(weight_unit=1e-5).fit(ROWS, sample_weight=weights).sketch_
    assert later.forget(ROWS[300:], 0.25).sketch_.count == 300


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine", "haversine"])
def test_transform_score_and_inertia_agree_with_scikit_learns_distances(metric):
    from sklearn.metrics import pairwise_distances

    rows = ROWS[:, :2]
    fitted = model(metric=metric).fit(rows)
    centers, unit = fitted.cluster_centers_, np.pi / 180 if metric == "haversine" else 1
    expected = pairwise_distances(rows * unit, centers * unit, metric=metric)
    expected *= 6371.0088 if metric == "haversine" else 1
    np.testing.assert_allclose(fitted.transform(rows), expected, rtol=1e-6, atol=1e-9)
    assert fitted.labels_.tolist() == expected.argmin(axis=1).tolist()
    assert fitted.inertia_ == pytest.approx(expected.min(axis=1).sum()) == -fitted.score(rows)


def test_a_scale_is_measured_once_and_centres_stay_in_the_tables_units():
    table = pd.DataFrame(ROWS * [1, 1000, 1], columns=["a", "b", "c"])
    fitted = model(scale="standard").fit(table)
    scale = fitted.sketch_.spec.scale
    assert scale == pytest.approx(table.std(ddof=0).tolist())
    assert fitted.partial_fit(table[:50] + 1).sketch_.spec.scale == scale
    assert np.abs(fitted.cluster_centers_[:, 1]).max() > 1000


def test_medoids_outliers_and_a_chosen_k():
    rows = np.vstack([ROWS, [[1e4, 0, 0], [0, 1e4, 0]]])
    fitted = model("auto", max_clusters=6, medoids=True, outliers=0.01).fit(rows)
    assert len(fitted.cluster_centers_) == 3
    assert all(center in ROWS.tolist() for center in fitted.cluster_centers_.tolist())
    assert fitted.labels_[-2:].tolist() == [-1, -1]


def test_a_kmeans_program_runs_with_one_word_changed():
    start = ROWS[[0, 1, 2]]
    fitted = KMedian(n_clusters=3, init=start, n_init=1, max_iter=0, tol=1e-4, random_state=1)
    assert fitted.fit(ROWS).cluster_centers_.tolist() == start.tolist()


def test_it_works_in_a_pipeline_and_a_grid_search():
    pipeline = make_pipeline(StandardScaler(), model())
    search = GridSearchCV(pipeline, {"kmedian__n_clusters": [1, 3]}, cv=2).fit(ROWS)
    assert search.best_params_ == {"kmedian__n_clusters": 3}
    copy = pickle.loads(pickle.dumps(search.best_estimator_))
    assert copy.get_feature_names_out().tolist() == ["kmedian0", "kmedian1", "kmedian2"]
    assert copy.predict(ROWS).tolist() == search.predict(ROWS).tolist()


def test_candidates_given_as_text_are_refused():
    with pytest.raises(ValueError, match=r"candidates holds .*sites\.csv"):
        KMedian(2, candidates="sites.csv").fit(np.eye(3))
