"""Each front end, driven by the same options: fit, save, load, label, and take one more batch.

Options are spelt as in Python. A front end yields an `Answer` after the first batch, read back from
what it saved, and another after the second, which deletes some rows and inserts others.
"""

import json
import pickle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, Sketch, SketchSpec, SketchStore, Solution, propose_spec
from spark_coreset.clustering.request import OPTION_KINDS, TABLE
from tests.cli.running import run
from tests.sql.engines import DuckDB

COLUMNS = ["lat", "lon"]
_rng = np.random.default_rng(0)
MIDDLES = np.array([[10.0, 40], [40, 8], [-30, 25]])


def _batch(sizes):
    rows = np.repeat(MIDDLES, sizes, axis=0) + _rng.normal(size=(sum(sizes), 2)).round(2)
    whole = _rng.integers(1, 4, len(rows))
    return pd.DataFrame(rows, columns=COLUMNS).assign(whole=whole, part=whole / 4)


FIRST, ADDED = _batch([18, 11, 6]), _batch([2, 3, 2])
GONE = FIRST[::9]
CHANGES = pd.concat([GONE.assign(op="delete"), ADDED.assign(op="insert")], ignore_index=True)
PROBES = pd.concat([FIRST, ADDED, ADDED + 9], ignore_index=True)[COLUMNS[::-1]]


class Answer(NamedTuple):
    spec: SketchSpec
    centers: np.ndarray
    labels: Any  # of PROBES, or None where the front end labels nothing


def solver_options(options):
    return {name: value for name, value in options.items() if name in OPTION_KINDS}


def question(options):
    return {"k": options["k"], "metric": options.get("metric"), **solver_options(options)}


def spec_of(table, options):
    shaping = {name: value for name, value in options.items() if name not in OPTION_KINDS}
    return propose_spec(table, columns=COLUMNS, medoids=options.get("medoids", False), **shaping)


def answer_of(spec, solution):
    return Answer(spec, solution.centers, solution.predict(PROBES))


def python(options, folder, *, warm=False):
    sketch, asked = Sketch(spec_of(FIRST, options)), question(options)
    for batch, op in [(FIRST, None), (CHANGES, "op")]:
        sketch.update(batch, op=op, weight=options.get("weight"))
        sketch.coreset().solve(**asked).save(folder / "solution.json", overwrite=True)
        sketch, solution = (
            Sketch.from_bytes(sketch.to_bytes()),
            Solution.load(folder / "solution.json"),
        )
        yield answer_of(sketch.spec, solution)
        if warm:
            asked["initial_centers"] = solution.centers


def scikit_learn(options, folder):
    pytest.importorskip("sklearn")
    from spark_coreset.sklearn import KMedian

    names = {"k": "n_clusters", "seed": "random_state", "initial_centers": "init"}
    given = {names.get(name, name): it for name, it in ({"seed": 0} | options).items()}
    weight = given.pop("weight", None)

    def rows(batch):
        return {"X": batch[COLUMNS], "sample_weight": batch[weight] if weight else None}

    def saved(model):
        model = pickle.loads(pickle.dumps(model))
        return model, Answer(
            model.sketch_.spec, np.asarray(model.cluster_centers_), model.predict(PROBES[COLUMNS])
        )

    model, answer = saved(KMedian(**given).fit(**rows(FIRST)))
    yield answer
    yield saved(model.forget(**rows(GONE)).partial_fit(**rows(ADDED)))[1]


def store(options, folder):
    first = SketchStore(folder / "store", spec_of(FIRST, options))
    first.apply(FIRST, 1, weight=options.get("weight"))
    for batch in (None, CHANGES):
        opened = SketchStore(folder / "store")
        if batch is not None:
            opened.apply(batch, 2, op="op")  # the weight column is not named again
        opened.recluster(**question(options))
        yield answer_of(opened.spec, SketchStore(folder / "store").solution())


def sql(options, folder):
    engine = DuckDB()
    engine.load(PROBES)
    for answer in python(options, folder):
        query = Solution.load(folder / "solution.json").to_sql("t", "duckdb")
        yield answer._replace(labels=engine.run(query)["prediction"])


