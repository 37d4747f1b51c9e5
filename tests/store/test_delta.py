"""Real Delta tables. These need a process of their own, and the jars from .ci/delta-jars."""

import random
import shutil
import sys
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import pytest

from spark_coreset import CoresetError, SketchSpec, SketchStore, sketch_dataframe
from tests.cli.running import run
from tests.conftest import SPARK_SETTINGS, WARM_WORKERS
from tests.store.batches import files_in
from tests.store.keyless import Keyless, follow_a_history
from tests.store.writers import stall_before_commit

pytestmark = [
    pytest.mark.delta,
    pytest.mark.skipif(not find_spec("delta"), reason="needs delta-spark"),
]

SPEC = SketchSpec(dim=2, k=3, columns=["x", "y"], epsilon=0.3)
FEED_ON = "TBLPROPERTIES (delta.enableChangeDataFeed = true)"
MAP_COLUMNS = "ALTER TABLE @ SET TBLPROPERTIES (delta.columnMapping.mode = 'name')"
DELETION_VECTORS = "ALTER TABLE @ SET TBLPROPERTIES (delta.enableDeletionVectors = true)"
DELTA_SETTINGS = {
    "spark.driver.extraClassPath": str(Path(sys.prefix) / "jars" / "*"),
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.databricks.delta.retentionDurationCheck.enabled": "false",
    # Tiny tables, on which planning costs more than running.
    "spark.databricks.delta.snapshotPartitions": "1",
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": "1",
    "spark.sql.codegen.wholeStage": "false",
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m",
}


@pytest.fixture(scope="module")
def spark(request, tmp_path_factory):
    from pyspark.sql import SparkSession

    builder = SparkSession.builder
    builder = (builder.remote if request.config.getoption("--connect") else builder.master)(
        "local[2]"
    )
    warehouse = {"spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse"))}
    settings = SPARK_SETTINGS | WARM_WORKERS | DELTA_SETTINGS | warehouse
    session = builder.config(map=settings).getOrCreate()
    yield session
    session.stop()


def generated(first, last):
    x, y = "id % 3 * 50 + sin(id) AS x", "CAST(cos(id) AS float) AS y"
    return f"SELECT id, {x}, {y} FROM range({first}, {last}, 1, 2)"


class Table:
    def __init__(self, spark, path):
        self.spark, self.path = spark, path

    def sql(self, *statements):
        for statement in statements:
            self.spark.sql(statement.replace("@", f"delta.`{self.path}`")).collect()

    def sketch(self):
        return sketch_dataframe(self.spark.read.format("delta").load(str(self.path)), SPEC)


@pytest.fixture(scope="module")
def followed(spark, tmp_path_factory):
    """A table and a store that has followed it, for each test to copy."""
    root = tmp_path_factory.mktemp("followed")
    Table(spark, root / "table").sql(
        f"CREATE TABLE @ USING delta {FEED_ON} AS {generated(0, 3000)}"
    )
    update = SketchStore(root / "store", SPEC).follow(spark, root / "table")
    assert (update.version, update.added) == (1, 3000)
    return root


@pytest.fixture
def table(spark, followed, tmp_path):
    shutil.copytree(followed, tmp_path, dirs_exist_ok=True)
    return Table(spark, tmp_path / "table")


@pytest.fixture
def store(folder):
    return SketchStore(folder, SPEC)


def test_the_store_equals_the_table_after_every_kind_of_change(spark, table, store):
    merge = f"""MERGE INTO @ t USING ({generated(3900, 4200)}) s ON t.id = s.id
        WHEN MATCHED AND t.id % 2 = 0 THEN DELETE WHEN MATCHED THEN UPDATE SET x = s.x + 1
        WHEN NOT MATCHED THEN INSERT *"""
    nights = [
        ([f"INSERT INTO @ {generated(3000, 4000)}"], 1000, 0),
        (["UPDATE @ SET x = -x WHERE id < 100", "DELETE FROM @ WHERE id < 10"], 100, 110),
        ([merge], 250, 100),
        (["OPTIMIZE @"], 0, 0),
        ([f"INSERT OVERWRITE @ {generated(2000, 5000)}"], 3000, 4140),
    ]
    for statements, added, removed in nights:
        table.sql(*statements)
        update = store.follow(spark, table.path)
        assert (update.applied, update.added, update.removed) == (True, added, removed)
        assert store.sketch().to_bytes() == table.sketch().to_bytes()
    assert not store.follow(spark, table.path).applied
    assert store.history()[2].batch_id == "delta:2-3"

    store.rollback(2)
    assert store.follow(spark, table.path).applied
    assert store.sketch() == table.sketch()


def test_deletion_vectors_a_new_column_and_a_restore(spark, table, store):
    table.sql(
        DELETION_VECTORS,
        "DELETE FROM @ WHERE id % 5 = 0",
        "ALTER TABLE @ ADD COLUMN note string",
        "DELETE FROM @ WHERE id % 7 = 0",
        "RESTORE TABLE @ TO VERSION AS OF 3",
    )
    assert store.follow(spark, table.path).rows == 2400
    assert store.sketch() == table.sketch()


