"""`Sketch.compare`, against the rows themselves."""

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, Sketch, SketchSpec, propose_spec

PLACES = np.array([[0.0, 0, 0], [40, 0, 0], [0, 40, 0]])
NEW = np.array([40.0, 0, 8])


def drawn(count, seed, places=PLACES):
    return np.random.default_rng(seed).normal(places[np.arange(count) % len(places)])


def sketch_of(rows, weight=1, **settings):
    sketch = Sketch(SketchSpec(dim=rows.shape[1], k=3, **settings))
    sketch.update(rows, weight)
    return sketch


def compared(old, new, options=None, **settings):
    before = sketch_of(old, **settings)
    solution = before.coreset().solve(**options or {})
    return sketch_of(new, **settings).compare(before, solution), solution


def sizes(solution, rows):
    return np.bincount(solution.predict(rows), minlength=3)


def test_a_small_change_to_a_large_table_is_exact():
    old, came = drawn(30_000, 0), np.vstack([drawn(100, 1), drawn(40, 2, NEW[None])])
    found, solution = compared(old, np.vstack([old[70:], came]), columns=["a", "b", "size"])
    table = found.clusters
    assert found.exact and "is exact" in str(found) and not table["change_error"].any()
    assert table["added"].tolist() == sizes(solution, came).tolist()
    assert table["removed"].tolist() == sizes(solution, old[:70]).tolist()
    np.testing.assert_allclose(table["after"] - table["before"], table["change"])
    assert table["before"].sum() == pytest.approx(30_000)
    assert list(found.new_groups) == ["a", "b", "size", "size_"]
    np.testing.assert_allclose(found.new_groups.iloc[0], [*came[100:].mean(axis=0), 40])
    assert len(found.new_groups) == 1 and found.shifts.empty
    examples = found.examples.iloc[:, :3].to_numpy().tolist()
    assert len(examples) == 3 and all(row in came[100:].tolist() for row in examples)


@pytest.mark.slow
def test_a_large_change_has_intervals_that_hold():
    """If 95% hold, 4 or more of 15 miss with a chance of 0.5%, or of about 3% as they are tied."""
    misses = 0
    for seed in range(5):
        places = PLACES / 15  # they overlap, so no cell's count settles a size
        old, came = drawn(40_000, seed, places), drawn(15_000, seed + 9, places[[0, 0, 1, 2]])
        before = sketch_of(old, seed=seed)
        solution = before.coreset().solve(initial_centers=places, max_iter=1)
        found = sketch_of(np.vstack([old[12_000:], came]), seed=seed).compare(before, solution)
        table, truth = found.clusters, sizes(solution, came) - sizes(solution, old[:12_000])
        assert not found.exact and (table["change_error"] < 0.05 * table["before"]).all()
        assert table["change"].sum() == pytest.approx(3_000)
        np.testing.assert_allclose(table["added"] - table["removed"], table["change"])
        assert found.new_groups.empty
        misses += (np.abs(table["change"] - truth) > table["change_error"]).sum()
    assert misses < 4


def test_a_cluster_that_moves_has_a_shift_and_is_no_new_group():
    old, new = drawn(900, 0), drawn(900, 1, PLACES + np.diag([0, 2, 0]))
    found, solution = compared(old, new)
    [shift] = found.shifts.itertuples()
    assert (shift.cluster, shift.column) == (solution.predict(PLACES[1])[0], "x1")
    assert (shift.before, shift.after) == pytest.approx((old[1::3, 1].mean(), new[1::3, 1].mean()))
    assert found.clusters["shifted"][shift.cluster].startswith("x1 from ")
    assert found.new_groups.empty
    fresh = sketch_of(new).coreset().solve().cost
    assert found.excess_cost == pytest.approx(solution.distances(new).sum() / fresh - 1, rel=1e-3)


def test_two_groups_stay_two_and_scattered_outliers_are_none():
    old, far = drawn(600, 0), np.array([[0.0, 0, 500], [0, 30, 500]])
    strays = np.vstack([np.eye(3), -np.eye(3)]) * 150
    found, _ = compared(old, np.vstack([old, drawn(61, 1, far), strays]))
    assert found.new_groups["size"].tolist() == [31, 30]
    assert compared(old, np.vstack([old, [NEW] * 25]))[0].new_groups.iloc[0].tolist() == [*NEW, 25]