def flags(options, folder):
    words = []
    for name, value in options.items():
        flag = "--weight-col" if name == "weight" else "--" + name.replace("_", "-")
        if OPTION_KINDS.get(name) is TABLE:
            value.to_csv(folder / f"{name}.csv", index=False)
            value = folder / f"{name}.csv"
        if isinstance(value, dict):
            value = [f"{key}={item}" for key, item in value.items()]
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
        words += [flag] if value is True else [f"{flag}={text}"]
    return words


def _summary(*words):
    ran = run(*words, "--json", "--overwrite")
    if ran.code == 1:
        raise CoresetError(ran.error)
    assert "Warning" not in ran.err
    return ran.json


def _command(folder, *words, labels_from):
    summary = _summary(*words)
    PROBES.to_parquet(folder / "probes.parquet", index=False)
    out = folder / "labelled.parquet"
    assert (
        run("predict", labels_from, folder / "probes.parquet", "-o", out, "--overwrite").code == 0
    )
    spec = SketchSpec.from_dict(summary["spec"])
    return Answer(spec, np.array(summary["centers"]), pd.read_parquet(out)["prediction"])


def fit_command(options, folder):
    """A folder takes no batch, so its second answer is of both batches. `solve` repeats each."""
    fitted, again = folder / "fitted", folder / "again"
    for number, batch in enumerate([FIRST.assign(op="insert"), CHANGES]):
        batch.to_parquet(folder / f"{number}.parquet", index=False)
        words = ["--columns", ",".join(COLUMNS), "--op-col", "op", *flags(options, folder)]
        summary = _summary("fit", folder / "[01].parquet", *words, "-o", fitted)
        answer = _command(folder, "solve", fitted, "-o", again, labels_from=again)
        repeated = json.loads((again / "summary.json").read_text())
        assert all(summary[key] == value for key, value in repeated.items())
        yield answer


def update_command(options, folder):
    where, path = folder / "store", folder / "batch.parquet"
    words = ["--columns", ",".join(COLUMNS), *flags(options, folder)]
    later = {name: it for name, it in question(options).items() if it is not None}
    for number, batch in enumerate([FIRST, CHANGES]):
        batch.to_parquet(path, index=False)
        yield _command(
            folder, "update", where, path, "--batch-id", number, *words, labels_from=where
        )
        words = ["--op-col", "op", *flags(later, folder)]


def spark_estimator(options):
    pytest.importorskip("pyspark")
    from spark_coreset import KMedian
    from spark_coreset.spark.ml.accessors import camel

    params = {"weightCol" if name == "weight" else camel(name): it for name, it in options.items()}
    return KMedian(inputCols=COLUMNS, **params)


def spark_params(options, folder):
    """The Spark estimator's own handling of every option, which needs no job."""
    estimator = spark_estimator(options)
    sketch = Sketch(spec_of(FIRST, options))
    for batch, op in [(FIRST, None), (CHANGES, "op")]:
        sketch.update(batch, op=op, weight=options.get("weight"))
        model = pickle.loads(pickle.dumps(estimator.fitSketch(sketch)))
        yield answer_of(model.sketch.spec, model.solution)


def on_spark(spark, options, folder):
    from spark_coreset import KMedianModel

    def labels(model):
        labelled = model.transform(spark.createDataFrame(PROBES.reset_index()))
        return [row.prediction for row in sorted(labelled.collect())]

    table = spark.createDataFrame(FIRST)
    spark_estimator(options).fit(table).save(str(folder / "model"))
    model = KMedianModel.load(folder / "model")
    assert spec_of(table, options) == model.sketch.spec
    yield Answer(model.sketch.spec, model.solution.centers, labels(model))
    model = model.update(spark.createDataFrame(CHANGES), opCol="op")
    yield Answer(
        model.sketch.spec, model.solution.centers, labels(KMedianModel.fromSolution(model.solution))
    )


def groups(spark, options, folder):
    from spark_coreset import sketch_by_group, solve_by_group

    spec = spec_of(FIRST, options)
    batches = [FIRST.assign(op="insert", group=0), FIRST.assign(op="insert", group=1)]
    table = spark.createDataFrame(pd.concat([*batches, CHANGES.assign(group=1)]))
    sketches = sketch_by_group(table, spec, "group", op="op", weight=options.get("weight"))
    for row in sorted(solve_by_group(sketches, **question(options)).collect()):
        assert row.warning is None
        yield Answer(spec, np.array(row.centers), None)
