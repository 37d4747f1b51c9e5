"""What `describe` says of clusters, and the warning that one column decides them."""

import numpy as np
import pytest

from spark_coreset import Coreset, CoresetError, CoresetWarning
from tests.clustering.samples import blobs, exact

RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(400, 3))


def test_shares_radii_and_quartiles_are_weighted_and_in_the_tables_units():
    values, counts = [1, 2, 3, 4, 50, 60], [1, 1, 5, 3, 1, 3]
    coreset = Coreset(np.transpose([values]), counts, columns=["km"], scale=[10])
    frame = coreset.describe(coreset.solve(2))
    assert frame.drop(columns="differs").to_dict("list") == {
        "size": [10, 4],
        "share": pytest.approx([10 / 14, 4 / 14]),
        "radius": pytest.approx([0.1, 1]),
        "km_q1": [3, 50],
        "km_median": [3, 60],
        "km_q3": [4, 60],
    }
    assert frame["differs"].tolist() == ["low km (3 against 60)", "high km (60 against 3)"]


def test_only_columns_that_differ_are_named_however_narrow():
    rows = NOISE * [5000, 0.001, 1]
    rows[:20, 1] += 0.1
    coreset = exact(rows, columns=["pay", "rate", "other"], scale=[5000, 0.001, 1])
    rare = coreset.describe(coreset.solve(2))["differs"][1]
    assert rare.startswith("high rate (0.")
    assert "," not in rare


def test_a_column_that_is_mostly_zero_is_described_by_its_mean():
    rows = np.column_stack([np.repeat([0, 100], 100), np.arange(200) < 45])
    coreset = exact(rows, columns=["x", "flag"])
    described = coreset.describe(coreset.solve(2, initial_centers=[[0, 0], [100, 0]]))
    assert described["differs"][0].endswith("high flag (mean 0.45 against 0)")


def test_a_cluster_on_the_date_line_is_not_cut_in_two():
    coreset = exact(
        [[-17, 178], [-17, 179.5], [-17, -179], [-17, -177], [-17, 179]], space="haversine"
    )
    [cluster] = coreset.describe(coreset.solve(1)).to_dict("records")
    assert [cluster[f"longitude_{q}"] for q in ("q1", "median", "q3")] == [179, 179.5, 181]
    assert cluster["differs"] == "around 17°S 179.5°E"
    assert cluster["radius"] == pytest.approx(372, abs=1)


def test_wide_rows_keep_the_columns_that_tell_clusters_apart():
    rows = RNG.normal(size=(100, 300))
    rows[:50, [7, 211]] += 40
    coreset = exact(rows, space="cosine")
    frame = coreset.describe(coreset.solve(2), max_columns=300)
    assert frame.filter(like="_q3").to_numpy().max() < 1
    kept = exact(rows).describe(exact(rows).solve(2), max_columns=2).filter(like="median")
    assert list(kept) == ["x7_median", "x211_median"]


def test_outliers_and_empty_clusters_are_described_as_such():
    coreset = exact(np.append(np.arange(9.0), 1e6)[:, None])
    frame = coreset.describe(coreset.solve(2, outliers=0.1, candidates=[[4], [-50]]))
    assert frame["share"].tolist() == [0.9, 0]
    assert frame["radius"][0] == 4
    assert frame.loc[1, ["radius", "x0_median"]].isna().all()


def test_a_solution_of_another_space_is_refused():
    with pytest.raises(CoresetError, match="space or scale differs"):
        exact(NOISE, scale=2).describe(exact(NOISE).solve(1))
    with pytest.raises(CoresetError, match=r"Pass what Coreset\.solve returned"):
        exact(NOISE).describe(NOISE[:2])


@pytest.mark.parametrize("wide", [8 * NOISE[:, 0], 9 * np.exp(NOISE[:, 0])], ids=["even", "skewed"])
def test_a_column_that_decides_everything_is_named_with_the_cure(wide):
    coreset = exact(np.column_stack([NOISE[:, 1], wide]), columns=["delay", "miles"])
    with pytest.warns(CoresetWarning, match=r"'miles' is \d+ times as wide.*'delay'.*--scale"):
        coreset.solve(4)


@pytest.mark.parametrize(
    "coreset",
    [
        exact(NOISE * [9, 1, 1], scale=1),
        exact(NOISE * [9, 1, 1], space="cosine"),
        exact(NOISE[:, :2] * [1, 30], space="haversine"),
        exact(NOISE * [3, 1, 1]),
        exact(NOISE * [9, 9, 1]),
        exact(NOISE * [9, 0, 0]),
        exact(NOISE + np.arange(400)[:, None] % 2 * [50, 0, 0]),
        exact(NOISE + np.arange(400)[:, None] % 8 * [12, 0, 0]),
        exact(blobs(400, 2, 4)[0]),
    ],
    ids=["scale", "cosine", "globe", "mild", "two wide", "constant", "pair", "in line", "blobs"],
)
@pytest.mark.filterwarnings("error")
def test_ordinary_tables_get_no_such_warning(coreset):
    assert len(coreset.solve(4).centers) == 4
