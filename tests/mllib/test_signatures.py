"""A logged model has a signature, and still takes all that `Solution.predict` takes."""

import json
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_coreset import Coreset, CoresetError, Solution
from spark_coreset.tables.reading import Reading
from tests.mllib.tracking import local_tracking
from tests.raw.tables import CARRIERS, TABLE, sketch_of, spec_of

FRAME = pd.DataFrame({"x": [0, 1, 90, 99, 2, 127], "y": [1, 0, 3, 0, 100, 127]})
LABELS = [0, 0, 1, 1, 2, -1]
CENTERS = np.array([[0.0, 0], [100, 0], [0, 100]])
NAMED = Solution(CENTERS, 0, np.ones(3), columns=("x", "y"), outlier_radius=20)
SOLUTIONS = {
    "named": NAMED,
    "unnamed": replace(NAMED, columns=None),
    "vector": replace(NAMED, columns=("v[0]", "v[1]")),
    "mixed": replace(NAMED, centers=CENTERS[:, [0, 1, 1]], columns=("x", "v[0]", "v[1]")),
    "single": replace(NAMED, centers=CENTERS[:2, :1], sizes=np.ones(2), columns=("x",)),
    "marked": replace(NAMED, _reading=Reading(missing=(2.0,))),
}
TYPES = [f"{kind}{bits}" for kind in ("int", "uint", "Int") for bits in (8, 16, 32, 64)]
TYPES += ["float16", "float32", "Float64", "bool", "object", "category"]


@pytest.fixture(scope="module")
def mlflow(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        mlflow = local_tracking(tmp_path_factory.mktemp("tracking"), patch)
        with mlflow.start_run():
            yield mlflow


@pytest.fixture(scope="module")
def logged(mlflow, tmp_path_factory):
    """The folder of a solution's model, which executors can read with no tracking store."""
    from spark_coreset.mlflow import log_model

    folders = {}

    def logged(solution, **options):
        key = repr(solution.centers), solution.columns, solution._reading, repr(options)
        if key not in folders:
            uri, folder = log_model(solution, **options).model_uri, tmp_path_factory.mktemp("model")
            folders[key] = mlflow.artifacts.download_artifacts(uri, dst_path=str(folder))
        return folders[key]

    return logged


@pytest.fixture(scope="module")
def raw():
    """Text, integer codes, booleans, times and gaps."""
    rows = np.arange(len(TABLE))
    table = TABLE.assign(code=np.where(rows % 7, rows % 3 + 10, np.nan), member=rows % 2 == 0)
    spec = spec_of(table, prepare={"code": "category", "member": "category"})
    assert {*spec.prepare.kinds.values()} >= {"category", "time"} and table.isna().any().sum() > 1
    return table, sketch_of(spec, table).coreset().solve()


def served(model, payload):
    """What MLflow's server answers to some JSON."""
    server = pytest.importorskip("mlflow.pyfunc.scoring_server")
    schema = model.metadata.get_input_schema()
    answer = server.invocations(json.dumps(payload), "application/json", model, schema)
    return json.loads(answer.response)["predictions"]


def test_the_signature_names_the_columns_and_passes_unity_catalogs_check(mlflow, logged, raw):
    from mlflow.exceptions import MlflowException
    from mlflow.store._unity_catalog.registry.rest_store import UcModelRegistryStore

    check = UcModelRegistryStore._validate_model_signature
    expected = {"named": ["x", "y"], "unnamed": ["column_0", "column_1"], "mixed": ["x", "v"]}
    cases = [(SOLUTIONS[kind], names) for kind, names in expected.items()]
    for solution, names in [*cases, (raw[1], list(raw[1].prepare.names))]:
        signature = mlflow.models.Model.load(logged(solution)).signature
        assert signature.inputs.input_names() == names
        assert signature.outputs.input_types() == [mlflow.types.DataType.long]
        check(None, logged(solution))
    with pytest.raises(MlflowException, match="did not contain any signature"):
        check(None, logged(NAMED, signature=None))


@pytest.mark.parametrize("kind", ["named", "unnamed"])
def test_no_type_or_form_is_refused_or_altered(mlflow, logged, kind):
    solution = SOLUTIONS[kind]
    model = mlflow.pyfunc.load_model(logged(solution))
    assert model.predict(FRAME).tolist() == LABELS
    tables = [*map(FRAME.astype, TYPES), FRAME.astype(object).apply(lambda x: x.map(Decimal))]
    tables += [FRAME * 2**55, FRAME.to_numpy(), FRAME.to_numpy("float32"), [1, 99], FRAME[:0]]
    tables += [
        (FRAME > 1).astype("boolean"),
        pa.table(FRAME),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
    ]
    if solution.columns:
        tables += [FRAME.assign(note="a")[["y", "note", "x"]], FRAME.rename(columns=str.upper)]
    for table in tables:
        assert model.predict(table).tolist() == solution.predict(table).tolist()


def test_nulls_are_refused_unless_skipped_or_marked(mlflow, logged):
    model, gappy = mlflow.pyfunc.load_model(logged(NAMED)), FRAME.astype("Int64")
    gappy.loc[0, "x"] = None
    with pytest.raises(CoresetError, match="handle_invalid"):
        model.predict(gappy)
    assert model.predict(gappy, params={"handle_invalid": "skip"}).tolist() == [-1, *LABELS[1:]]
    marked = mlflow.pyfunc.load_model(logged(SOLUTIONS["marked"]))
    assert marked.predict(gappy).tolist() == [-1, 0, 1, 1, -1, -1]


def test_raw_columns_are_read_by_value(mlflow, logged, raw):
    table, solution = raw
    model, labels = mlflow.pyfunc.load_model(logged(solution)), solution.predict(table).tolist()
    for name in ("text", "objects", "categoricals", "nullable", "another zone", "dictionaries"):
        assert model.predict(CARRIERS[name](table)).tolist() == labels, name
    records = json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))
    assert served(model, {"dataframe_records": records}) == labels


