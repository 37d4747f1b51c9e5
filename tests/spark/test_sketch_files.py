"""`sketch_files` gives the bytes of Spark's own DataFrame, by whichever way it reads."""

import logging
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_coreset import (
    CoresetError,
    CoresetWarning,
    Sketch,
    SketchSpec,
    sketch_dataframe,
    sketch_files,
)
from spark_coreset.spark.files import sketch_files as module
from spark_coreset.spark.files.tables import spark_path
from tests.docs.pages import run_python


def spec(dim=2):
    return SketchSpec(dim=dim, k=2, epsilon=0.2)


def write(path, seed=0, rows=5, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    x, y = np.random.default_rng(seed).normal(size=(2, rows))
    pq.write_table(pa.table(columns or {"x": x, "y": y}), path, row_group_size=70_000)
    return np.column_stack([x, y])


def of_rows(*parts):
    sketch = Sketch(spec())
    sketch.insert(np.vstack(parts))
    return sketch


@pytest.fixture
def fallbacks(caplog):
    """The reasons given so far for using Spark's reader."""
    caplog.set_level(logging.INFO, "spark_coreset")
    return lambda: " ".join(r.getMessage() for r in caplog.records if r.name == module.__name__)


@pytest.fixture
def check(spark, fallbacks):
    def same_bytes(paths, dim=2, *, because=None, **roles):
        sketch = sketch_files(spark, paths, spec(dim), **roles)
        df = spark.read.parquet(*map(str, paths if isinstance(paths, list) else [paths]))
        assert sketch.count
        assert sketch.to_bytes() == sketch_dataframe(df, spec(dim), **roles).to_bytes()
        assert because in fallbacks() if because else not fallbacks()

    return same_bytes


def test_each_row_group_is_read_once(spark, tmp_path, monkeypatch, fallbacks):
    monkeypatch.setattr(module, "_SHARE_BYTES", 2**19)
    parts = [write(tmp_path / "a.parquet", 1, 141_000), write(tmp_path / "b", 2, 3)]
    write(tmp_path / "empty.parquet", rows=0)
    assert sketch_files(spark, tmp_path, spec()) == of_rows(*parts)
    assert not fallbacks()


def test_partition_columns_nulls_and_hidden_files(check, tmp_path):
    root = tmp_path / "x y%" / "above=3"
    folders = [
        "day=07/size=1/op=I/w=2",
        "day=30/size=2.5/op=%49/w=1",
        "day=-1/size=1.5e-3/op=delete/w=1",
        "day=__HIVE_DEFAULT_PARTITION__/size=1/op=I/w=1",
    ]
    for seed, folder in enumerate(folders):
        write(root / folder / "part.parquet", seed)
    for hidden in ("_temporary/a.parquet", "_metadata", f"{folders[0]}/.b", f"{folders[0]}/_c"):
        write(root / hidden, 9)
    with pytest.warns(CoresetWarning, match="Skipped 5 row"):
        check(root, 4, op="op", weight="w", handle_invalid="skip")


def test_every_plain_type(spark, check, tmp_path):
    from pyspark.ml.linalg import Vectors

    vectors = [Vectors.dense(1, 2), Vectors.sparse(2, {1: 5})]
    rows = [(v, [0.1, 0.2], Decimal("0.30"), 2**62 + 1, 3, True, 0.1) for v in vectors]
    df = spark.createDataFrame(rows, list("vadlsbf"))
    casts = ["v", "cast(a as array<float>) a", "d", "l", "tinyint(s) s", "b", "float(f) f"]
    df.coalesce(1).selectExpr(casts).write.parquet(str(tmp_path / "t"))
    check(tmp_path / "t", 9)


def a_file_lacks_a_column(folder):
    write(folder / "a.parquet")
    write(folder / "b.parquet", x=[1.0])
    return folder, "no one column", {"handle_invalid": "skip"}


def names_differ_in_case(folder):
    write(folder / "a.parquet")
    write(folder / "b.parquet", Y=[1.0], X=[2.0])
    return folder, "no one column", {}


def unsigned_integers(folder):
    write(folder / "a.parquet", x=pa.array([2**32 - 1], pa.uint32()), y=[1.0])
    return folder, "uint32", {}


def a_file_beside_the_partitions(folder):
    write(folder / "day=1" / "a.parquet", 1)
    write(folder / "stray.parquet", 2)
    return folder, "same partition columns", {"features": ["x", "y"]}


def a_column_in_folder_and_file(folder):
    write(folder / "y=4" / "a.parquet")
    return folder, "no one column", {}


def a_number_that_only_java_reads(folder):
    write(folder / "y=1d" / "a.parquet", x=[1.0])
    return folder, "'1d'", {}


def a_file_named_twice(folder):
    write(folder / "a.parquet")
    return [folder, folder / "a.parquet"], "twice", {}


@pytest.mark.filterwarnings("ignore:Skipped")
@pytest.mark.parametrize(
    "make",
    [
        a_file_lacks_a_column,
        a_file_beside_the_partitions,
        *(
            pytest.param(make, marks=pytest.mark.slow)
            for make in (
                names_differ_in_case,
                unsigned_integers,
                a_column_in_folder_and_file,
                a_number_that_only_java_reads,
                a_file_named_twice,
            )
        ),
    ],
)
def test_doubtful_files_are_left_to_spark(check, tmp_path, make):
    paths, reason, roles = make(tmp_path)
    check(paths, because=reason, **roles)


@pytest.mark.parametrize(
    ("op", "times"),
    [("_change_type", 1), pytest.param("METADATA$ACTION", 2, marks=pytest.mark.slow)],
)
def test_deletes_that_only_a_later_file_marks_are_refused(spark, tmp_path, op, times):
    """Spark's own reader takes a file that is named twice from the start."""
    first = write(tmp_path / "a.parquet")
    paths = [tmp_path, tmp_path / "a.parquet"][:times]
    write(tmp_path / "b.parquet", x=[1.0], y=[2.0], **{op: ["delete"]})
    with pytest.raises(CoresetError, match=re.escape(f"{op!r} that marks deletes")):
        sketch_files(spark, paths, spec())
    if times == 2:
        write(tmp_path / "b.parquet", x=[1.0], y=[2.0], **{op: ["insert"]})
        assert sketch_files(spark, paths, spec()) == of_rows(first, first, [[1, 2]])


def test_a_path_that_the_executors_cannot_see(spark, tmp_path, monkeypatch, fallbacks):
    rows = write(tmp_path / "data" / "a.parquet")
    run = module.sketch_shares

    def while_moved(*arguments, **options):
        (tmp_path / "data").rename(tmp_path / "moved")
        try:
            return run(*arguments, **options)
        finally:
            (tmp_path / "moved").rename(tmp_path / "data")

    monkeypatch.setattr(module, "sketch_shares", while_moved)
    assert sketch_files(spark, tmp_path / "data", spec()) == of_rows(rows)
    assert "No such file" in fallbacks()


@pytest.mark.slow
def test_a_remote_path_and_a_catalogue_table(spark, tmp_path, fallbacks):
    rows = write(tmp_path / "a.parquet")
    spark.conf.set("fs.viewfs.mounttable.sketch-files.link./data", tmp_path.as_uri())
    assert sketch_files(spark, "viewfs://sketch-files/data", spec()) == of_rows(rows)
    assert "local or mounted" in fallbacks()
    spark.read.parquet(str(tmp_path)).where("x > 0").createOrReplaceTempView("some_rows")
    assert sketch_files(spark, "some_rows", spec()) == of_rows(rows[rows[:, 0] > 0])


@pytest.mark.slow
def test_a_streaming_log_says_which_files_count(spark, tmp_path):
    rows, sink = write(tmp_path / "in" / "a.parquet"), tmp_path / "sink"
    stream = spark.readStream.schema("x double, y double").parquet(str(tmp_path / "in"))
    writer = stream.writeStream.option("checkpointLocation", str(tmp_path / "checkpoint"))
    writer.trigger(availableNow=True).start(str(sink)).awaitTermination()
    write(sink / "unfinished.parquet", 1)
    assert sketch_files(spark, sink, spec()) == of_rows(rows)


@pytest.mark.slow
def test_a_json_sink_is_read_by_its_log(spark, tmp_path):
    rows, sink = write(tmp_path / "in" / "a.parquet"), tmp_path / "sink"
    stream = spark.readStream.schema("x double, y double").parquet(str(tmp_path / "in"))
    writer = stream.writeStream.option("checkpointLocation", str(tmp_path / "checkpoint"))
    writer.format("json").trigger(availableNow=True).start(str(sink)).awaitTermination()
    (sink / "unfinished.json").write_text('{"x": 1, "y": 2}')
    assert sketch_files(spark, sink, spec()) == of_rows(rows)


@pytest.mark.slow
def test_a_remote_folder_inside_a_table_is_refused(spark, tmp_path):
    write(tmp_path / "my table" / "day=1" / "a.parquet")
    (tmp_path / "my table" / "_delta_log").mkdir()
    (tmp_path / "my table" / "_delta_log" / "0.json").write_text("{}")
    spark.conf.set("fs.viewfs.mounttable.inside.link./data", tmp_path.as_uri())
    with pytest.raises(CoresetError, match="Delta table viewfs://inside/data/my table, and may"):
        sketch_files(spark, "viewfs://inside/data/my table/day=1", spec())


def test_a_databricks_volume_is_not_called_a_local_file():
    assert spark_path(Path("/Volumes/main/rides")) == "/Volumes/main/rides"
    assert spark_path(Path("/data/Volumes")) == "file:///data/Volumes"


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/a", "metadata/v1.metadata.json"])
def test_files_inside_a_logged_table_are_refused(spark, tmp_path, log):
    write(tmp_path / "day=1" / "a.parquet")
    (tmp_path / log).parent.mkdir()
    (tmp_path / log).touch()
    with pytest.raises(CoresetError, match="may hold rows that it has since changed"):
        sketch_files(spark, tmp_path / "day=1", spec())


def test_bad_input_is_named(spark, tmp_path):
    write(tmp_path / "a.parquet", x=[1.0, None], y=[1.0, 2.0])
    for arguments, message in [
        ((spark, tmp_path), "Column 'x' is null, NaN or infinite in 1 row"),
        ((spark, tmp_path / "missing.parquet"), "cannot read .*missing"),
        ((spark, []), "Pass a path"),
        ((spark, spark.range(1)), "use sketch_dataframe"),
        ((tmp_path, spark), "Pass a SparkSession"),
    ]:
        with pytest.raises(CoresetError, match=message):
            sketch_files(*arguments, spec())


def test_the_manual_s_example(spark, tmp_path):
    lat, lon = np.random.default_rng(0).normal(size=(2, 30))
    write(tmp_path / "rides.parquet", lon=lon, lat=lat)
    names = run_python("docs/reference/performance.md", slice(1), spark=spark, path=tmp_path)
    assert names["sketch"].count == 30
    assert len(names["model"].clusterCenters()) == 20
