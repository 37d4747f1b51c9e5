"""A value is the same whatever carried it, and sketches of raw rows obey the laws."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_coreset import CoresetError, CoresetWarning, Sketch, SketchSpec
from spark_coreset.support.compiled import KERNELS_VARIABLE
from tests.raw.tables import CARRIERS, TABLE, sketch_of, spec_of

SPEC = spec_of(TABLE)


def stored(kind, values, **fields):
    """What a sketch gives back for each of a column's values."""
    spec = SketchSpec(1, 2, prepare=[{"name": "x", "kind": kind, **fields}])
    column = values if isinstance(values, pa.Array) else pa.array(values)
    found = sketch_of(spec, pa.table({"x": column})).coreset().to_pandas()
    return {
        None if pd.isna(x) else x: weight for x, weight in zip(found.x, found.weight, strict=True)
    }


@pytest.mark.parametrize("carrier", CARRIERS)
def test_every_carrier_gives_the_same_spec_and_bytes(carrier):
    carried = CARRIERS[carrier](TABLE)
    assert spec_of(carried) == SPEC
    assert sketch_of(SPEC, carried).to_bytes() == sketch_of(SPEC, TABLE).to_bytes()


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
def test_the_laws(monkeypatch, kernels):
    monkeypatch.setenv(KERNELS_VARIABLE, kernels)
    pool = pd.concat([TABLE, TABLE[:90].assign(channel="Drone", spend=None, joined=pd.NaT)])

    @settings(max_examples=5)
    @given(st.integers(0, 2**16), st.integers(0, len(pool)))
    def hold(seed, cut):
        rng = np.random.default_rng(seed)
        rows, counts = pool.iloc[rng.permutation(len(pool))], rng.integers(-2, 4, len(pool))
        whole = sketch_of(SPEC, rows, counts=counts)
        a, b = (sketch_of(SPEC, rows[part], counts=counts[part]) for part in np.s_[:cut, cut:])
        assert (a + b).to_bytes() == (b + a).to_bytes() == whole.to_bytes()
        assert Sketch.from_bytes((whole - b).to_bytes()) == a
        whole.update(CARRIERS["text"](rows), -counts)
        assert whole.to_bytes() == Sketch(SPEC).to_bytes()

    hold()


@pytest.mark.parametrize(
    "values",
    [[7], [7.0], ["7"], [" 7.0 "], ["007"], [Decimal("7.00")], pa.array([7], pa.float32())],
)
def test_a_level_is_its_value(values):
    assert stored("category", values, levels=["7", "8"]) == {"7": 1}


def test_levels_that_are_equal_as_numbers_stay_apart_as_text():
    levels = ["007", "7", "1.1", "1.10", "9007199254740993"]
    assert stored("category", levels, levels=levels) == dict.fromkeys(levels, 1)
    assert stored("category", [7, 2**53 + 1, 2**53], levels=levels, others=1) == {
        "7": 1,
        "9007199254740993": 1,
        "(other)": 1,
    }


def test_a_word_for_a_gap_is_a_level_only_if_it_was_measured_as_one():
    values = ["NA", "None", "", None, "nan", "EU"]
    assert stored("category", values, levels=["NA", "EU"], gaps=1) == {"NA": 1, "EU": 1, None: 4}


CLOCKS = [dt.time(9), dt.time(9, 0, 10), dt.time(12, 30, 0, 500_000)]
#: In each, the same three levels as several carriers have them.
SAME_LEVELS = {
    "times of day": [
        *(pa.array(CLOCKS, kind) for kind in (pa.time32("ms"), pa.time64("us"), pa.time64("ns"))),
        ["09:00:00", "09:00:10", "12:30:00.500000"],
        ["09:00:00.000", "09:00:10.000", "12:30:00.500"],
    ],
    "fractions": [pa.array([0.1, 0.2, 1.5], pa.float32()), [0.1, 0.2, 1.5], ["0.1", "0.2", "1.5"]],
    "commas": [["1,2", "1,20", "2,3"], ["1.2", "1.20", "2.3"]],
    "accents": [["Z\u00fcrich", "\u00e9", "e"], ["Zu\u0308rich", "e\u0301", "e"]],
    "formulas": [["=a", "-b", "@c"], ["'=a", "'-b", "'@c"]],
}


