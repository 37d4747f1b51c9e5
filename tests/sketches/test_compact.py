"""What `compact=True` measures, and what becomes of it when the table changes."""

import logging
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchSpec, propose_spec
from spark_coreset.sketches.spec import format_of
from spark_coreset.support.compiled import KERNELS_VARIABLE
from spark_coreset.tables.ranks import ranks_of
from tests.cli.running import run
from tests.tables import blobs, sketch_of, true_cost

ROWS = blobs(20_000)
FRAME = pd.DataFrame(ROWS, columns=[*"xyz"])
FAR = blobs(20, clusters=1) + 5000


def compact(table, **options):
    return propose_spec(table, 5, compact=True, **{"epsilon": 0.1} | options)


@pytest.fixture(scope="module")
def spec():
    return compact(ROWS)


def assert_accurate(spec, rows):
    coreset = sketch_of(spec, rows).coreset()
    centers = coreset.solve().centers
    for some in (centers, centers[1:], centers[:-1]):
        assert coreset.cost(some) == pytest.approx(true_cost(rows, some), rel=spec.epsilon)
    return coreset


@pytest.mark.parametrize("kernels", ["numpy", pytest.param("numba", marks=pytest.mark.slow)])
def test_ranks_are_sparks_xxhash64(kernels, monkeypatch):
    monkeypatch.setenv(KERNELS_VARIABLE, kernels)
    rows = np.tile([[1.5, -2.0], [-0.0, 1e100]], (50, 1))
    assert ranks_of(rows).view(np.int64).tolist() == [-350950888234223782, 2308861758423713798] * 50


def test_it_is_smaller_as_accurate_and_finds_a_rare_cluster_that_it_never_saw(spec):
    rows = np.vstack([ROWS, FAR])
    coreset = assert_accurate(spec, rows)
    assert coreset.weights[coreset.points[:, 0] > 1000].sum() == pytest.approx(len(FAR), rel=0.1)
    usual = SketchSpec(3, 5, epsilon=0.1)
    assert len(sketch_of(spec, rows).to_bytes()) < 0.6 * len(sketch_of(usual, rows).to_bytes())
    assert format_of(spec) == 2


def test_only_the_distinct_rows_count_and_not_their_order(spec):
    # The estimate has a standard error of 2.2%, so this fails once in 10⁵ tables.
    assert spec.min_rows == pytest.approx(len(ROWS) / 2, rel=0.15)
    assert compact(ROWS[ROWS[:, 0].argsort()]) == spec
    assert compact(np.tile(ROWS, (3, 1))) == spec


def test_deleted_rows_play_no_part():
    gone = pd.DataFrame(blobs(20_000, seed=1) * 1000, columns=[*"xyz"])
    parts = [gone.assign(op="delete"), FRAME.assign(op="insert"), gone.assign(op="insert")]
    spec = compact(pd.concat(parts).assign(w=0.1), op="op", weight="w")
    assert spec.min_rows == pytest.approx(len(ROWS) / 2, rel=0.2)
    assert np.abs(spec.bounds).max() < 100


def test_rows_that_are_stored_alike_count_once():
    rows = np.repeat(ROWS[:50], 400, axis=0) * (1 + 1e-12 * np.arange(20_000))[:, None]
    assert compact(rows).min_rows > 8000
    assert compact(rows, dtype="float32").min_rows == pytest.approx(25, abs=5)


@pytest.mark.parametrize("given", [{"resolution": 0.01}, {"min_rows": 7}, {"bounds": (-99, 99)}])
def test_what_is_given_stays(spec, given):
    assert compact(ROWS, **given) == replace(spec, **given)


@pytest.mark.parametrize("factor", [2.0**-200, 2.0**200])
def test_the_grid_follows_the_units(spec, factor):
    assert compact(ROWS * factor).resolution == pytest.approx(spec.resolution * factor, rel=0.5)
    scaled = compact(ROWS * [factor, 1, 1], scale=(factor, 1, 1))
    assert scaled.resolution == pytest.approx(spec.resolution * max(factor, 1), rel=0.5)


def test_wild_values_do_not_coarsen_the_grid(spec):
    rows = np.column_stack([ROWS, np.full(len(ROWS), 1e60)])
    rows[:200, 0] = 1e30
    assert compact(rows).resolution == pytest.approx(spec.resolution, rel=0.5)


def test_each_space_takes_what_it_has_a_use_for():
    def measured(table, **options):
        spec = compact(table, **options)
        return [name for name in ("bounds", "resolution", "min_rows") if getattr(spec, name)]

    assert measured(ROWS, metric="cosine") == ["min_rows"]
    assert measured(ROWS[:, :2], metric="haversine") == ["resolution", "min_rows"]
    raw = FRAME[:3000].assign(kind=np.resize([*"abc"], 3000))
    with_id = raw.assign(id=[f"row {n}" for n in range(3000)])[["id", *raw]]
    assert measured(raw, prepare="auto") == ["resolution", "min_rows"]
    assert compact(with_id, prepare="auto") == compact(raw, prepare="auto")


