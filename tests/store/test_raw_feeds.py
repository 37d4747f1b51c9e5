"""A prepared store that began with a snapshot equals its table after a feed of raw columns."""

import json
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pytest

pytest.importorskip("pyspark")

from spark_coreset import (
    CoresetError,
    Sketch,
    SketchSpec,
    SketchStore,
    changes_between,
    changes_from_feed,
    propose_spec,
    sketch_dataframe,
)
from tests.store.test_feeds import envelopes, from_kafka

OP, BIG = {"op": "_change_type"}, 2**53
EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
TYPES = {"plan": "string", "code": "long", "paid": "boolean", "spend": "double"}
TYPES |= {"joined": "date", "seen": "timestamp"}
NAMES, SCHEMA = list(TYPES), ", ".join(map(" ".join, TYPES.items()))
KINDS = {"plan": "category", "code": "category", "paid": "category", "spend": "number"}
KINDS |= {"joined": "time", "seen": "time"}


def customer(n):
    seen = EPOCH + timedelta(days=5000 * (n % 5 - 1), microseconds=1001 * n)
    values = ["1D", "007", "7", "pro"][n % 4], BIG + n % 2, n % 3 == 0, n / 10, seen.date(), seen
    return dict(zip(NAMES, values, strict=True))


OLD = [customer(n) for n in range(40)]
GAPS = {**dict.fromkeys(NAMES), "plan": "new"}
STORY = [("d", OLD[0], None), ("d", OLD[1], None), ("u", OLD[2], GAPS), ("c", None, customer(43))]
NEW = [*OLD[3:], GAPS, customer(43)]


@pytest.fixture(scope="module")
def spec():
    return propose_spec(pa.Table.from_pylist(OLD), 2, prepare=KINDS)


def sketch_of(spec, rows):
    sketch = Sketch(spec)
    sketch.update(pa.Table.from_pylist(rows))
    return sketch


def counted(value, micros=1):
    if isinstance(value, datetime):
        return (value - EPOCH) // timedelta(microseconds=1) * 1000 // int(1000 * micros)
    return (value - EPOCH.date()).days if isinstance(value, date) else value


def sent(write):
    def image(row):
        return row and {name: write(value) for name, value in row.items()}

    return envelopes([(op, image(old), image(new)) for op, old, new in STORY])


def described(events, **columns):
    fields = [{"field": name, **own} for name, own in columns.items()]
    return [{"schema": {"fields": [{"fields": fields}]}, "payload": event} for event in events]


def timed(events, unit):
    names = {"joined": "Date", "seen": unit + "Timestamp"}
    return described(events, **{k: {"name": f"io.debezium.time.{v}"} for k, v in names.items()})


def with_no_source(spark, events):
    """Such events are not searched for repeats, which takes most of a small test's time."""
    own = "struct<fields: array<struct<field: string, type: string, name: string>>>"
    rows = [
        (
            event["schema"],
            event["payload"]["op"],
            *(json.dumps(event["payload"][side]) for side in ("before", "after")),
        )
        for event in events
    ]
    schema = f"schema struct<fields: array<{own}>>, op string, before string, after string"
    return spark.createDataFrame(rows, schema).coalesce(1)


@pytest.mark.slow
def test_debezium_with_its_own_schema(spark, folder, spec):
    store = SketchStore(folder, spec)
    store.apply(pa.Table.from_pylist(OLD), 0)
    events = with_no_source(spark, timed(sent(counted), "Micro"))
    changes = changes_from_feed(events, "debezium", NAMES)
    store.apply(changes, 1, **OP)
    assert store.sketch() == sketch_of(spec, NEW)
    with pytest.raises(CoresetError, match="filter their input instead"):
        store.apply(changes.where("true"), 2, **OP)


def iso(value):
    return value.isoformat() if isinstance(value, date) else value


@pytest.mark.parametrize(
    "form",
    [
        "hudi",
        *(
            pytest.param(it, marks=pytest.mark.slow)
            for it in ("nanoseconds", "structs", "snapshots")
        ),
    ],
)
def test_other_forms_in_another_time_zone(spark, spec, form):
    zone = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "Asia/Kolkata")
    try:
        if form == "nanoseconds":
            events = from_kafka(spark, timed(sent(lambda value: counted(value, 0.001)), "Nano"))
            changes = changes_from_feed(events, "debezium", NAMES, key=["plan", "code", "spend"])
        elif form == "structs":
            row = f"struct<{SCHEMA}, unused string>"
            story = [(op, *(it and {**it, "unused": "text"} for it in rows)) for op, *rows in STORY]
            events = spark.createDataFrame(story, f"op string, before {row}, after {row}")
            changes = changes_from_feed(events, "debezium", [*NAMES, "unused"])
        elif form == "hudi":
            events = sent(lambda value: counted(value) if type(value) is date else iso(value))
            rows = [
                (e["op"].replace("c", "i"), json.dumps(e["before"]), json.dumps(e["after"]))
                for e in events
            ]
            events = spark.createDataFrame(rows, "op string, before string, after string")
            schema = SCHEMA.replace("code long", "code string")
            changes = changes_from_feed(events, "hudi", NAMES, schema=schema).where("true")
        else:
            old, new = (spark.createDataFrame(rows, SCHEMA) for rows in (OLD, NEW))
            changes = changes_between(old, new, NAMES)
        assert sketch_of(spec, OLD) + sketch_dataframe(changes, spec, **OP) == sketch_of(spec, NEW)
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "value", "own", "cure"),
    [
        ("seen", 1_700_000_000_000, {}, "whose unit is not known"),
        ("spend", "BNI=", {}, "decimal.handling.mode"),
        ("code", "BNI=", {"type": "bytes"}, "decimal.handling.mode"),
    ],
)
def test_what_cannot_be_known_is_refused_even_when_skipping(spark, name, value, own, cure):
    spec = propose_spec(pa.Table.from_pylist(OLD).select([name]), 2, prepare={name: KINDS[name]})
    events = described(envelopes([("c", None, {name: value})]), **{name: own})
    changes = changes_from_feed(with_no_source(spark, events), "debezium", name)
    with pytest.raises(CoresetError, match=cure):
        sketch_dataframe(changes, spec, **OP, handle_invalid="skip")


@pytest.mark.slow
def test_a_spec_of_numbers_reads_text_and_days_as_numbers(spark):
    events = timed(envelopes([("c", None, {"x": "007", "joined": 3})]), "")
    spec, events = SketchSpec(dim=2, k=2), with_no_source(spark, events)
    changes = changes_from_feed(events, "debezium", ["x", "joined"], schema="x string, joined int")
    (expected := Sketch(spec)).insert(np.array([[7, 3]]))
    assert sketch_dataframe(changes, spec, **OP) == expected
