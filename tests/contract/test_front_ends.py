"""Every front end that has an option gives the same spec, centres and labels with it."""

import functools
import inspect
import itertools
import random
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer.main

from spark_coreset import Coreset, CoresetError, SketchStore
from spark_coreset.cli.app import app
from spark_coreset.clustering.request import OPTIONS
from spark_coreset.sketches import compact
from spark_coreset.sketches.proposal import SPEC_FIELDS
from tests.contract import front_ends as ends

SITES = pd.DataFrame([*ends.MIDDLES + 1, [0, 1]], columns=ends.COLUMNS).assign(name=[*"abcd"])
#: A case for each option. A new option gets one here, and is then tried everywhere and in pairs.
CASES = {
    "defaults": {},
    "auto": {"k": "auto"},
    "manhattan": {"metric": "manhattan"},
    "cosine": {"metric": "cosine"},
    "haversine": {"metric": "haversine"},
    "measured scale": {"scale": "robust"},
    "given scale": {"scale": (2.0, 3.0)},
    "prepare": {"prepare": {"lon": "log"}},
    "column weights": {"column_weights": {"lat": 2}},
    "weights": {"weight": "whole"},
    "fractions": {"weight": "part"},
    "weight unit": {"weight": "part", "weight_unit": 0.25},
    "sizing": {"seed": 7, "epsilon": 0.1, "min_rows": 20},
    "compact": {"compact": True},
    "float32": {"dtype": "float32"},
    "grid": {"method": "stratified", "bounds": (-90, 90), "resolution": 0.01},
    "medoids": {"medoids": True},
    "candidates": {"candidates": SITES},
    "outliers": {"outliers": 0.1},
    "slack": {"slack": 0.05},
    "fixed": {"fixed": SITES[:1].assign(lat=12.0)},
    "shares": {"max_share": 0.45, "min_share": 0.2},
    "capacity": {"capacity": 40},
    "start": {"initial_centers": SITES[:3]},
    "descent": {"max_iter": 3, "tol": 0.01},
}

#: The released differences between front ends, each by name.
#: 1. Only `Coreset.solve` and the estimators steer a descent.
STEERING = {option.name for option in OPTIONS if option.is_descent}
#: 2. The scikit-learn estimator has no grid, and none of the paper's methods.
GRID = {"method", "bounds", "resolution"}
LACKS = {
    ends.scikit_learn: GRID,
    **dict.fromkeys([ends.store, ends.fit_command, ends.update_command, ends.groups], STEERING),
}
#: 3. A store starts from its last centres. The estimators do so only if they have slack.
WARM = {ends.store, ends.update_command}
UPDATED = {ends.scikit_learn, ends.on_spark}
#: 4. `fit` takes no later batch, so it measures units on all the rows that it is given.
MEASURES_AGAIN = {ends.fit_command}
MEASURED = {"measured scale", "prepare", "column weights", "compact"}
#: 5. scikit-learn's default seed is random, as KMeans's is, so `front_ends` gives it the others' 0.
#: 6. Spark's estimator keeps an array<float> as float32, and names no items of a list column.
#:    `test_a_list_column` shows both.

LOCAL = [ends.scikit_learn, ends.store, ends.fit_command, ends.update_command, ends.spark_params]
LOCAL += [ends.sql]


@pytest.fixture(autouse=True)
def compact_measures_tiny_tables(monkeypatch):
    monkeypatch.setattr(compact, "_FEWEST_ROWS", 20)
    monkeypatch.setattr(compact, "_FEWEST_SAMPLED", 20)


def options_of(names):
    return functools.reduce(lambda options, name: options | CASES[name], names, {"k": 3})


