import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_coreset import CoresetError, Solution
from spark_coreset.clustering.passes.exemplars import exemplars_of, merged_exemplars

SOLUTION = Solution(np.array([[0.0, 0], [10, 0]]), 0, np.ones(2), columns=("x", "y"))
TABLE = pd.DataFrame(
    {
        "name": ["far", "b", "hub", "a", "near", None],
        "y": [3.0, 1, 0, -1, 2, 1],
        "x": [10.0, 0, 0, 0, 10, 0],
    },
    index=list("uvwxyz"),
)


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table[::-1],
        lambda table: table.to_dict("records"),
        lambda table: table.to_dict("list"),
        lambda table: table.astype({"name": "category"}),
        pa.Table.from_pandas,
        lambda table: pa.RecordBatchReader.from_batches(
            pa.Schema.from_pandas(table), pa.Table.from_pandas(table).to_batches(2)
        ),
        lambda table: pytest.importorskip("polars").from_pandas(table),
    ],
)
def test_each_cluster_gives_its_nearest_whole_rows(form):
    found = SOLUTION.exemplars(form(TABLE), 3)
    assert list(found) == ["name", "y", "x", "prediction", "distance"]
    assert found["name"].tolist() == ["hub", "a", "b", "near", "far"]
    assert found["prediction"].tolist() == [0, 0, 0, 1, 1]
    assert found["distance"].tolist() == [0, 1, 1, 2, 3]


def test_the_index_says_which_rows_they_are():
    assert SOLUTION.exemplars(TABLE).index.tolist() == ["w", "y"]
    assert SOLUTION.exemplars(TABLE[["x", "y"]].to_numpy()).index.tolist() == [2, 4]


def test_no_column_is_hidden_or_changed():
    table = TABLE.assign(distance=[1, "two", 3.0, None, object, 6])
    found = SOLUTION.exemplars(table)
    assert (found["distance"].tolist(), found["distance_"].tolist()) == ([3.0, object], [0, 2])


def test_outliers_and_skipped_rows_are_no_exemplars():
    solution = Solution(SOLUTION.centers, 0, SOLUTION.sizes, columns=("x", "y"), outlier_radius=2.5)
    table = TABLE.assign(x=TABLE["x"].where(TABLE["name"] != "hub"))
    found = solution.exemplars(table, 2, handle_invalid="skip")
    assert found["name"].tolist() == ["a", "b", "near"]


@pytest.mark.parametrize("empty", [TABLE[:0], pa.Table.from_pandas(TABLE).slice(0, 0)])
def test_an_empty_table_has_none(empty):
    assert SOLUTION.exemplars(empty).shape == (0, 5)


@pytest.mark.parametrize("seed", range(5))
def test_any_order_and_any_split_give_the_same_rows(seed):
    rng = np.random.default_rng(seed)
    labels, distances = rng.integers(-1, 3, 90), rng.integers(0, 3, 90) + 0.0
    lists, flags = rng.integers(0, 9, (90, 1)).tolist(), (rng.random(90) < 0.5).tolist()
    table = pa.table({"list": lists, "flag": flags})
    everything = sorted(zip(labels.tolist(), distances.tolist(), flags, lists, strict=True))
    expected = [row for own in range(3) for row in [r for r in everything if r[0] == own][:7]]
    parts = np.split(rng.permutation(90), np.sort(rng.integers(0, 90, 4)))
    found = merged_exemplars(
        (exemplars_of(table.take(part), labels[part], distances[part], 7) for part in parts), 7
    )
    assert list(zip(*found.select([2, 3, 1, 0]).to_pydict().values(), strict=True)) == expected


def test_rows_that_may_be_gone_are_never_shown():
    table, labels, distances = pa.table({"id": [1, 2]}), np.zeros(2, int), np.array([0.0, 1])
    assert exemplars_of(table, labels, distances, 1, np.array([0, 1]))["id"].to_pylist() == [2]
    with pytest.raises(CoresetError, match="holds deletes"):
        exemplars_of(table, labels, distances, 1, np.array([1, -1]))
    with pytest.raises(CoresetError, match="deletes"):
        SOLUTION.exemplars(TABLE.assign(_change_type=["insert"] * 5 + ["delete"]))
