"""Whatever comes back from prepared columns is in the table's own terms."""

import pickle

import numpy as np
import pandas as pd
import pytest

from spark_coreset import Coreset, CoresetError, SketchStore, Solution
from tests.raw.tables import CARRIERS, KINDS, TABLE, sketch_of, spec_of

SPEC = spec_of(TABLE, epsilon=0.03, column_weights={"region": 0, "orders": 0})
CORESET = sketch_of(SPEC, TABLE).coreset()
SOLUTION = CORESET.solve()


def test_every_row_gets_its_planted_kind_of_label():
    counts = pd.crosstab(KINDS, SOLUTION.predict(TABLE)).to_numpy()
    assert counts.shape == (4, 4)
    assert counts.max(axis=1).sum() > 0.95 * len(TABLE)


@pytest.mark.parametrize(("kind", "other"), [("number", 0), ("number", 1650), ("log", 1990)])
def test_years_are_written_with_no_comma(kind, other):
    table = pd.DataFrame({"year": [other] * 6 + [2013] * 4, "price": [12_000] * 6 + [50_000] * 4})
    coreset = sketch_of(spec_of(table, prepare={"year": kind, "price": "number"}), table).coreset()
    differs = coreset.describe(coreset.solve(2))["differs"][1]
    assert {*differs.split("; ")} == {f"year 2013 against {other}", "price 50,000 against 12,000"}


def test_distances_are_as_documented():
    table = pd.DataFrame({"x": [0, 2, 4, 6, None], "plan": [*"aabb", None], "z": [1, 9, 4, 2, 7]})
    spec = spec_of(table, column_weights={"x": 3, "plan": 2, "z": 0})
    first = Coreset(table[:1], [1], prepare=spec.prepare).solve(1)
    steps = 3 * np.array([0, 2, 4, 6, 2]) / np.sqrt(5)  # the gap counts as the median
    assert first.distances(table) == pytest.approx(np.hypot(steps, [0, 0, 2, 2, 2]), rel=1e-3)


def test_a_column_of_weight_0_moves_nothing_and_is_still_described():
    changed = TABLE.assign(region="North", orders=1)
    assert np.array_equal(SOLUTION.distances(changed), SOLUTION.distances(TABLE))
    medians = TABLE.groupby(SOLUTION.predict(TABLE)).orders.quantile(0.5, "lower").tolist()
    assert CORESET.describe(SOLUTION).orders_median.tolist() == medians
    assert SOLUTION.to_pandas().orders.tolist() == medians
    assert SOLUTION.refine(TABLE, 2).to_pandas().orders.tolist() == medians


def test_the_description_has_the_tables_own_figures():
    labels, described = SOLUTION.predict(TABLE), CORESET.describe(SOLUTION)
    by_cluster = TABLE.groupby(labels)
    assert described.income_missing.tolist() == pytest.approx(
        1 - by_cluster.income.count() / by_cluster.size()
    )
    assert described.channel_mode.tolist() == [rows.mode()[0] for _, rows in by_cluster.channel]
    assert described.joined_median.tolist() == [
        rows.sort_values().iloc[(len(rows) - 1) // 2] for _, rows in by_cluster.joined
    ]


def test_differences_in_words():
    table = pd.DataFrame(
        {
            "spend": [412] * 100 + [96] * 200,
            "housing": ["Homeowner"] * 81
            + ["Renter"] * 19
            + ["Homeowner", "Renter", "Renter"] * 66
            + ["Homeowner"] * 2,
            "income": [None] * 12 + [5, 6] * 144,
        }
    )
    coreset = sketch_of(spec_of(table, column_weights={"spend": 9}), table).coreset()
    assert coreset.describe(coreset.solve(2)).differs[1] == (
        "spend 412 against 96; housing 81% Homeowner against 34%; "
        "income is missing for 12% against 0%"
    )


def test_medoids_and_exemplars_are_rows_of_the_table():
    medoids = CORESET.solve(medoids=True)
    assert np.array_equal(medoids.distances(medoids.to_pandas()), np.zeros(4))
    rows = medoids.exemplars(TABLE).reset_index(drop=True)
    for name in ("age", "spend", "housing", "joined"):
        assert rows[name].dropna().tolist() == medoids.to_pandas()[name].dropna().tolist()


def test_given_centres_may_be_raw_rows_or_earlier_centres():
    chosen = CORESET.solve(3, candidates=TABLE[:9])
    assert np.array_equal(chosen.distances(TABLE.iloc[chosen.sites]), np.zeros(3))
    assert CORESET.cost(SOLUTION.centers) == pytest.approx(SOLUTION.distances(TABLE).sum())
    assert CORESET.solve(initial_centers=SOLUTION.centers).cost <= SOLUTION.cost * (1 + 1e-9)


@pytest.mark.parametrize("options", [{"medoids": True}, {"outliers": 0.05, "metric": "manhattan"}])
def test_a_solution_is_saved_whole(tmp_path, options):
    solution = CORESET.solve(**options)
    solution.save(tmp_path / "solution.json")
    assert (
        Solution.load(tmp_path / "solution.json")
        == solution
        == pickle.loads(pickle.dumps(solution))
    )
    assert pickle.loads(pickle.dumps(CORESET)) == CORESET
    assert "Homeowner" in solution._repr_html_()


def test_an_array_goes_by_position():
    rows = TABLE[["age", "spend", "channel"]].to_numpy(object)
    solution = sketch_of(spec_of(rows), rows).coreset().solve()
    assert set(solution.to_pandas().x2) == {"App", "Shop", "Web", "Phone"}
    assert solution.predict(rows[0].tolist()) == solution.predict(rows)[0]


def test_the_report_keeps_text_as_text(tmp_path):
    table = TABLE[:150].replace({"Web": "<b>$Web$"}).rename(columns={"channel": "<i>"})
    coreset = sketch_of(spec_of(table), table).coreset()
    coreset.report(coreset.solve(), tmp_path / "page.html", title="Customers")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("&lt;b&gt;$Web$", "&lt;i&gt;", "Profiles", "a factor of"))
    assert "<b>" not in page
    assert "<i>" not in page
    with pytest.raises(CoresetError, match="overwrite"):
        coreset.report(coreset.solve(1), tmp_path / "page.html")


