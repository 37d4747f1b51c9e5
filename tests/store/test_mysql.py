"""Debezium's events from MySQL, shaped as version 3.1's. Each case gives its rows or a refusal."""

import json

import pytest

pytest.importorskip("pyspark")

from spark_coreset import changes_from_feed
from tests.store.test_redelivery import SECOND, check, event

ONE, TWO = {"id": 1, "x": 1}, {"id": 1, "x": 2}


def logged(changes, *, positions, at=0, step=1000, file="a.000001", gtid="server:7"):
    """One transaction of (op, old row, row)."""
    return [
        event(op, row, None, at + step * number, old=old, pos=pos, row=0, file=file, gtid=gtid)
        for number, ((op, old, row), pos) in enumerate(zip(changes, positions, strict=True))
    ]


def cases():
    there = [("u", ONE, TWO)]
    back_again = [*there, ("u", TWO, ONE), *there]
    plain = logged(back_again, positions=[10, 20, 30])
    compressed = logged(back_again, positions=[10] * 3)
    elsewhere = {"at": 30 * SECOND, "file": "b.000009"}
    failed_over = logged(back_again, positions=[70, 80, 90], **elsewhere)
    once = {1: -1, 2: 1}
    return {
        "plain": (plain, once),
        "plain, and replayed": (
            plain + logged(back_again, positions=[10, 20, 30], at=9 * SECOND),
            once,
        ),
        "compressed": (compressed, once),
        "compressed, and resent": (compressed * 2, once),
        "compressed, with no GTID": (logged(back_again, positions=[10] * 3, gtid=None), once),
        "a failover": (plain + failed_over, once),
        "a failover within a transaction": (plain[:1] + failed_over, once),
        "another transaction at an old position": (
            logged(there, positions=[10])
            + logged([("u", TWO, ONE)], positions=[20], gtid="server:8", at=SECOND)
            + logged(there, positions=[10], gtid="other:1", at=30 * SECOND),
            once,
        ),
    }


@pytest.mark.slow
def test_compression_and_failovers_with_no_key(spark):
    twins = [("c", None, {"x": 7})] * 2
    again = logged(twins, positions=[3, 4], at=30 * SECOND, file="b.000001")
    check(spark, {**cases(), "equal rows": (logged(twins, positions=[1, 2]) + again, {7: 2})})


def test_compression_and_failovers_with_a_key(spark):
    there = [("u", ONE, TWO)]
    slow = logged([*there, ("u", TWO, ONE), *there], positions=[10] * 3, step=SECOND)
    rounded = [
        event("r", {"id": 1, "x": 40.7128}, 1, 0),
        event("d", {"id": 1, "x": 40.712776}, 2, 1),
    ]
    refused = {
        "compressed and slow": (slow, "binlog_transaction_compression"),
        "a failover to a file of the same name": (
            logged(there, positions=[10]) + logged(there, positions=[70], at=30 * SECOND),
            "lost or repeated",
        ),
        "a rounded snapshot": (rounded, "FLOAT"),
    }
    check(spark, {**cases(), **refused}, key=["case", "id"])


@pytest.mark.slow
def test_a_snapshot_that_rounds_floats_is_refused_by_itself(spark):
    def snapshot(table, connector, kind, values):
        row = {"type": "struct", "field": "before", "fields": [{"type": kind, "field": "X"}]}
        source = {"connector": connector, "table": table, "pos": 4}
        return [
            json.dumps(
                {"schema": {"fields": [row]}, "payload": event("r", {"X": x}, 1, 0, **source)}
            )
            for x in values
        ]

    def refusals(events, **options):
        rows = changes_from_feed(events, "debezium", "x", **options).collect()
        return sum("Make the column a DOUBLE" in change for _, change in rows)

    short = [40.7128, -74.006, None]
    lines = [
        *snapshot("rounded", "mysql", "float", short),
        *snapshot("whole", "mysql", "float", [*short, 34.052235]),
        *snapshot("halves", "mysql", "float", [0.5, 12.5]),
        *snapshot("doubles", "mysql", "double", short),
        *snapshot("another database", "postgresql", "float", short),
    ]
    text = spark.createDataFrame([[line] for line in lines], "value string").coalesce(1)
    assert refusals(text) == 1
    assert refusals(text, schema="x float") == 2
    parts = (
        "schema struct<fields: array<struct<fields: array<struct<type: string, field: string>>>>>, "
        "payload struct<op: string, before: string, after: string, source: string>"
    )
    assert refusals(text.selectExpr(f"from_json(value, '{parts}') AS value")) == 1