@pytest.mark.parametrize("carriers", SAME_LEVELS.values(), ids=SAME_LEVELS)
def test_levels_measured_on_one_carrier_are_found_on_the_others(carriers):
    tables = [pa.table({"x": column}) for column in carriers]
    for measured in tables:
        spec = spec_of(measured, prepare={"x": "category"})
        expected = sketch_of(spec, measured, counts=[1, 2, 3])
        assert len(expected.coreset().points) == 3
        assert all(sketch_of(spec, table, counts=[1, 2, 3]) == expected for table in tables)


def test_a_thousand_is_not_the_level_one():
    assert stored("category", ["1,000", "1"], levels=["1"], others=1) == {"1": 1, "(other)": 1}


@pytest.mark.parametrize(
    ("typed", "text"),
    [
        ([True, False, None], ["true", "false", "NA"]),
        ([1, 20, None], ["1", "20", "?"]),
        ([dt.date(2020, 1, 2), dt.date(2021, 1, 2), None], ["2020-01-02", "2021-01-02", "NA"]),
        ([dt.date(2020, 1, 2), None], ["2020-01-02", "0000-00-00"]),
    ],
)
def test_a_word_for_a_gap_is_no_level_among_codes(typed, text):
    first, second = (spec_of(pa.table({"x": x}), prepare="x=category") for x in (typed, text))
    assert first == second


NOON = dt.datetime(2021, 3, 4, 12, 0, 0, 250_000)


@pytest.mark.parametrize(
    "values",
    [
        *(pa.array([NOON], pa.timestamp(unit)) for unit in ("ms", "us", "ns")),
        pa.array([NOON], pa.timestamp("us")).cast(pa.timestamp("us", "America/Lima")),
        ["2021-03-04T12:00:00.25Z", "2021-03-04 17:30:00.250+05:30", "2021-03-04 12:00:00.25"],
        ["2021/3/4 07:00:00.250000999 -0500", "04.03.2021 12:00:00.25 PM"],
    ],
)
def test_a_time_is_its_instant(values):
    assert stored("time", values, day_first=True) == {pd.Timestamp(NOON): len(values)}


def test_amounts_as_people_write_them():
    values = ["$1,200.50", "1200.5", "+1.2005e3", "unknown", "n/a", "inf"]
    assert stored("log", values, levels=["unknown"], gaps=1) == {1200.5: 3, None: 3}


@pytest.mark.parametrize(
    ("column", "value"),
    [("spend", "12 kg"), ("spend", "1e200"), ("joined", "2021-02-30"), ("joined", "03/04/2021")],
)
def test_an_unreadable_value_is_no_gap(column, value):
    rows, sketch = CARRIERS["text"](TABLE[:30]), Sketch(SPEC)
    rows.loc[1, column] = value
    with pytest.raises(CoresetError, match=f"Column '{column}' holds no .* in 1 row"):
        sketch.insert(rows)
    with pytest.warns(CoresetWarning, match="Skipped 1 row"):
        sketch.insert(rows, handle_invalid="skip")
    assert sketch == sketch_of(SPEC, TABLE[:30].drop(1))


@pytest.mark.parametrize(("change", "what"), [("Drone", '"other"'), (None, "missing")])
def test_a_column_that_has_changed_is_warned_of(change, what):
    sketch = sketch_of(SPEC, TABLE[:100])
    sketch.insert(TABLE[:10].assign(channel=change))
    sketch.coreset()
    sketch.insert(TABLE[:90].assign(channel=change))
    with pytest.warns(CoresetWarning, match=f"'channel' is {what}.* in 50% of the rows"):
        sketch.coreset()


def test_a_stray_delete_is_shown_in_the_tables_terms():
    sketch = sketch_of(SPEC, TABLE[:20])
    sketch.delete(TABLE[:1].assign(age=None, joined="2020-02-03", region="West", channel="Drone"))
    with pytest.raises(CoresetError, match=r"such as \[None, '2020-02-03', .*other.*'West'\]"):
        sketch.coreset(strict=True)