def turn_the_feed_off(table):
    table.sql("ALTER TABLE @ SET TBLPROPERTIES (delta.enableChangeDataFeed = false)")


def leave_a_gap_in_the_feed(table):
    turn_the_feed_off(table)
    table.sql("DELETE FROM @ WHERE id < 5", f"ALTER TABLE @ SET {FEED_ON}")


def vacuum(table):
    table.sql(f"INSERT OVERWRITE @ {generated(0, 5)}", "VACUUM @ RETAIN 0 HOURS")


def expire_the_log(table):
    table.sql("ALTER TABLE @ SET TBLPROPERTIES (delta.checkpointInterval = 1)")
    table.sql(f"INSERT INTO @ {generated(0, 5)}")
    for path in table.path.glob(f"_delta_log/{'0' * 19}[01].*"):
        path.unlink()


def drop_and_create(table):
    shutil.rmtree(table.path)
    table.sql(f"CREATE TABLE @ USING delta {FEED_ON} AS {generated(0, 5)}")


def create_or_replace(table):
    table.sql(f"CREATE OR REPLACE TABLE @ USING delta {FEED_ON} AS {generated(0, 5)}")


def overwrite_with_another_type(table):
    writer = table.spark.sql("SELECT id, id AS x, id AS y FROM range(5)").write.format("delta")
    writer.save(str(table.path), mode="overwrite", overwriteSchema=True)


def swap_the_features(table):
    table.sql(MAP_COLUMNS)
    table.sql(*(f"ALTER TABLE @ RENAME COLUMN {a} TO {b}" for a, b in ["xz", "yx", "zy"]))


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        (turn_the_feed_off, "is off. Turn it on with: ALTER TABLE"),
        (leave_a_gap_in_the_feed, "was off for some of those versions"),
        (vacuum, "VACUUM has removed files"),
        (expire_the_log, "history has expired"),
        (drop_and_create, "it has been replaced"),
        (create_or_replace, "it has been replaced"),
        (overwrite_with_another_type, "have changed"),
        (swap_the_features, "dropped or renamed"),
    ],
)
def test_a_broken_feed_stops_and_says_how_to_rebuild(spark, table, store, folder, mishap, cause):
    mishap(table)
    before = files_in(folder)
    with pytest.raises(CoresetError, match=f"{cause}.*--rebuild"):
        store.follow(spark, table.path)
    assert files_in(folder) == before
    if mishap in (drop_and_create, overwrite_with_another_type):
        store.follow(spark, table.path, rebuild=True)
        assert store.sketch() == table.sketch()


def test_a_restore_to_before_a_rename_is_refused(spark, table, store):
    table.sql(
        MAP_COLUMNS,
        "ALTER TABLE @ ADD COLUMN x2 double",
        "UPDATE @ SET x2 = x + 1",
        "ALTER TABLE @ RENAME COLUMN x TO old",
        "ALTER TABLE @ RENAME COLUMN x2 TO x",
    )
    store.follow(spark, table.path, rebuild=True)
    table.sql("RESTORE TABLE @ TO VERSION AS OF 3")
    found = store.verify(table.path, spark=spark)
    assert (found.equal, found.table_version) == (True, 5)
    with pytest.raises(CoresetError, match=r"a restore has taken that back.*--rebuild"):
        store.follow(spark, table.path)


def random_statements(rng, earlier, *, renames):
    """`earlier` are the versions that may be restored."""
    start = rng.randrange(4000)
    new, some = generated(start, start + 200), f"id % 9 = {rng.randrange(9)}"
    into = "INSERT {} @ (id, x, y) " + new
    choices = [
        [into.format("INTO")],
        [f"DELETE FROM @ WHERE {some}"],
        [f"UPDATE @ SET x = x + 1 WHERE {some}"],
        [f"MERGE INTO @ t USING ({new}) s ON t.id = s.id WHEN MATCHED THEN UPDATE SET y = s.y + 1"],
        [into.format("OVERWRITE")],
        ["OPTIMIZE @"],
        [f"ALTER TABLE @ ADD COLUMN note{earlier[-1]} string"],
        *[[f"RESTORE TABLE @ TO VERSION AS OF {rng.choice(earlier[-5:])}"]] * 3,
        *[[f"ALTER TABLE @ RENAME COLUMN {a} TO {b}" for a, b in ["xz", "yx", "zy"]]] * 2 * renames,
    ]
    return rng.choice(choices)