def test_a_server_takes_whole_numbers_in_each_of_its_formats(mlflow, logged):
    rows, records = FRAME.to_numpy().tolist(), FRAME.to_dict("records")
    payloads = [{"dataframe_split": {"data": rows, "columns": ["x", "y"]}}]
    if not mlflow.__version__.startswith("2.9."):  # whose server wants names if a signature has any
        payloads.append({"inputs": rows})
    own = {
        "named": [{"inputs": FRAME[["y", "x"]].to_dict("list")}, {"instances": records}],
        "unnamed": [{"dataframe_records": [{"column_1": y, "column_0": x} for x, y in rows]}],
        "vector": [{"dataframe_records": [{"v": row} for row in rows]}, {"inputs": {"v": rows}}],
    }
    for kind, more in own.items():
        model = mlflow.pyfunc.load_model(logged(SOLUTIONS[kind]))
        for payload in payloads + more:
            assert served(model, payload) == LABELS, (kind, payload)
    single = mlflow.pyfunc.load_model(logged(SOLUTIONS["single"]))
    assert served(single, {"inputs": [[1], [99]]}) == served(single, {"inputs": [1, 99]}) == [0, 1]


def test_a_vectors_first_item_alone_is_told_the_cure(mlflow, logged):
    """It is all that `spark_udf` passes on of `udf("x", "y")`."""
    model = mlflow.pyfunc.load_model(logged(SOLUTIONS["vector"]))
    with pytest.raises(CoresetError, match=r"in a struct.*signature=None"):
        model.predict(pd.DataFrame({"v": FRAME.x}))


def test_an_input_example_may_be_of_any_type(mlflow, logged):
    model = mlflow.models.Model.load(logged(NAMED, input_example=FRAME.to_numpy()))
    assert model.saved_input_example_info and model.signature.inputs.input_names() == ["x", "y"]


def test_a_users_own_signature_is_enforced(mlflow, logged):
    columns = [mlflow.types.ColSpec("double", name) for name in FRAME]
    signature = mlflow.models.ModelSignature(mlflow.types.Schema(columns))
    model = mlflow.pyfunc.load_model(logged(NAMED, signature=signature))
    assert model.predict(FRAME[["y", "x"]].astype("int32")).tolist() == LABELS
    with pytest.raises(mlflow.MlflowException, match="missing inputs"):
        model.predict(FRAME.to_numpy())


def test_a_model_that_a_release_logged_still_scores(mlflow):
    from spark_coreset.mlflow import load_model

    folder = str(Path(__file__).parents[1] / "golden" / "mlflow-2")
    assert load_model(folder) == NAMED
    assert mlflow.pyfunc.load_model(folder).predict(FRAME[["y", "x"]]).tolist() == LABELS


@pytest.mark.slow
def test_spark_udf_takes_columns_structs_arrays_and_vectors(spark, mlflow, logged):
    from pyspark.ml.linalg import Vectors
    from pyspark.sql.functions import array, col, struct

    rows = [
        (x, y, Decimal(x), Vectors.dense(x, y) if x else Vectors.sparse(2, {1: y}))
        for x, y in FRAME.to_numpy().tolist()
    ]
    table = spark.createDataFrame(rows, ["x", "y", "decimal", "vector"]).coalesce(1)
    table = table.withColumn("v", array("x", "y"))
    named, unnamed, vector, mixed = (
        mlflow.pyfunc.spark_udf(spark, logged(SOLUTIONS[kind]))
        for kind in ("named", "unnamed", "vector", "mixed")
    )
    calls = [named(), named("x", "y"), named(struct("y", "v", "x")), unnamed("x", "y")]
    calls += [named("decimal", col("y").cast("float")), named(col("x").cast("byte"), "y")]
    calls += [vector(), vector("v"), vector(struct("v", "x")), vector(struct("x", "y"))]
    calls += [vector("vector"), unnamed(struct("x", "y")), mixed("x", array("y", "y"))]
    if unnamed.metadata.get_input_schema().optional_input_names():  # since MLflow 2.10
        calls += [unnamed("v"), unnamed("vector")]
    for call in calls:  # one at a time, so that one worker serves them all
        assert table.select(call).dtypes[0][1] == "bigint"
        assert [label for (label,) in table.select(call).collect()] == LABELS, call


@pytest.mark.slow
def test_spark_udf_labels_raw_columns_nulls_and_prices(spark, mlflow, logged, raw, tmp_path):
    from pyspark.sql.functions import col, when

    table, solution = raw
    line = np.arange(len(table), dtype=float)[:, None]
    priced = Coreset(line, np.ones(len(line)), columns=["row"])
    priced = priced.solve(2, fixed=[[0], [699]], capacity=[100, 600])
    table = table.assign(row=line, code=table.code.astype("Int32"))
    table.to_parquet(tmp_path / "raw.parquet", coerce_timestamps="us")
    gappy = when(col("row") > 0, col("row"))
    udf = mlflow.pyfunc.spark_udf
    labelled = spark.read.parquet(str(tmp_path / "raw.parquet")).select(
        udf(spark, logged(solution))(),
        udf(spark, logged(priced), params={"handle_invalid": "skip"})(gappy),
    )
    labels, by_price = map(list, zip(*labelled.collect(), strict=True))
    assert labels == solution.predict(table).tolist()
    assert by_price == [-1, *priced.predict(line)[1:]]