def test_weights_and_outliers():
    old = drawn(300, 0)
    new = np.vstack([old, drawn(20, 1, NEW[None])])
    found, solution = compared(old, new, {"outliers": 0.05}, weight=0.5, weight_unit=0.25)
    assert found.clusters.loc[-1, ["name", "added"]].tolist() == ["(outliers)", 10]
    assert found.clusters["before"][:3].tolist() == solution.sizes.tolist()
    assert found.new_groups["size"].tolist() == [10]


def test_places_across_the_date_line():
    old = drawn(300, 0, np.array([[0.0, 180], [40, 0], [-40, 0]]))
    new = old + [[0, 1], [0, 0], [0, 0]] * 100
    old[:, 1], new[:, 1] = ((rows[:, 1] + 180) % 360 - 180 for rows in (old, new))
    [shift] = compared(old, new, space="haversine")[0].shifts.itertuples()
    assert (shift.column, shift.after - shift.before) == ("longitude", pytest.approx(1))


def test_gaps_move_no_mean_and_a_group_has_all_its_columns():
    old = pd.DataFrame(drawn(600, 0) + 100, columns=["a", "b", "note"])
    new = pd.concat(
        [old, pd.DataFrame(drawn(30, 1, np.array([[300, 100, 7]])), columns=old.columns)]
    )
    for table in (old, new):  # the cluster with high b has high notes, and then loses half of them
        table.iloc[2:600:3, 2] += 50
    new.iloc[2:300:3, 2] = np.nan
    spec = propose_spec(old, 3, prepare={"note": "number"}, column_weights={"note": 0})
    before, after = Sketch(spec), Sketch(spec)
    before.insert(old), after.insert(new)
    solution = before.coreset().solve()
    found = after.compare(before, solution)
    shifts = found.shifts[found.shifts["cluster"] == solution.predict(old[2:3])[0]]
    assert shifts[["column", "after"]].to_numpy().tolist() == [["note, share missing", 0.5]]
    assert found.new_groups["note"].tolist() == pytest.approx([7], abs=1)


def test_coded_rows_are_not_called_exact():
    places = np.random.default_rng(0).normal(size=(4, 64)) * 4
    old = drawn(300, 0, places[:3])
    new = np.vstack([old, drawn(30, 1, places[3:])])
    found, _ = compared(old, new, {"outliers": 0.05}, space="cosine", dtype="int4")
    assert not found.exact and found.new_groups["size"].tolist() == [30]
    assert found.clusters.loc[-1, "before"] == pytest.approx(15, abs=5)


def test_no_change_and_empty_tables():
    rows = drawn(90, 0)
    full, empty = sketch_of(rows), sketch_of(rows[:0])
    solution = full.coreset().solve()
    same = full.compare(full, solution)
    assert same.exact and same.excess_cost < 1e-9 and not same.clusters["change"].any()
    assert empty.compare(full, solution).clusters["removed"].tolist() == [30] * 3
    assert full.compare(empty, solution).clusters["after"].tolist() == [30] * 3


def test_what_cannot_be_compared_is_refused():
    rows = drawn(90, 0)
    sketch = sketch_of(rows)
    solution = sketch.coreset().solve()
    with pytest.raises(CoresetError, match="seed differs"):
        sketch.compare(sketch_of(rows, seed=1), solution)
    with pytest.raises(CoresetError, match="Pass an earlier Sketch"):
        sketch.compare(pd.DataFrame(rows), solution)
    with pytest.raises(CoresetError, match="space or scale differs"):
        sketch.compare(sketch, sketch_of(rows, scale=(1, 2, 3)).coreset().solve())
    signed = sketch_of(rows, method="signed", bounds=(-50, 50))
    with pytest.raises(CoresetError, match="method='stratified'"):
        signed.compare(signed, solution)


@pytest.mark.parametrize("dim", [3, pytest.param(1, marks=pytest.mark.slow)])
def test_the_page_keeps_text_as_text(tmp_path, dim):
    old, name = drawn(300, 0)[:, :dim], "<b>$\\x$"
    before = sketch_of(old, columns=[name, "y", "z"][:dim])
    solution = before.coreset().solve().rename({"c0": "<i>$\\y$"})
    after = before.copy()
    after.insert(drawn(30, 1, np.full((1, dim), 20)))
    after.compare(before, solution).report(tmp_path / "page.html", title="<u>")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert not any(tag in page for tag in ("<b>", "<i>", "<u>"))
    assert "&lt;b&gt;" in page and "&lt;i&gt;" in page and page.count("<img") == 2