def test_verify_names_real_rows(tmp_path):
    store, lost = SketchStore(tmp_path / "store", SPEC), TABLE[TABLE.income.isna()][:1]
    store.apply(TABLE.drop(lost.index), 1)
    [row] = store.verify(TABLE).missing.to_dict("records")
    assert np.isnan(row["income"])
    assert all(row[name] == lost[name].iloc[0] for name in ("spend", "joined", "channel"))


@pytest.mark.parametrize("carrier", ["nullable", "polars"])
def test_the_estimator_takes_raw_frames(carrier):
    pytest.importorskip("sklearn")
    from spark_coreset.sklearn import KMedian

    carry, model = CARRIERS[carrier], KMedian(4, random_state=0)
    model.set_params(column_weights={"region": 0, "orders": 0}).fit(carry(TABLE))
    assert model.solution_ == SOLUTION
    assert model.labels_.tolist() == model.transform(TABLE).argmin(axis=1).tolist()
    assert model.cluster_centers_.equals(SOLUTION.to_pandas().drop(columns="size"))
    assert model.describe().equals(CORESET.describe(SOLUTION))
    model = pickle.loads(pickle.dumps(model.forget(carry(TABLE[300:]))))
    assert model.sketch_ == sketch_of(SPEC, TABLE[:300])
    with pytest.raises(ValueError, match="column_weights was"):
        model.set_params(column_weights={"age": 2}).partial_fit(TABLE)
    with pytest.raises((TypeError, ValueError), match='prepare="auto"'):
        KMedian(4).fit(TABLE)


@pytest.mark.slow
def test_mlflow_scores_raw_frames(tmp_path, monkeypatch):
    mlflow = pytest.importorskip("mlflow")
    from spark_coreset.mlflow import log_model

    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tmp_path.as_uri())
    with mlflow.start_run(experiment_id=mlflow.create_experiment("raw")):
        uri = log_model(SOLUTION).model_uri
    assert np.array_equal(mlflow.pyfunc.load_model(uri).predict(TABLE), SOLUTION.predict(TABLE))


@pytest.mark.slow
def test_a_comparison_is_in_the_tables_terms(tmp_path):
    before = sketch_of(SPEC, TABLE)
    newcomers = TABLE[:60].assign(spend=TABLE.spend[:60] + 1e7, channel="Phone", age=18.0)
    found = (before + sketch_of(SPEC, newcomers)).compare(before, SOLUTION)
    assert set(found.new_groups.channel) == set(found.examples.channel) == {"Phone"}
    assert found.new_groups["size"].sum() == pytest.approx(60, rel=0.1)
    assert "spend" in set(found.shifts.column)
    found.report(tmp_path / "change.html")
