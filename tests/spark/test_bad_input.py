"""Bad input is a `CoresetError` on the driver, with its cause and no Java stack trace."""

import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchSpec, sketch_dataframe
from tests.tables import sketch_of

SPEC = SketchSpec(dim=2, k=2)
NAN, INF = float("nan"), float("inf")
INVALID = [(1.0, 2.0), (None, 1.0), (NAN, 1.0), (3.0, -INF)]

CASES = {
    "missing": ([(1, 2)], "a int, b int", {"features": ["a", "c"]}, r"no column 'c'.*'a', 'b'"),
    "text": ([(1, "2")], "a int, b string", {}, "'b' has type string"),
    "too few": ([(1,)], "a int", {}, "length 1, but 2 is expected"),
    "ragged": ([([1, 2],), ([1, 2, 3],)], "v array<int>", {}, "different lengths"),
    "invalid": (INVALID, "a double, b double", {}, "'a' is null, NaN or infinite in 2 rows"),
    "unknown op": ([(1, 2, "upsert")], "a int, b int, o string", {"op": "o"}, "'upsert'"),
    "null op": ([(1, 2, None)], "a int, b int, o string", {"op": "o"}, "'o' holds a null"),
    "fraction": ([(1, 2, 0.5)], "a int, b int, w double", {"weight": "w"}, "0.5.*not a whole"),
}


@pytest.mark.parametrize(("rows", "schema", "options", "cause"), CASES.values(), ids=CASES)
def test_refusal(spark, rows, schema, options, cause):
    with pytest.raises(CoresetError, match=cause) as refusal:
        sketch_dataframe(spark.createDataFrame(rows, schema), SPEC, **options)
    assert "org.apache" not in str(refusal.value)
    assert refusal.value.__cause__ is None


def test_invalid_rows_can_be_skipped_and_are_counted(spark):
    df = spark.createDataFrame(INVALID, "a double, b double")
    with pytest.warns(CoresetWarning, match="Skipped 3 row"):
        assert sketch_dataframe(df, SPEC, handle_invalid="skip") == sketch_of(SPEC, [[1, 2]])


def test_a_stream_is_sent_to_the_store(spark):
    stream = spark.readStream.format("rate").load().select("value")
    with pytest.raises(CoresetError, match="SketchStore"):
        sketch_dataframe(stream, SketchSpec(dim=1, k=1))