@pytest.mark.parametrize(
    ("seed", "setting"),
    [(1, DELETION_VECTORS), (2, MAP_COLUMNS)],
    ids=["deletion vectors", "column mapping"],
)
def test_any_history_leaves_either_engines_store_equal_or_refused(
    spark, table, tmp_path, seed, setting
):
    """Each night the two stores swap engines, so that each engine carries on the other's."""
    pytest.importorskip("deltalake")
    rng, outcomes, engines = random.Random(seed), Counter(), [spark, None]
    stores = [SketchStore(tmp_path / "store"), SketchStore(tmp_path / "second", SPEC)]
    stores[1].follow(None, table.path)
    table.sql(setting)
    earlier = []
    for _ in range(7):
        for _ in range(2):
            earlier.append(int(max(table.path.glob("_delta_log/*.json")).name[:20]))
            table.sql(*random_statements(rng, earlier, renames=setting == MAP_COLUMNS))
        expected = table.sketch().to_bytes()
        engines.reverse()
        for store, engine in zip(stores, engines, strict=True):
            try:
                store.follow(engine, table.path)
                outcomes["spark" if engine else "local"] += 1
            except CoresetError as error:
                assert "--rebuild" in str(error) or (not engine and "Column mapping" in str(error))
                store.follow(engine, table.path, rebuild=True)
            assert store.sketch().to_bytes() == expected
    assert outcomes["spark"] >= 2 and (outcomes["local"] >= 2 or setting == MAP_COLUMNS)


@pytest.mark.parametrize("seed", [8, 13])
def test_spark_follows_any_history_of_a_table_with_no_key(spark, store, tmp_path, seed):
    """`deltalake` writes it, so Spark reads the same wrong feed."""
    pytest.importorskip("deltalake")
    table = Keyless(tmp_path / "keyless", random.Random(seed), gaps=seed % 2)
    outcomes = follow_a_history(table, store, spark, [1, 2, 1, 1])
    assert outcomes["feed"] and outcomes["snapshot"] and not outcomes["refused"]


def test_a_feature_that_stops_being_a_partition_in_an_odd_folder(spark, folder, tmp_path):
    path, store = tmp_path / "shop#1", SketchStore(folder, SketchSpec(dim=2, k=1))

    def write(first, **options):
        rows = spark.sql(
            f"SELECT id AS x, named_struct('y', id) AS pos FROM range({first}, 3, 1, 1)"
        )
        writer = rows.write.format("delta").option("delta.enableChangeDataFeed", True)
        writer.save(str(path), mode="overwrite", overwriteSchema=True, **options)

    write(0, partitionBy="x")
    store.follow(spark, path, features=["x", "pos.y"])
    write(2, partitionBy=[])
    store.follow(spark, path, handle_invalid="skip")
    assert store.sketch().coreset().points.tolist() == [[2, 2]]


def test_spark_counts_the_rows_itself_without_deltalake(spark, table, monkeypatch):
    from spark_coreset.spark.delta import SparkDelta

    table.sql(DELETION_VECTORS, "DELETE FROM @ WHERE id % 5 = 0")
    assert SparkDelta(spark, str(table.path)).size(2) == 2400
    monkeypatch.setattr("spark_coreset.readers.delta.find_spec", lambda name: None)
    assert list(map(SparkDelta(spark, str(table.path)).size, [1, 2])) == [3000, 2400]


def test_row_tracking_alone_gives_no_feed_outside_databricks(spark, store, tmp_path):
    table, tracked = Table(spark, tmp_path / "tracked"), "(delta.enableRowTracking = true)"
    table.sql(f"CREATE TABLE @ USING delta TBLPROPERTIES {tracked} AS {generated(0, 5)}")
    with pytest.raises(CoresetError, match=r"is off\. Turn it on"):
        store.follow(spark, table.path)


def test_an_overlapping_run_does_not_count_twice(spark, table, store, monkeypatch):
    table.sql(f"INSERT INTO @ {generated(0, 5)}")
    stall_before_commit(monkeypatch, lambda: store.follow(spark, table.path))
    update = store.follow(spark, table.path)
    assert (update.applied, update.rows) == (False, 3005)


def test_a_table_and_other_batches_do_not_mix(spark, table, store, tmp_path):
    with pytest.raises(CoresetError, match="follows a Delta table"):
        store.apply([[1, 2]], "extra")
    other = SketchStore(tmp_path / "other", SPEC)
    other.apply([[1, 2]], "first")
    with pytest.raises(CoresetError, match="could count twice"):
        other.follow(spark, table.path)


def test_only_delta_tables_can_be_followed(spark, store, tmp_path):
    spark.range(1).write.parquet(str(tmp_path / "plain"))
    for name in (tmp_path / "plain", tmp_path / "absent", "absent; DROP TABLE x"):
        with pytest.raises(CoresetError, match="Delta table"):
            store.follow(spark, name)


def test_the_command_follows_a_catalogue_table(spark, folder):
    spark.sql(f"CREATE TABLE rides USING delta {FEED_ON} AS {generated(0, 300)}")
    command = ("update", folder, "rides", "--follow", "--json")
    first = run(*command, "--k", 3, "--columns", "x,y").json
    spark.sql(generated(0, 330)).write.format("delta").mode("overwrite").saveAsTable("rides")
    second = run(*command).json
    assert (first["rows"], second["rows"], second["removed"]) == (300, 330, 300)
    assert second["max_moved"] < 1
    assert not run(*command, "--columns", "y,x").json["applied"]
    assert "--seed is 1" in run(*command, "--seed", 1).error
