"""What a release pickled opens whole, and goes on working. Only public calls are made."""

import gzip
import json
import pickle
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from spark_coreset import CoresetError, Solution, paper
from tests.golden import make_pickles as made
from tests.golden.make_pickles import COUNTS, KEYS, MIDDLES, SPEC, crowd, sketched

GOLDEN = Path(__file__).parents[1] / "golden"


@pytest.fixture(params=[1, 2])
def version(request):
    return request.param


def pickled(version, name):
    return gzip.decompress((GOLDEN / f"pickles-{version}" / f"{name}.pickle.gz").read_bytes())


def load(version, name):
    return pickle.loads(pickled(version, name))


def load_joblib(version, name):
    return pytest.importorskip("joblib").load(GOLDEN / f"pickles-{version}" / f"{name}.joblib")


def assert_finds(solution, centers, within=2):
    labels = solution.predict(centers)
    assert sorted(labels) == [0, 1, 2]
    np.testing.assert_allclose(solution.centers[labels], centers, atol=within)


def test_a_spec(version):
    spec = load_joblib(version, "spec")
    assert (spec, hash(spec), spec.to_dict()) == (SPEC, hash(SPEC), SPEC.to_dict())
    assert replace(spec, k=5) == replace(SPEC, k=5)
    assert sketched(spec, crowd(600)).to_bytes() == sketched(SPEC, crowd(600)).to_bytes()


def test_sketches(version):
    small, large = load(version, "sketches")
    small.insert(crowd(570, start=30))
    assert small == large == sketched(SPEC, crowd(600))


def test_a_solution(version, tmp_path):
    solution, rows = load_joblib(version, "solution"), crowd(30)
    assert (solution.metric, solution.columns) == ("manhattan", ("x", "y"))
    assert solution.to_pandas()["size"].tolist() == [10, 10, 10]
    assert_finds(solution, MIDDLES)
    assert solution.distances(rows[["y", "x"]]).sum() == pytest.approx(solution.cost)
    assert solution.refine(rows).cost == pytest.approx(solution.cost)
    assert len(solution.exemplars(rows, 2)) == 6
    solution.save(tmp_path / "solution.json")
    assert Solution.load(tmp_path / "solution.json") == solution


def test_a_solution_of_sites(tmp_path):
    solution = load_joblib(2, "solution-of-sites")
    assert_finds(solution, MIDDLES, within=0)
    assert solution.sites[solution.predict(MIDDLES)].tolist() == [1, 2, 3]
    assert solution.distances([[6, 12]]) == pytest.approx([5])  # in units of the scale
    assert solution.predict([[50, 50]]).tolist() == [-1]
    solution.save(tmp_path / "solution.json")
    assert Solution.load(tmp_path / "solution.json") == solution


@pytest.mark.filterwarnings("ignore:.*(negative|too coarse):spark_coreset.CoresetWarning")
def test_coresets(version):
    answers = json.loads((GOLDEN / f"pickles-{version}" / "coresets.json").read_text())
    coresets = load(version, "coresets")
    assert coresets.keys() == answers.keys()
    for name, coreset in coresets.items():
        assert made.measures(name, coreset) == pytest.approx(answers[name], rel=1e-5), name
        centers, within = made.true_centers(name), {"coded": 0.1, "signed": 8}.get(name, 2)
        solution = coreset.solve(3)
        assert_finds(solution, centers, within)
        assert len(coreset.describe(solution)) == 3
        assert coreset.reduce(12).weights.sum() == pytest.approx(coreset.weights.sum())
        assert pickle.loads(pickle.dumps(coreset)) == coreset


def test_a_store(version, tmp_path):
    folder = str(tmp_path / "store").lstrip("/")
    store = pickle.loads(
        pickled(version, "store").replace(made.STORE_FOLDER.encode(), folder.encode())
    )
    for night in range(3):
        store.apply(crowd(30, start=30 * night), night)
    assert (tmp_path / "store").is_dir()
    assert store.sketch() == sketched(SPEC, crowd(60, start=30))  # its spec and its window
    assert [each.number for each in store.history()] == [2, 3]  # what it keeps
    assert_finds(store.recluster().solution, MIDDLES)
    with pytest.raises(CoresetError, match="never inserted"):  # it is strict
        store.apply(crowd(1, start=500).assign(op="delete"), "stray", op="op")


def test_what_a_store_returned(version):
    results = load(version, "store-results")
    update, [line], clustering = results["update"], results["history"], results["clustering"]
    assert asdict(update).items() >= {"applied": True, "version": 1, "added": 30}.items()
    assert asdict(line).items() >= {"action": "batch", "batch_id": "monday", "rows": 30}.items()
    assert clustering.sketch == sketched(SPEC, crowd(30))
    assert clustering.coreset == clustering.sketch.coreset()
    assert_finds(clustering.solution, MIDDLES)
    assert np.isnan(replace(clustering).moved).all()


