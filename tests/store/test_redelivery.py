"""What Debezium's at-least-once delivery repeats or loses. Events are shaped as version 3.1's.

Each case is a table of its own, and many share one feed, because a Spark job is slow to plan.
"""

import json
from collections import Counter

import pytest

pytest.importorskip("pyspark")

from spark_coreset import CoresetError, changes_from_feed

SECOND = 10**9
A, B, C = ({"id": key, "x": key} for key in (1, 2, 3))
TWIN = {"x": 7}


def event(op, row, /, lsn, at, *, old=None, stamp="ts_ns", **source):
    """`at` is when Debezium made the event, in nanoseconds."""
    stamps = {"ts_ns": {"ts_ns": at}, "ts_ms": {"ts_ms": at // 10**6}, None: {}}[stamp]
    images = {"before": row, "after": None} if op == "d" else {"before": old, "after": row}
    return {"op": op, **images, "source": {"lsn": lsn, "snapshot": "false", **source}, **stamps}


def snapshot(rows, lsn, at, kind="true"):
    return [event("r", row, lsn, at + number, snapshot=kind) for number, row in enumerate(rows)]


def copy(rows, at, **more):
    return [event("c", row, 9, at + 1000 * number, **more) for number, row in enumerate(rows)]


def changes(at):
    return [event("c", A, 1, at), event("u", B, 2, at + 1, old=A), event("d", C, 3, at + 2)]


def feed(spark, cases):
    """Each row's `case` is a feature, so that the results can be told apart."""
    lines = []
    for number, events in enumerate(cases):
        for each in events:
            rows = {
                side: each[side] and {**each[side], "case": number} for side in ("before", "after")
            }
            source = {**each["source"], "table": str(number)}
            lines.append((json.dumps({**each, **rows, "source": source}),))
    return spark.createDataFrame(lines, "value string").coalesce(1)


def outcomes(spark, cases, **options):
    """For each case, its net rows or its refusal. Then the refusals that belong to no row."""
    rows = changes_from_feed(feed(spark, cases), "debezium", ["case", "x"], **options).collect()
    nets, refusals = [Counter() for _ in cases], {}
    for case, x, change in rows:
        if change in ("insert", "delete"):
            nets[int(case)][x] += 1 if change == "insert" else -1
        elif case is not None:
            refusals[case] = change
    found = [refusals.get(at) or {x: n for x, n in net.items() if n} for at, net in enumerate(nets)]
    return found, [change for *_, change in rows if "after other events" in change]


def check(spark, cases, **options):
    found, second_snapshots = outcomes(spark, [events for events, _ in cases.values()], **options)
    for (name, (_, expected)), outcome in zip(cases.items(), found, strict=True):
        assert expected in outcome if isinstance(expected, str) else outcome == expected, name
    assert second_snapshots == []


def test_repeats_are_dropped_and_equal_rows_are_kept_or_refused(spark):
    twins = [TWIN, A, TWIN, TWIN]
    cases = {
        "Kafka resends": (changes(0) * 3, {2: 1, 3: -1}),
        "the connector restarts": (changes(0) + changes(5 * SECOND), {2: 1, 3: -1}),
        "a snapshot is resent": (snapshot(twins, 1, 0) * 2, {7: 3, 1: 1}),
        "a slow snapshot": (snapshot([TWIN], 1, 0) + snapshot([TWIN], 1, 9 * SECOND), {7: 2}),
        "a keyless COPY": (copy(twins, 0), {7: 3, 1: 1}),
        "a keyless COPY is resent": (copy(twins, 0) * 2, {7: 3, 1: 1}),
        "a keyed COPY is replayed": (copy([A, B], 0) + copy([A, B], 5 * SECOND), {1: 1, 2: 1}),
        "a keyless COPY is replayed": (copy(twins, 0) + copy(twins, 5 * SECOND), "key="),
        "a COPY with coarse stamps": (copy([TWIN, A, TWIN], 0, stamp="ts_ms"), "ts_ns"),
        "a COPY of one row, unstamped": (copy([TWIN] * 9, 0, stamp=None), "ts_ns"),
        "MySQL numbers its rows": ([event("c", TWIN, 9, 0, row=n) for n in (0, 1, 1)], {7: 2}),
        "upper case": ([event("c", {"X": 4}, 1, 0)], {4: 1}),
        "a decimal as text": ([event("c", {"x": "0.10"}, 1, 0)], {0.1: 1}),
        "a null": ([event("c", {"x": None}, 1, 0), event("d", {"x": None}, 2, 1)], {}),
        "another table's row": ([event("c", {"id": 1}, 1, 0)], "lacks one of the fields"),
        "a key as the old row": ([event("d", {"id": 1}, 1, 0)], "REPLICA IDENTITY FULL"),
        "a signal": (snapshot([A], 1, 0) + snapshot([A], None, 9, "incremental"), "drop_incr"),
    }
    check(spark, cases)


@pytest.mark.slow
def test_a_key_and_earlier_events_show_more(spark):
    cases = {
        "a replay in a later batch": ([*changes(5 * SECOND), event("c", C, 4, 0)], {3: 1}),
        "a quick replay": (copy([A, B], 0) + copy([A, B], 9), {1: 1, 2: 1}),
        "a signal": (snapshot([A], 1, 0) + snapshot([A], None, 9, "incremental"), {1: 1}),
        "a lost truncate": ([*snapshot([A], 1, 0), event("c", A, 2, 9)], "skipped.operations"),
        "a feature in the key": ([event("d", {"id": 1, "x": None}, 1, 0)], "holds only its key"),
    }
    options = {"key": ["case", "ID"], "drop_incremental": True}
    check(spark, cases, earlier=feed(spark, [changes(0)]), **options)


@pytest.mark.slow
def test_a_second_snapshot_is_refused(spark):
    cases = [
        snapshot([A], 1, 0) + snapshot([A, B], 2, SECOND),
        snapshot([A], 1, 0, "first") + snapshot([A], 1, SECOND, "first"),
        [event("c", A, 1, 0), *snapshot([A], 2, SECOND)],
        snapshot([A], 2, SECOND),  # after the earlier batch's
    ]
    earlier = feed(spark, [[], [], [], snapshot([A], 1, 0)])
    refusals = outcomes(spark, cases, earlier=earlier)[1]
    assert len(refusals) == len(cases)
    assert "Build a new store from the last snapshot" in refusals[0]


def test_only_debezium_has_positions(spark):
    df = spark.createDataFrame([], "op string, after string")
    with pytest.raises(CoresetError, match="for Debezium alone"):
        changes_from_feed(df, "hudi", "x", earlier=df)
    with pytest.raises(CoresetError, match="have no `source`"):
        changes_from_feed(df, "debezium", "x", earlier=df)
