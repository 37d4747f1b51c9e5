"""Solutions, each with a table that tries it, and what Python says of that table."""

import datetime as dt
import functools
import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa

from spark_coreset import CoresetError, Sketch, Solution, propose_spec
from spark_coreset.tables.reading import Reading

HOSTILE = ["O'Brien", 'a "b"', "back\\slash\\", "`'); DROP TABLE t; --", "${env:HOME}\n{x} é€"]
ODD = [None, math.nan, math.inf, -math.inf, 1e200, 1e-300, 0.0, -9999.0]


def _numbers(rows, odd=True):
    rows = np.asarray(rows, float).tolist()
    if odd:
        rows += [[value, *rows[0][1:]] for value in ODD] + [[0.0] * len(rows[0])]
    return pa.table([pa.array(c, pa.float64()) for c in zip(*rows, strict=True)], _names(rows))


def _names(rows):
    return ["lat", "lon", "z"][: len(rows[0])]


def _solution(centers, **fields):
    centers = np.array(centers, float)
    fields = {"columns": tuple(_names(centers))} | fields
    return Solution(centers, 1.0, np.ones(len(centers)), **fields)


def _scattered(dim=3, spread=1.0, **fields):
    rng = np.random.default_rng(dim)
    centers = rng.normal(size=(5, dim)) * spread
    rows = np.vstack([centers, rng.normal(size=(60, dim)) * spread])
    return _solution(centers, names=tuple(HOSTILE), **fields), _numbers(rows)


def _far():
    """Two centres are close, and a third draws any shared origin away from them."""
    centers = 1e12 + np.array([[0, 0], [1, 0], [-5e11, 7]])
    return _solution(centers), _numbers(centers[0] + np.linspace([-1, 0], [2, 1], 41))


def _ties(**fields):
    """Rows on a lattice lie midway between centres, where a scale leaves only rounding."""
    rows = np.mgrid[0:9, 0:9].reshape(2, -1).T
    return _solution([[7, 5], [1, 1], [3, 7], [5, 3], [1, 1]], **fields), _numbers(rows, odd=False)


def _on_centers(space):
    solution, table = _scattered(2, 30, space=space, metric=space)
    return replace(solution, outlier_radius=0.0), table


def _lists():
    solution, table = _scattered(columns=("v[0]", "v[1]", "z"))
    lists = [[row["lat"], row["lon"]] for row in table.to_pylist()]
    lists[:4] = [None, [], [1.0], [1.0, 2, 3]]
    return solution, pa.table({"v": lists, "z": table["z"]})


def _types():
    columns = {
        'a "b"': pa.array([0.1, 3.3, None], pa.float32()),
        "Group": [True, False, True],
        "c`d": pa.array([Decimal("1.25"), Decimal(-7), Decimal(0)], pa.decimal128(9, 2)),
        "select": [1, 5, 2],
    }
    return _solution([[0, 1, 1, 1], [3, 0, -6, 5]], columns=tuple(columns)), pa.table(columns)


@functools.cache
def _raw_sketch():
    rng, count = np.random.default_rng(0), 200
    days = [dt.date(2020, 1, 1) + dt.timedelta(int(n)) for n in rng.integers(0, 900, count)]
    seconds = rng.integers(1_600_000_000, 1_600_200_000, count) * 10**6
    table = pa.table(
        {
            "age": pa.array(rng.integers(18, 80, count), mask=rng.random(count) < 0.1),
            "spend": rng.lognormal(3, 2, count) * rng.choice([-1, 1], count),
            "plan": rng.choice([*HOSTILE, "NA", None], count).tolist(),
            "zone": rng.choice([1, 7, 10_000_000], count),
            "paid": rng.random(count) < 0.5,
            "joined": days,
            "seen": pa.array(seconds).cast(pa.timestamp("us", "UTC")),
            "score": rng.normal(size=count),
        }
    )
    kinds = {"zone": "category", "spend": "log", "seen": "time", "joined": "time"}
    weights = {"plan": 2, "score": 0}
    sketch = Sketch(propose_spec(table, k=4, prepare=kinds, column_weights=weights))
    sketch.insert(table)
    return sketch, table.slice(0, 40)


def _raw(**request):
    sketch, table = _raw_sketch()
    return sketch.coreset().solve(4, **request), table


NUMBERS = ["7", " 7.0\t", "+007", "1e7", "1E1", ".5", "-3.", "$1,200.50", "-€5", "12 €", "(40)"]
NUMBERS += ["12%", "TRUE", "false", "", " ", "NA", "null", "#N/A", "-inf", None, "-9999", "7\xa0"]
NUMBERS += ["abc", "5d", "1_000", "0x10", "1,23", "--5", "1.2.3"]
TIMES = ["2021-03-04", "2021/3/4", "2020-02-29 23:59", "2020-09-14T01:02:03.456789", "04/03/2021"]
TIMES += ["2020-09-14 01:02:03Z", "2020-09-14 01:02-03:30", "2020-09-14T01:02:03 +0530", None]
TIMES += ["1900-03-01", "2020-12-31 12:10 AM", "2020-09-14 1:10PM", "NA", "0000-00-00", "-9999"]
TIMES += ["2021-02-29", "1900-02-29", "2021-13-01", "2021-04-31", "2021-01-01 24:00", "soon"]
LEVELS = [" O'Brien ", "o'brien", "NA", "N/A", "null", "", "new", None, "${env:HOME}\n{x} e\u0301€"]
LEVELS += ["\x0b\x1c\u3000O'Brien\x85"]


