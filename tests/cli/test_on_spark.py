"""The Spark engine gives the local engine's bytes, and reads what only Spark can reach."""

import numpy as np
import pandas as pd
import pytest

from spark_coreset import Sketch
from spark_coreset.readers import text as text_module
from tests.cli.running import run
from tests.readers.tables import FRAME, NAMED_FORMS, ROWS, UNNAMED_FORMS, clean_sketch, save, text


@pytest.fixture
def sketch_of(spark, tmp_path_factory):
    def sketch(*arguments, engine="spark"):
        output = tmp_path_factory.mktemp("output") / "sketch"
        result = run("sketch", *arguments, "--k", 3, "--engine", engine, "-o", output, "--json")
        assert result.json["engine"] == engine.replace("auto", "spark")
        return Sketch.load(output)

    return sketch


@pytest.fixture
def remote(spark, tmp_path):
    """A URL of `tmp_path` that only Hadoop's file systems can open."""
    mount = tmp_path.name.replace("_", "-").lower()
    spark.conf.set(f"fs.viewfs.mounttable.{mount}.link./data", tmp_path.as_uri())
    return f"viewfs://{mount}/data"


def test_every_form_gives_the_clean_sketch(sketch_of, tmp_path):
    forms = {**NAMED_FORMS, **UNNAMED_FORMS}
    paths = [save(tmp_path, content, name) for name, content in forms.items()]
    assert sketch_of(*paths) == sum([clean_sketch()] * len(forms))


def test_both_engines_give_the_same_bytes(sketch_of, tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", 2**15)
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=9000), "y": rng.integers(0, 9, 9000), "op": "I"})
    changes = pd.concat([rows, rows[:1000].assign(op="delete")])
    changes.to_csv(tmp_path / "changes.csv", sep=";", decimal=",")
    changes.to_parquet(tmp_path / "changes.parquet", row_group_size=3000)
    rows[1000:].to_parquet(tmp_path / "net.parquet")

    expected = sketch_of(tmp_path / "net.parquet", "--op-col", "op", engine="local").to_bytes()
    for name in ("changes.csv", "changes.parquet"):
        for engine in ("local", "spark"):
            assert (
                sketch_of(tmp_path / name, "--op-col", "op", engine=engine).to_bytes() == expected
            )


def test_an_executor_s_error_is_the_local_engine_s(spark, tmp_path):
    path = save(tmp_path, text() + "1,oops\n")
    local, on_spark = (run("fit", path, "--k", 3, "--engine", name) for name in ("local", "spark"))
    assert "line 62" in local.error
    assert on_spark.error == local.error


def test_a_catalogue_table(spark, sketch_of):
    rows = [("a", lat, str(lon)) for lat, lon in ROWS.tolist()]
    spark.createDataFrame(rows, "name string, LAT double, lon string").write.saveAsTable("rides")
    try:
        assert sketch_of("default.rides", "--columns", "lat,lon", engine="auto") == clean_sketch()
    finally:
        spark.sql("DROP TABLE rides")
    assert "rides does not exist" in run("fit", "rides", "--k", 3).error


def test_vectors_in_a_table_and_in_its_files(spark, sketch_of, tmp_path):
    from pyspark.ml.linalg import Vectors

    vectors = [Vectors.dense(1, 2), Vectors.sparse(2, {1: 5})]
    frame = spark.createDataFrame(list(enumerate(vectors)), ["id", "features"])
    frame.createOrReplaceTempView("vectors")
    frame.write.parquet(str(tmp_path / "vectors"))
    sketch = sketch_of("vectors")
    assert sorted(sketch.coreset().points.tolist()) == [[0, 5], [1, 2]]
    assert sketch_of(tmp_path / "vectors", engine="local") == sketch


def test_remote_parquet(sketch_of, tmp_path, remote):
    FRAME.to_parquet(tmp_path / "rides.parquet")
    assert sketch_of(remote, engine="auto") == clean_sketch()
    assert "cannot list" in run("fit", f"{remote}/missing", "--k", 3).error


def test_remote_text_goes_through_the_same_reader(sketch_of, tmp_path, remote):
    names = ("thousands-points.csv", "gzip-utf16.tsv.gz", "lines.jsonl")
    for name in names:
        save(tmp_path, NAMED_FORMS[name], name)
    assert sketch_of(remote) == sum([clean_sketch()] * len(names))
    save(tmp_path, text("name,lat,lon", "a,{},{}") + "Total,1,2\n", "z.csv")
    assert "--skip-footer 1" in run("fit", remote, "--k", 3).error