@functools.cache
def expected(names, warm=False):
    """Plain Python's two answers, or None if it refuses these options."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            return list(ends.python(options_of(names), Path(folder), warm=warm))
        except CoresetError:
            return None


def are_apart(names):
    keys = [key for name in names for key in CASES[name]]
    return len(keys) == len(set(keys))


_OTHERS = [name for name in CASES if name not in ("defaults", "compact")]
PAIRS = random.Random(0).sample([*filter(are_apart, itertools.combinations(_OTHERS, 2))], 8)
#: What compact measures depends on these.
SHAPING = ("cosine", "haversine", "measured scale", "prepare", "fractions", "sizing", "grid")
#: Options that mean nothing together. Every front end must refuse them.
CLASHES = [
    ("haversine", "prepare"),
    ("given scale", "column weights"),
    ("haversine", "given scale"),
    ("medoids", "candidates"),
]


def assert_same(answers, names, front_end):
    wanted = expected(names, front_end in WARM or ("slack" in names and front_end in UPDATED))
    if wanted is None:
        with pytest.raises(
            CoresetError, match=r"no scale|only one|sampled for|no meaning|not go with"
        ):
            list(answers)
        return
    if front_end in MEASURES_AGAIN and MEASURED & {*names}:
        answers, wanted = [next(answers)], wanted[:1]
    for batch, (found, right) in enumerate(zip(answers, wanted, strict=True)):
        assert found.spec == right.spec
        # After a second batch, each keeps the numbers that its clusters had.
        gaps = np.abs(found.centers[:, None] - right.centers).sum(axis=2)
        order = gaps.argmin(axis=1) if batch else np.arange(len(gaps))
        np.testing.assert_allclose(found.centers, right.centers[order], rtol=1e-12)
        assert sorted(order) == [*range(len(right.centers))]
        if found.labels is not None:
            assert np.append(order, -1)[np.array(found.labels)].tolist() == right.labels.tolist()


def has(front_end, names):
    return not LACKS.get(front_end, set()) & options_of(names).keys()


@pytest.mark.parametrize(
    ("front_end", "names"),
    [
        pytest.param(end, names, id=f"{end.__name__}: {' + '.join(names)}")
        for names in [*zip(CASES), *PAIRS, *CLASHES]
        for end in LOCAL
        if has(end, names)
    ],
)
def test_options_mean_the_same(front_end, names, tmp_path):
    assert_same(front_end(options_of(names), tmp_path), names, front_end)


@pytest.mark.slow
@pytest.mark.parametrize("other", [*SHAPING, "float32", "outliers"])
def test_compact_means_the_same_beside_other_options(other, tmp_path_factory):
    names = ("compact", other)
    assert expected(names)[0].spec.min_rows
    for end in (end for end in LOCAL if has(end, names)):
        assert_same(end(options_of(names), tmp_path_factory.mktemp("end")), names, end)


#: A job takes seconds, so these few runs share out all the cases.
TOGETHER = [
    ("measured scale", "fractions", "slack", "outliers", "fixed"),
    ("haversine", "weights", "candidates", "sizing"),
    ("auto", "manhattan", "given scale", "medoids", "float32", "weight unit"),
    ("cosine", "capacity", "start", "descent"),
    ("defaults", "shares", "grid"),
    ("prepare", "column weights", "fractions", "candidates", "compact"),
]


@pytest.mark.parametrize(
    "names", [TOGETHER[0], *(pytest.param(names, marks=pytest.mark.slow) for names in TOGETHER[1:])]
)
def test_options_mean_the_same_on_spark(spark, names, tmp_path):
    assert expected(names) is not None
    assert_same(ends.on_spark(spark, options_of(names), tmp_path), names, ends.on_spark)
    names = tuple(name for name in names if has(ends.groups, [name]))
    assert_same(ends.groups(spark, options_of(names), tmp_path), names, ends.groups)


def test_no_option_goes_untried():
    assert {*SPEC_FIELDS, *(option.name for option in OPTIONS)} <= options_of(CASES).keys()
    assert {name for names in TOGETHER for name in names} == CASES.keys()
    assert [expected(names) for names in CLASHES] == [None] * len(CLASHES)
    assert all(expected((name,)) for name in CASES)


@pytest.mark.parametrize("option", OPTIONS, ids=lambda option: option.name)
def test_a_solver_option_is_on_every_front_end_with_its_help(option):
    pytest.importorskip("pyspark"), pytest.importorskip("sklearn")
    from spark_coreset import KMedian, sklearn, solve_by_group
    from spark_coreset.spark.ml.accessors import camel

    calls = (
        [Coreset.solve] if option.name == "initial_centers" else [Coreset.solve, sklearn.KMedian]
    )
    for call in calls if option.is_descent else [*calls, SketchStore.recluster, solve_by_group]:
        assert inspect.signature(call).parameters[option.name].default == option.default
        assert option.help in " ".join(inspect.getdoc(call).split())
    assert option.help in KMedian().explainParam(camel(option.name))
    for name in () if option.is_descent else ("fit", "solve", "update"):
        flags = typer.main.get_command(app).commands[name].params
        assert [flag.help for flag in flags if flag.name == option.name] == [option.help]


def test_a_list_column(spark):
    from spark_coreset import KMedian, propose_spec

    rows = ends.FIRST[ends.COLUMNS].to_numpy()
    table = spark.createDataFrame([[row] for row in rows.tolist()], "v array<float>")
    proposed = propose_spec(table, 3)
    assert proposed == propose_spec(pd.DataFrame({"v": list(rows)}), 3)
    assert (proposed.columns, proposed.dtype) == (("v[0]", "v[1]"), "float64")
    fitted = KMedian(k=3, featuresCol="v").fit(table).sketch.spec
    assert (fitted.columns, fitted.dtype) == (None, "float32")