def test_a_verification():
    verification = load(2, "verification")
    assert not replace(verification)
    assert "1 row(s) are missing, and 1 are extra" in str(verification)
    assert verification.extra.to_numpy().tolist() == [[*crowd(1).iloc[0], 1]]


def test_primitives(version):
    more, fresh = np.array([7, 3]), made.primitives()
    for name, opened in load(version, "primitives").items():
        fresh[name].update(KEYS, COUNTS)
        for each in (opened, fresh[name]):
            each.update(more, [2, -64])
        assert 7 in opened.query()[0], name
        np.testing.assert_equal(tuple(opened.query()), tuple(fresh[name].query()), name)


def test_a_grid_and_the_paper_s_parameters(version):
    assert load(version, "parameters") == paper.Parameters(2, 3, 256, 0.25, 0.1)
    points = np.arange(40).reshape(20, 2)
    grids = load(version, "grid"), paper.NestedGrid(2, 5, seed=7)
    np.testing.assert_equal(*(grid.cell_ids(points) for grid in grids))


@pytest.fixture
def estimators():
    pytest.importorskip("sklearn", minversion="1.6")
    return load_joblib(2, "sklearn")


def test_a_fitted_scikit_learn_estimator(estimators):
    fitted, rows = estimators["fitted"], crowd(60)
    labels, before = fitted.predict(rows[:3]), fitted.sketch_
    assert (before.count, fitted.n_iter_ > 0) == (30, True)
    assert fitted.labels_.tolist() == fitted.predict(rows).tolist()
    assert fitted.transform(rows).argmin(axis=1)[:3].tolist() == labels.tolist()
    assert 0 < fitted.inertia_ <= -fitted.score(rows, sample_weight=0.5) * (1 + 1e-9)

    fitted.partial_fit(crowd(30, start=60), sample_weight=0.25)
    assert fitted.sketch_.count == 37.5
    assert fitted.solution_.predict(MIDDLES).tolist() == labels.tolist()
    assert fitted.solution_.predict([[50, 50]]).tolist() == [-1]
    assert fitted.forget(crowd(30, start=60), sample_weight=0.25).sketch_ == before


def test_a_scikit_learn_estimator_that_had_not_solved_yet(estimators):
    unsolved = estimators["unsolved"]
    assert {*map(tuple, unsolved.cluster_centers_)} < {*map(tuple, crowd(60).to_numpy())}
    assert np.bincount(unsolved.labels_).tolist() == [20, 20, 20]
    assert len(unsolved.set_params(n_clusters=4).partial_fit(crowd(3)).cluster_centers_) == 4


def test_scikit_learn_estimators_are_cloned_and_fitted_again(estimators):
    from sklearn.base import clone

    for name, fresh in made.sklearn_estimators().items():
        opened = estimators[name]
        assert (opened.get_params(), repr(opened)) == (fresh.get_params(), repr(fresh))
        assert clone(opened).fit(crowd(30)).solution_ == fresh.fit(crowd(30)).solution_


@pytest.fixture
def on_spark(version):
    """What the release pickled, and the same made today."""
    pytest.importorskip("pyspark")
    return load(version, "spark"), made.spark_objects(version)


def values_of(params):
    return {param.name: value for param, value in params.extractParamMap().items()}


def test_spark_s_estimator(on_spark):
    opened, fresh = (objects["estimator"] for objects in on_spark)
    assert values_of(opened) == values_of(fresh)
    assert opened.explainParams() == fresh.explainParams()
    sketch = sketched(replace(SPEC, scale=fresh.getScale()), crowd(30))
    models = [each.copy({each.k: 2}).setOutliers(0.1).fitSketch(sketch) for each in (opened, fresh)]
    assert models[0].solution == models[1].solution


def test_spark_s_model(on_spark):
    opened, fresh = (objects["model"] for objects in on_spark)
    assert values_of(opened) == values_of(fresh)
    assert opened.summary == on_spark[0]["summary"]
    assert (opened.summary.clusterSizes, opened.sketch) == ([10, 10, 10], fresh.sketch)
    assert_finds(opened.solution, MIDDLES)
    assert opened.solve(k=2).solution == fresh.solve(k=2).solution
    with pytest.raises(CoresetError, match="no DataFrame"):
        _ = on_spark[0]["summary"].predictions


@pytest.mark.slow
def test_spark_s_model_labels_and_takes_deletes(spark, on_spark):
    model = on_spark[0]["model"]
    rows = spark.createDataFrame(crowd(3).to_numpy().tolist(), "x double, y double").coalesce(1)
    labelled = model.transform(rows).collect()
    assert [row.prediction for row in labelled] == [model.predict(middle) for middle in MIDDLES]
    assert max(row.far for row in labelled) < 8
    fewer = model.update(rows.selectExpr("*", "'delete' as op"), opCol="op")
    assert fewer.sketch == sketched(SPEC, crowd(27, start=3))