def _spelled():
    """One odd cell a row, with every column as text."""
    solution, table = _raw()
    joined = replace(solution.prepare.columns[5], day_first=True)
    columns = tuple(joined if c.name == "joined" else c for c in solution.prepare.columns)
    solution = replace(
        solution,
        prepare=replace(solution.prepare, columns=columns),
        _reading=Reading(missing=(-9999.0,)),
    )
    usual = {name: str(value) for name, value in table.drop_null().to_pylist()[0].items()}
    cells = dict.fromkeys(["age", "zone", "paid", "score"], NUMBERS)
    cells |= {"joined": TIMES, "seen": TIMES, "plan": LEVELS}
    rows = [usual | {name: cell} for name, some in cells.items() for cell in some]
    return solution, pa.Table.from_pylist(rows)


def _retyped():
    solution, table = _raw()
    count, kinds = len(table), {"zone": pa.float64(), "paid": pa.int64(), "seen": "timestamp[us]"}
    columns = {
        name: table[name].cast(kinds.get(name, table[name].type)) for name in solution.columns
    }
    return solution, pa.table(columns | {"age": (ODD * count)[:count]})


def intervals(kind):
    table = pa.table({"wait": [dt.timedelta(n % 3, 1.5 * (n % 3)) for n in range(29)] + [None]})
    sketch = Sketch(propose_spec(table, k=3, prepare={"wait": kind}))
    sketch.insert(table)
    return sketch.coreset().solve(3), table


PRICES = np.array([0.3, -0.2, 0, 0.9, 0])
PLAIN = {
    "euclidean": _scattered,
    "scale, outliers and prices": lambda: _scattered(
        scale=(0.5, 3.0, 1.1), outlier_radius=1.2, prices=PRICES
    ),
    "manhattan": lambda: _scattered(metric="manhattan", prices=PRICES),
    "sqeuclidean": lambda: _scattered(metric="sqeuclidean", outlier_radius=2.0),
    "p of 3.5": lambda: _scattered(metric=3.5, outlier_radius=1.0),
    "p of infinity": lambda: _scattered(metric=math.inf),
    "cosine": lambda: _scattered(space="cosine", metric="cosine", scale=(1, 2, 3), prices=PRICES),
    "chords": lambda: _scattered(space="cosine", outlier_radius=0.5),
    "haversine": lambda: _scattered(
        2, 45, space="haversine", metric="haversine", outlier_radius=4e3, prices=1e3 * PRICES
    ),
    "marks": lambda: _scattered(_reading=Reading(missing=(-9999.0, 0.0))),
    "far from the origin": _far,
    "ties": lambda: _ties(scale=(0.7, 0.7)),
    "ties under manhattan": lambda: _ties(scale=(0.3, 0.3), metric="manhattan"),
    "a radius of 0 on the globe": lambda: _on_centers("haversine"),
    "a radius of 0 under cosine": lambda: _on_centers("cosine"),
    "one centre of one column": lambda: (_solution([[2.0]]), _numbers([[1.0], [4.0]])),
    "lists": _lists,
    "types and names": _types,
    "a dot in a name": lambda: (_solution([[0], [9]], columns=("a.b",)), pa.table({"a.b": [1, 8]})),
}
RAW = {
    "prepared": lambda: _raw(outliers=0.1, max_share=0.3),
    "prepared under manhattan": lambda: _raw(metric="manhattan"),
    "prepared from text": _spelled,
    "prepared from other types": _retyped,
}
CASES = PLAIN | RAW


@functools.cache
def case(name):
    """The solution, the table with an `id`, and each row's label and distance, or None."""
    solution, table = CASES[name]()
    table = table.append_column("id", pa.array(range(len(table))))
    return solution, table, _answers(solution, table)


def _answers(solution, table):
    try:
        labels = solution.predict(table, handle_invalid="skip")
        distances = solution.distances(table, handle_invalid="skip")
    except CoresetError:  # some rows are refused even so
        if len(table) == 1:
            return [None]
        halves = table.slice(0, len(table) // 2), table.slice(len(table) // 2)
        return [answer for half in halves for answer in _answers(solution, half)]
    return [None if math.isnan(d) else (n, d) for n, d in zip(labels, distances, strict=True)]


def assert_as_in_python(found, solution, expected):
    """`found` has `id`, `prediction`, `distance` and `name`."""
    found = found.astype(object).where(found.notna(), None).sort_values("id")
    assert len(found) == len(expected)
    for row, answer in zip(found.to_dict("records"), expected, strict=True):
        label, distance = answer or (None, None)
        assert row["prediction"] == label, row
        assert row["name"] == (None if label in (None, -1) else solution.names[label]), row
        if answer is None:
            assert row["distance"] is None, row
        else:
            assert math.isclose(row["distance"], distance, rel_tol=1e-9, abs_tol=1e-10), row
