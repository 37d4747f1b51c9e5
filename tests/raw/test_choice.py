"""The kinds that `prepare="auto"` chooses, and what overrides or refuses them."""

import logging

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_coreset import CoresetError, CoresetWarning, SketchSpec, propose_scale, propose_spec
from spark_coreset.spaces.prepared import sample
from tests.raw.tables import TABLE, in_arrow, kinds_of, sketch_of, spec_of

rng, N = np.random.default_rng(0), 400
NORMAL, DAYS = rng.normal(size=N), pd.Series(pd.date_range("2020-01-01", periods=N))
TAIL = rng.lognormal(3, 1.5, N)


def test_it_says_what_it_chose_and_why(caplog):
    with caplog.at_level(logging.INFO, "spark_coreset"):
        kinds = spec_of(TABLE).prepare.kinds
    assert kinds == {
        **{"age": "number", "joined": "time", "income": "log", "spend": "log", "orders": "log"},
        **dict.fromkeys(["housing", "channel", "newsletter", "region"], "category"),
    }
    said = " ".join(caplog.text.split())
    assert "customer_id left out an id email left out an id or free text" in said
    assert "spend log a long tail" in said


COLUMNS = {
    "a long tail of losses": (-TAIL, "log"),
    "two long tails": (TAIL * np.sign(NORMAL), "log"),
    "mostly zeros": (TAIL * (NORMAL > 1), "log"),
    "one wild value": ([1e9, *NORMAL[1:]], "number"),
    "small counts": (rng.poisson(0.5, N), "number"),
    "zeros and ones": (1 * (NORMAL > 0), "category"),
    "leading zeros": (rng.choice(["02134", "10001", "94110"], N), "category"),
    "an open last class": (rng.choice(["1", "2", "3+"], N, p=[0.5, 0.45, 0.05]), "category"),
    "a word among numbers": (np.where(NORMAL > 2, "refused", NORMAL.astype(str)), "number"),
    "dates, day first": (DAYS.dt.strftime("%d-%m-%Y"), "time"),
    "dates, month first": (DAYS.dt.strftime("%m/%d/%Y %H:%M"), "time"),
    "durations": (pd.to_timedelta(NORMAL, "h"), "number"),
    "intervals": (pd.cut(NORMAL, 3), "category"),
    "a serial number": (rng.permutation(N), None),
    "a constant": (["same"] * N, None),
    "nothing": ([None] * N, None),
    "lists": ([[1, 2]] * N, None),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_kinds(name):
    values, kind = COLUMNS[name]
    table = pd.DataFrame({"x": values, "y": NORMAL})
    spec = spec_of(table)
    assert spec.prepare.kinds.get("x") == kind
    assert sketch_of(spec, table).count == N


def test_a_wild_value_does_not_shrink_the_others():
    [column] = spec_of(pd.DataFrame({"x": [1e9, *NORMAL]})).prepare.columns
    assert column.spread == pytest.approx(NORMAL.std(), rel=0.05)


def test_a_column_of_operations_is_no_category():
    with pytest.warns(CoresetWarning, match="insert or delete"):
        assert kinds_of(x=NORMAL, op=["insert", "delete"] * (N // 2)) == {"x": "number"}


def test_a_sample_is_bounded_and_the_same_however_the_rows_are_split(monkeypatch):
    monkeypatch.setattr(sample, "_MOST_ROWS", 256)
    towns = [f"town {n % 3}" if n % 2 else f"hamlet {n}" for n in range(3000)]
    table = pd.DataFrame({"town": towns, "x": rng.lognormal(size=3000), "w": rng.random(3000)})
    parts = pa.Table.from_batches(in_arrow(table.sample(frac=1, random_state=0)).to_batches(700))
    spec = spec_of(table, weight="w", weight_unit=2**-20)
    assert spec == spec_of(parts, weight="w", weight_unit=2**-20)
    town = spec.prepare.columns[0]
    assert sorted(town.levels[:3]) == ["town 0", "town 1", "town 2"]
    assert 0.1 < town.others < 0.65  # were all 1,503 levels counted, it would be 0.5


def test_deletes_are_taken_off_before_measuring():
    feed = pd.concat([TABLE.assign(op="insert"), TABLE[300:].assign(op="delete")])
    columns = list(spec_of(TABLE).columns)
    assert spec_of(feed, op="op", columns=columns) == spec_of(TABLE[:300], columns=columns)


def test_wishes_override_any_of_it():
    wishes = {"spend": "number", "ORDERS": "category", "region": "skip", "customer_id": "number"}
    spec = spec_of(TABLE, prepare=wishes, column_weights={"age": 0, "email": 2})
    assert spec == spec_of(
        TABLE,
        prepare="spend=number, orders=category,region=skip,customer_id=number",
        column_weights="age=0,email=2",
    )
    kinds = spec.prepare.kinds
    assert [kinds.get(name.lower(), "skip") for name in wishes] == list(wishes.values())
    assert {c.name: c.weight for c in spec.prepare.columns if c.weight != 1} == {
        "age": 0,
        "email": 2,
    }
    assert SketchSpec.from_dict(spec.to_dict()) == spec


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "haversine"}, "no meaning in the haversine space.*Leave out prepare"),
        ({"metric": "cosine"}, "no meaning in the cosine space"),
        ({"method": "signed", "bounds": (0, 1)}, "paper's methods.*Leave method out"),
        ({"scale": "robust"}, "use column_weights"),
        ({"dtype": "int8"}, "Leave dtype out"),
        ({"prepare": "yes"}, 'Pass "auto"'),
        ({"prepare": {"age": "ordinal"}}, "Choose number, log, time, category"),
        ({"prepare": {"agee": "log"}}, "no column 'agee'"),
        ({"prepare": {"region": "number"}}, "is to be a number, but holds 'East'"),
        ({"column_weights": {"age": -1}}, "weight of column 'age' is -1"),
        ({"columns": ["age"], "column_weights": {"age": 0}}, "Every column has the weight 0"),
        ({"columns": ["email"]}, "Every column was left out: 'email'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(CoresetError, match=message):
        spec_of(TABLE[:60], **options)


def test_only_a_table_can_settle_a_wish():
    with pytest.raises(CoresetError, match="propose_spec"):
        SketchSpec(2, 3, prepare="auto")
    with pytest.raises(CoresetError, match="use prepare"):
        propose_spec(TABLE, 3, columns=["region"])


def test_a_robust_scale_takes_rounding_residues_for_zeros():
    a, b, amounts = rng.random(N) * 90, rng.random(N) * 90, (NORMAL > 1.3) * (20 + NORMAL)
    with_residues = propose_scale((amounts + ((a + b) - a - b))[:, None], "robust")
    assert with_residues == pytest.approx(propose_scale(amounts[:, None], "robust"))


@pytest.mark.parametrize("zeros", [0.6, 0.9])
def test_a_robust_scale_warns_of_an_amount_that_is_mostly_zero(zeros):
    table = pd.DataFrame({"x": NORMAL, "refund": TAIL * (rng.random(N) > zeros)})
    with pytest.warns(CoresetWarning, match="'refund' is 0 in most rows.*prepare"):
        propose_scale(table, "robust")


def test_fractional_weights_get_a_unit():
    table = TABLE[:60].assign(share=0.25)
    assert sketch_of(spec_of(table, weight="share"), table, weight="share").count == 15
