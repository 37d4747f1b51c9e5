import numpy as np
import pandas as pd
import pytest
from chispa import assert_df_equality

from spark_coreset import Coreset, CoresetError
from tests.clustering.samples import METRICS, blobs, plain_cost

NAMED = Coreset([[0, 0], [3, 4], [6, 8]], [1, 2, 4], k=2, columns=["lat", "lon"])


@pytest.mark.parametrize("metric", METRICS)
def test_cost_is_the_weighted_sum_of_distances(metric):
    points, centers = blobs(100, 3, 4)
    weights = np.arange(100.0)
    expected = plain_cost(points, centers, metric, weights)
    assert Coreset(points, weights).cost(centers, metric) == pytest.approx(expected)


def test_an_empty_coreset_costs_nothing():
    assert Coreset(np.empty((0, 2)), []).cost_interval([[1, 2]]) == (0, 0)


@pytest.mark.parametrize(
    "centers",
    [[[3, 4]], [3, 4], [np.float32([3, 4])], pd.DataFrame({"size": [9], "lon": [4], "lat": [3]})],
)
def test_centres_may_be_rows_one_row_or_a_frame(centers):
    assert NAMED.cost(centers) == 25


def test_a_solutions_frame_can_be_passed_back():
    solution = NAMED.solve()
    frame = solution.to_pandas()
    assert frame.to_dict("list") == {"lat": [6, 3], "lon": [8, 4], "size": [4, 3]}
    assert NAMED.cost(frame) == solution.cost == 5
    assert solution.predict(frame[["lon", "lat"]]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("centers", "message"),
    [
        ([], "no centres"),
        ([[1, 2, 3]], r"shape \(1, 3\), but the data has 2 columns"),
        ([[1, 2], [3]], "rows of equal length"),
        ([["a", "b"]], "array of numbers"),
        ([[1j, 0]], "complex"),
        ([[1, np.nan]], "NaN or infinite"),
        ([[1, None]], "null"),
        ([[1, 1e200]], "beyond the limit"),
        (pd.DataFrame({"lat": [1], "x": [2]}), r"no column 'lon'.*'lat', 'x'"),
    ],
)
def test_bad_centres_are_refused(centers, message):
    with pytest.raises(CoresetError, match=message):
        NAMED.cost(centers)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": [1, 2]}, "shape"),
        ({"weights": [1]}, "shape"),
        ({"weights": [1, np.inf]}, "infinite"),
        ({"columns": ["a"]}, "2 different names"),
        ({"columns": ["a", "a"]}, "2 different names"),
        ({"columns": "ab"}, "2 different names"),
        ({"k": 0}, "whole number"),
        ({"seed": 1.5}, "whole number"),
    ],
)
def test_bad_coresets_are_refused(arguments, message):
    with pytest.raises(CoresetError, match=message):
        Coreset(**{"points": np.eye(2), "weights": [1, 1], **arguments})


def test_a_coreset_shares_no_writable_memory():
    points = np.eye(2)
    coreset = Coreset(points, [1, 1])
    points[:] = coreset.solve(2).centers[:] = 9
    frame = coreset.to_pandas()
    frame.iloc[0] = 9
    assert coreset == Coreset(np.eye(2), [1, 1])
    with pytest.raises(ValueError, match="read-only"):
        coreset.weights[0] = 2


def test_to_pandas_names_the_columns_and_never_hides_one():
    assert list(Coreset(np.eye(2), [1, 1]).to_pandas()) == ["x0", "x1", "weight"]
    frame = Coreset([[70, 180]], [3], columns=["Weight", "height"]).to_pandas()
    assert frame.to_dict("list") == {"Weight": [70], "height": [180], "weight_": [3]}


@pytest.mark.parametrize("count", [0, 2])
def test_to_spark_keeps_awkward_names(spark, count):
    names, rows = ["Sepal.Length", "a `b`, c"], [(1.0, 2.0, 5.0), (3.0, 4.0, 6.5)][:count]
    table = np.reshape(rows, (count, 3))
    frame = Coreset(table[:, :2], table[:, 2], columns=names).to_spark(spark)
    assert frame.columns == [*names, "weight"]
    expected = spark.createDataFrame(rows, "a double, b double, c double")
    assert_df_equality(frame.toDF("a", "b", "c"), expected)