@pytest.mark.parametrize("rows", [ROWS[:1], ROWS[:900], np.ones((5000, 3))], ids=len)
def test_a_table_of_few_distinct_rows_is_left_the_usual_spec(rows, caplog):
    with caplog.at_level(logging.INFO, "spark_coreset"):
        assert compact(rows) == SketchSpec(3, 5, epsilon=0.1)
    assert "too few distinct rows" in caplog.text


def test_a_thin_coreset_far_below_min_rows_warns_whatever_its_budget_says(spec):
    budgets = []
    for seed in range(4):
        with pytest.warns(CoresetWarning, match="fewer than min_rows.*lower min_rows"):
            coreset = sketch_of(replace(spec, seed=seed, min_rows=2500), ROWS[:200]).coreset()
        budgets.append(coreset.error_budget().total)
    assert min(budgets) < spec.epsilon


def test_refusals():
    with pytest.raises(CoresetError, match="compact does not go with method='signed'"):
        compact(ROWS, method="signed")
    with pytest.raises(CoresetError, match="must be True or False"):
        propose_spec(ROWS, 5, compact="no")
    with pytest.raises(CoresetError, match="no valid row"):
        compact(ROWS[:0])


def test_a_table_may_grow_move_and_halve(spec):
    assert_accurate(compact(ROWS[ROWS[:, 0].argsort()][:1500]), ROWS)
    assert_accurate(spec, ROWS * 10 + 1e6)
    assert_accurate(spec, ROWS[:10_000])


@pytest.mark.parametrize(
    ("count", "factor", "cause"),
    [
        (2000, 1, "fewer than min_rows"),
        *(pytest.param(None, by, "the grid", marks=pytest.mark.slow) for by in (1e-6, 1e6)),
    ],
)
def test_a_table_that_has_outgrown_its_spec_is_told_the_cure(count, factor, cause):
    before = blobs(100_000)
    spec, rows = compact(before, epsilon=0.05), before[:count] * factor
    with pytest.warns(CoresetWarning, match=f"{cause}.*let compact measure the table"):
        sketch_of(spec, rows).coreset()
    assert_accurate(compact(rows), rows)


def test_the_estimator_measures_its_first_batch_once():
    estimator = pytest.importorskip("spark_coreset.sklearn").KMedian
    model = estimator(5, compact=True, epsilon=0.1, random_state=0).partial_fit(ROWS[:5000])
    model = pickle.loads(pickle.dumps(model)).partial_fit(ROWS[5000:])
    assert model.sketch_ == sketch_of(compact(ROWS[:5000]), ROWS)
    with pytest.raises(CoresetError, match="compact was True for the first batch"):
        model.set_params(compact=False).partial_fit(ROWS)


@pytest.mark.slow
def test_a_nightly_job_keeps_its_spec_until_it_is_rebuilt(tmp_path):
    (tmp_path / "job.toml").write_text("compact = true\nk = 5\nepsilon = 0.1\njson = true")

    def update(rows, batch, *flags):
        rows.to_parquet(path := tmp_path / "rows.parquet", index=False)
        flags = "--batch-id", batch, "--config", tmp_path / "job.toml", *flags
        ran = run("update", tmp_path / "store", path, *flags)
        return SketchSpec.from_dict(ran.json["spec"]), ran.err

    first, said = update(FRAME[:100], 1)
    assert first.min_rows is None and "too few distinct rows" in said
    second, said = update(FRAME[100:], 2)
    assert second == first and "add --rebuild with the whole table" in said
    rebuilt, said = update(FRAME, 3, "--rebuild")
    assert rebuilt == compact(FRAME) and f"--min-rows {rebuilt.min_rows}" in said
    assert update(FRAME[:10], 4)[0] == rebuilt
    assert update(FRAME[:3000] * 1e6, 5, "--rebuild")[0] == compact(FRAME[:3000] * 1e6)


@pytest.mark.slow
def test_a_window_takes_no_floor_from_a_batch_that_will_leave_it(tmp_path):
    FRAME.to_parquet(path := tmp_path / "rows.parquet", index=False)
    flags = "--batch-id", 1, "--window", 2, "--k", 5, "--epsilon", 0.1, "--compact", "--json"
    found = run("update", tmp_path / "store", path, *flags).json["spec"]
    assert SketchSpec.from_dict(found) == compact(FRAME, min_rows=1)
