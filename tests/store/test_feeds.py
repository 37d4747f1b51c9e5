"""Each feed tells one story: rows A, B, B and C arrive, A becomes D, and one B is deleted."""

import json

import numpy as np
import pytest

pytest.importorskip("pyspark")

from spark_coreset import CoresetError, changes_between, changes_from_feed, sketch_dataframe
from tests.store.batches import SPEC, sketch_of

FEATURES = ["x", "y.z"]
A, B, B2, C, D = (
    {"id": key, "x": x, "y.z": y}
    for key, x, y in [(1, 0.1, 1), (2, -2.5, 2), (3, -2.5, 2), (4, 1e-7, 3), (1, 1 / 3, 4)]
)
ROW = "struct<id: int, x: double, `y.z`: long>"
EVENTS = [
    ("r", None, A),
    ("r", None, B),
    ("c", None, B2),
    ("c", None, C),
    ("u", A, D),
    ("d", B, None),
]
EXPECTED = sketch_of(np.array([[row[name] for name in FEATURES] for row in (B, C, D)]))


def sketched(changes):
    return sketch_dataframe(changes, SPEC, op="_change_type")


def envelopes(events):
    return [
        {"op": op, "before": before, "after": after, "source": {"lsn": 0 if op == "r" else lsn}}
        for lsn, (op, before, after) in enumerate(events)
    ]


def from_kafka(spark, messages):
    values = [(message and bytearray(json.dumps(message).encode()),) for message in messages]
    return spark.createDataFrame(values, "value binary")


@pytest.mark.parametrize(
    ("feed", "column", "insert", "delete", "before", "after"),
    [
        ("iceberg", "_change_type", "INSERT", "DELETE", "UPDATE_BEFORE", "UPDATE_AFTER"),
        ("Snowflake", "METADATA$ACTION", "INSERT", "DELETE", "DELETE", "INSERT"),
        ("dms", "Op", "I", "D", "D", "I"),
    ],
)
def test_flat_feeds(spark, feed, column, insert, delete, before, after):
    story = [*((insert, row) for row in (A, B, B2, C)), (before, A), (after, D), (delete, B)]
    schema = f"`{column}` string, ID int, X double, `Y.Z` long"
    df = spark.createDataFrame([(op, *row.values()) for op, row in story], schema)
    assert sketched(changes_from_feed(df, feed, FEATURES)) == EXPECTED


def test_debezium_from_kafka_with_tombstones_messages_and_repeats(spark):
    events = envelopes([*EVENTS, ("m", None, None)])
    replayed = [{**event, "source": {**event["source"], "sequence": "2"}} for event in events[3:5]]
    with_schemas = [{"schema": {}, "payload": event} for event in events[2:]]
    df = from_kafka(spark, [*events[:2], *with_schemas, None, *replayed])
    assert sketched(changes_from_feed(df, "debezium", FEATURES)) == EXPECTED


def test_debezium_as_structs_keeps_equal_rows_of_a_snapshot(spark):
    keyless = [(op, *(row and {**row, "id": 0} for row in images)) for op, *images in EVENTS]
    keyless[2] = keyless[1]
    schema = f"payload struct<op: string, before: {ROW}, after: {ROW}, source: struct<lsn: long>>"
    df = spark.createDataFrame([(event,) for event in envelopes(keyless)], schema)
    assert sketched(changes_from_feed(df, "debezium", FEATURES)) == EXPECTED


def test_hudi(spark):
    events = [
        (op if op in "ud" else "i", json.dumps(before), after and json.dumps(after))
        for op, before, after in EVENTS
    ]
    df = spark.createDataFrame(events, "op string, before string, after string")
    assert sketched(changes_from_feed(df, "hudi", FEATURES)) == EXPECTED


def test_a_schema_reads_arrays_and_single_precision(spark):
    df = from_kafka(spark, envelopes([("c", None, {"V": ["0.1"], "it's": "0.7"})]))
    changes = changes_from_feed(
        df, "debezium", ["v", "it's"], schema="v array<float>, `it's` float"
    )
    assert sketched(changes) == sketch_of(np.float32([[0.1, 0.7]]))


@pytest.mark.parametrize(
    ("feed", "event", "cure"),
    [
        ("debezium", ("u", None, D), "REPLICA IDENTITY FULL"),
        ("debezium", ("d", {"id": 1}, None), "REPLICA IDENTITY FULL"),
        ("debezium", ("t", None, None), "use DELETE in place of TRUNCATE"),
        ("debezium", ("c", None, {**A, "x": "BNI="}), "decimal.handling.mode"),
        pytest.param(
            "hudi",
            ("i", None, {**A, "x": [0, 4, -46]}),
            "Hudi may log a decimal",
            marks=pytest.mark.slow,
        ),
        ("debezium", ("x", None, A), "its op is x"),
        ("hudi", ("d", None, None), "data_before_after"),
    ],
)
def test_an_event_that_cannot_be_applied_is_refused_even_when_skipping(spark, feed, event, cure):
    changes = changes_from_feed(from_kafka(spark, envelopes([event])), feed, FEATURES)
    with pytest.raises(CoresetError, match=cure):
        sketch_dataframe(changes, SPEC, op="_change_type", handle_invalid="skip")


def test_old_rows_may_be_null_on_request(spark):
    df = from_kafka(spark, envelopes([("u", {"id": 1}, D)]))
    changes = changes_from_feed(df, "debezium", "x", allow_nulls=True)
    assert [tuple(row) for row in changes.collect()] == [(None, "delete"), (1 / 3, "insert")]


def test_a_dms_update_is_refused(spark):
    df = spark.createDataFrame([("U", 1.0, 2.0)], "Op string, x double, `y.z` double")
    with pytest.raises(CoresetError, match="BeforeImageSettings"):
        sketched(changes_from_feed(df, "dms", FEATURES))


def test_a_dms_delete_with_only_its_key_is_never_skipped(spark):
    df = spark.createDataFrame([("I", 1, 1.0), ("D", 1, None)], "Op string, x int, `y.z` double")
    for options in ({"features": "y.z"}, {"features": FEATURES, "key": "x"}):
        changes = changes_from_feed(df, "dms", **options).collect()
        assert "holds only its key" in changes[1]["_change_type"]
    assert changes_from_feed(df, "dms", "y.z", allow_nulls=True).collect()[1][1] == "D"


def test_bad_arguments(spark):
    df = spark.createDataFrame([], "x double")
    with pytest.raises(CoresetError, match="Choose from: debezium, delta, dms, hudi"):
        changes_from_feed(df, "kafka", "x")
    with pytest.raises(CoresetError, match="no column 'op'"):
        changes_from_feed(df, "debezium", "x")
    with pytest.raises(CoresetError, match="Name each column once"):
        changes_between(df, df, ["x", "X"])
    with pytest.raises(CoresetError, match="A Spark DataFrame is needed"):
        changes_between([], df, "x")


def test_the_difference_of_two_snapshots_keeps_a_store_current(spark, store):
    big = 2**24 + 1  # a float cannot hold it
    old = spark.createDataFrame([(1, 1), (2, 2), (2, 2), (big, 3)], "x int, y int")
    new = spark.createDataFrame([(2.0, 2.0), (1.0, 1.0), (3.0, big - 1.0)], "y float, x float")
    store.apply(old, "full")
    update = store.apply(changes_between(old, new, ["y", "x"]), "difference", op="_change_type")
    assert (update.added, update.removed) == (1, 2)
    assert store.sketch() == sketch_of(np.array([[1, 1], [2, 2], [big - 1, 3]]))
