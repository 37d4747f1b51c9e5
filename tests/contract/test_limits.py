"""What fixed centres and limits ask of each front end, beyond giving the same answers."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchSpec, SketchStore, Solution
from spark_coreset.clustering import solution_file
from spark_coreset.store import records
from tests.cli.running import run
from tests.clustering.test_limits import DEPOTS, MIDDLES, ROWS, SITES, sizes, uneven

GOLDEN = Path(__file__).parents[1] / "golden" / "solution-3-priced.json"
TABLE = pd.DataFrame(ROWS, columns=["lat", "lon"])


@pytest.fixture
def estimator():
    pytest.importorskip("sklearn")
    from spark_coreset.sklearn import KMedian

    return lambda k, **options: KMedian(k, random_state=0, **options)


def test_labels_meet_the_limits_where_the_coreset_is_a_sample(estimator):
    rows = uneven(20_000)
    model = estimator(4, max_share=0.25, epsilon=0.3).fit(rows)
    assert np.bincount(model.labels_).tolist() == [5000] * 4
    assert 0 < np.mean(model.labels_ != model.predict(rows)) < 0.1
    paid = np.linalg.norm(rows - model.cluster_centers_[model.labels_], axis=1)
    assert model.inertia_ == pytest.approx(paid.sum())


def test_labels_part_a_crowd_that_prices_cannot(estimator):
    rows = np.vstack([ROWS, np.zeros((60, 2))])
    with pytest.warns(CoresetWarning, match=r"rows at \(0, 0\)"):
        labels = estimator(3, capacity=40).fit_predict(rows)
    assert np.bincount(labels).tolist() == [40] * 3


def test_labels_with_weights_and_outliers(estimator):
    weights = np.arange(60) % 4
    model = estimator(3, capacity=32, outliers=0.05).fit(ROWS, sample_weight=weights)
    assert np.bincount(model.labels_ + 1, weights)[1:].max() <= 32
    assert ((model.labels_ < 0) == (model.predict(ROWS) < 0)).all()


def test_a_batch_that_overflows_the_capacity_leaves_the_estimator_as_it_was(estimator):
    model = estimator(3, capacity=25).fit(ROWS)
    with pytest.raises(CoresetError, match="3 × 25 = 75, but the table weighs 120"):
        model.partial_fit(ROWS)
    assert pickle.loads(pickle.dumps(model)).sketch_.count == 60


def test_a_store_keeps_fixed_centres_until_they_are_freed(tmp_path):
    store = SketchStore(tmp_path, SketchSpec(2, 3))
    store.apply(ROWS, 1)
    first = store.recluster(fixed=MIDDLES[2:], max_share=0.4)
    assert store.recluster(fixed=MIDDLES[2:], max_share=0.4).solution == first.solution
    assert [version.action for version in store.history()].count("upgrade") == 1
    store.apply(uneven(60, seed=1), 2)
    rows = np.vstack([ROWS, uneven(60, seed=1)])
    later = store.recluster(max_share=0.4, slack=0).solution
    refined = store.refine(rows, 2)
    store.purge()
    for solution in (first.solution, later, refined, SketchStore(tmp_path).solution()):
        assert solution.centers[0].tolist() == MIDDLES[2].tolist()
    assert sizes(store.solution(), rows).max() == 48
    assert store.recluster(fixed=[], slack=0).solution.fixed == 0


@pytest.mark.parametrize("space", ["euclidean", "haversine"])
def test_a_release_that_would_ignore_prices_refuses_the_store(tmp_path, monkeypatch, space):
    store = SketchStore(tmp_path, SketchSpec(2, 3, space=space))
    store.apply(ROWS, 1)
    with pytest.raises(CoresetError, match="table weighs 60"):
        store.recluster(capacity=19)
    with monkeypatch.context() as older:
        older.setattr(records, "STORE_FORMAT", 2)
        assert len(SketchStore(tmp_path).history()) == 1
    store.recluster(capacity=25)
    store.apply(ROWS[:1], 2)
    monkeypatch.setattr(records, "STORE_FORMAT", 2)
    with pytest.raises(CoresetError, match=r"has format 3.*Upgrade"):
        SketchStore(tmp_path).solution()


def test_the_golden_solution_labels_by_its_prices_and_needs_format_3(tmp_path, monkeypatch):
    """tests/golden/make_priced_solution.py wrote it."""
    solution = Solution.load(GOLDEN)
    line = np.c_[np.arange(12.0), np.zeros(12)]
    assert solution.predict(line).tolist() == [0] * 3 + [1] * 9
    assert (solution.fixed, solution.sites.tolist()) == (1, [-1, 1])
    assert solution.limits.most.tolist() == [3, np.inf]
    assert solution.refine(line).sizes.tolist() == [3, 9]
    monkeypatch.setattr(solution_file, "FORMAT", 1)
    with pytest.raises(CoresetError, match=r"has format 3.*Upgrade"):
        Solution.load(GOLDEN)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("towns.csv", index=False)
    places = {"columns": ["lat", "lon"]}
    pd.DataFrame(DEPOTS, **places).assign(name=["Old", "Older"], room=[9, 12]).to_csv(
        "depots.csv", index=False
    )
    pd.DataFrame(SITES, **places).assign(name=[*"abcdefghi"], room=range(15, 24), rent=5).to_csv(
        "sites.csv", index=False
    )
    return ["--fixed", "depots.csv", "--candidates", "sites.csv", "--capacity", "room"]


def test_a_folder_keeps_its_depots_their_names_and_their_capacities(files):
    fitted = run(
        "fit", "towns.csv", "--k", 4, "--metric", "haversine", *files, "-o", "out", "--json"
    )
    chosen = pd.read_csv("out/sites.csv")
    assert chosen["name"][:2].tolist() == ["Old", "Older"]
    assert (chosen["size"] <= chosen["room"]).all()
    assert chosen["room"].tolist() == pd.read_csv("out/clusters.csv")["most"].tolist()
    assert json.loads(Path("out/solution.json").read_text())["formatVersion"] == 3
    assert run("solve", "out", "--json").json["sites"] == fitted.json["sites"]
    assert "at most" in run("solve", "out").out
    assert "Give capacity again" in run("solve", "out", "--candidates", "sites.csv").error
    assert "fixed" not in run("solve", "out", "--fixed", "", "--capacity", "inf", "--json").json


def test_update_keeps_fixed_centres_and_says_so(files):
    update = ["update", "store", "towns.csv", "--k", 4, "--metric", "haversine", "--json"]
    run(*update, "--batch-id", 1, *files)
    kept = run(*update, "--batch-id", 2, "--candidates", "sites.csv")
    assert kept.json["centers"][:2] == DEPOTS.tolist()
    assert [site["lat"] for site in kept.json["sites"][:2]] == DEPOTS[:, 0].tolist()
    assert "Kept the 2 fixed" in kept.err
    assert "had --capacity" in kept.err
    assert "fixed" not in run(*update, "--batch-id", 2, "--fixed", "").json


def test_shares_are_refused_before_the_table_is_read(files):
    Path("towns.csv").write_text("x,y\n" + "1,2\n" * 100 + "1,\n")
    assert "4 × 20% = 80%" in run("fit", "towns.csv", "--k", 4, "--max-share", 0.2).error
    assert (
        "4 × 20%"
        in run("update", "s", "towns.csv", "--k", 4, "--max-share", 0.2, "--batch-id", 1).error
    )


@pytest.mark.slow
def test_on_spark(spark, tmp_path):
    from spark_coreset import KMedian, KMedianModel, sketch_by_group, solve_by_group

    with pytest.raises(CoresetError, match="3 × 30%"):
        KMedian(k=3, inputCols=["lat", "lon"], maxShare=0.3).fit(spark.createDataFrame(TABLE))
    sites = pd.DataFrame(SITES, columns=["lat", "lon"]).assign(room=range(17, 26), name="site")
    table, asked = (
        spark.createDataFrame(TABLE).repartition(2),
        {"candidates": sites, "capacity": "room"},
    )
    model = KMedian(k=3, inputCols=["lat", "lon"], distanceCol="far", **asked).fit(table)
    KMedianModel.fromSolution(model.refine(table, 2).solution).save(str(tmp_path / "model"))
    [metadata] = (tmp_path / "model" / "metadata").glob("part-*")
    assert json.loads(metadata.read_text())["formatVersion"] == 3
    assert KMedianModel.load(tmp_path / "model").solution.prices is not None
    labelled = model.transform(table).toPandas()
    assert (np.bincount(labelled["prediction"]) <= sites["room"][model.solution.sites]).all()
    assert labelled["far"].sum() == pytest.approx(model.evaluate(table))
    assert labelled["far"].sum() == pytest.approx(model.solution.cost)

    spec = SketchSpec(2, 3, columns=["lat", "lon"])
    sketches = sketch_by_group(spark.createDataFrame(TABLE.assign(group=1)), spec, "group")
    [row] = solve_by_group(sketches, **asked).collect()
    assert row.prices == model.solution.prices.tolist()
