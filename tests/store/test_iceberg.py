"""The guide's steps on real Iceberg tables. These need a process of their own, and its jar."""

import sys
from pathlib import Path

import pytest

from spark_coreset import CoresetError, Sketch, SketchSpec, SketchStore
from tests.conftest import SPARK_SETTINGS
from tests.docs.pages import blocks

JARS = Path(sys.prefix) / "iceberg"
SPEC = SketchSpec(dim=2, k=2, columns=["lat", "lon"], epsilon=0.3)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not JARS.is_dir(), reason="needs Iceberg's runtime, which .ci/run fetches"),
]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.extraClassPath": str(JARS / "*"),
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.catalog.lake.warehouse": str(tmp_path_factory.mktemp("lake")),
        "spark.sql.shuffle.partitions": "1",
    }
    builder = SparkSession.builder.master("local[1]").config(map=SPARK_SETTINGS | settings)
    session = builder.getOrCreate()
    yield session
    session.stop()


class Table:
    """Has no key, and many equal rows."""

    def __init__(self, spark, folder, name, mode):
        self.spark, self.name, self.store = spark, f"lake.db.{name}", SketchStore(folder, SPEC)
        self.sql(
            f"CREATE TABLE @ USING iceberg TBLPROPERTIES ('write.delete.mode' = '{mode}') AS "
            "SELECT double(id % 5) AS lat, double(id % 3) AS lon FROM range(0, 30, 1, 1)"
        )

    def sql(self, *statements):
        return [self.spark.sql(one.replace("@", self.name)).collect() for one in statements][-1]

    def expire(self):
        self.sql("CALL lake.system.expire_snapshots('@', TIMESTAMP '9999-01-01')")

    def catch_up(self, **options):
        [code] = (b for b in blocks("docs/guides/change-feeds.md", "python") if "catch_up" in b)
        exec(code, names := {})
        names["catch_up"](self.spark, self.store, self.name, ["lat", "lon"], **options)
        expected = Sketch(SPEC)
        expected.insert([list(row) for row in self.sql("SELECT lat, lon FROM @")])
        assert self.store.sketch() == expected


def test_copy_on_write_with_expiry_and_a_rollback(spark, folder):
    table = Table(spark, folder, "copied", "copy-on-write")
    table.sql("INSERT INTO @ VALUES (9, 9)")
    table.expire()
    table.catch_up()
    [[loaded]] = table.sql("SELECT snapshot_id FROM @.refs")
    table.sql("UPDATE @ SET lat = 2 WHERE lat > 2", "DELETE FROM @ WHERE lon = 0")
    table.catch_up()
    table.catch_up()

    table.sql(
        f"CALL lake.system.rollback_to_snapshot('@', {loaded})", "INSERT INTO @ VALUES (8, 8)"
    )
    with pytest.raises(Exception, match="ancestor"):
        table.catch_up()
    table.catch_up(use_changelog=False)

    table.sql("INSERT INTO @ VALUES (7, 7)", "INSERT INTO @ VALUES (6, 6)")
    table.expire()
    with pytest.raises(Exception, match=r"ancestor|Cannot find snapshot"):
        table.catch_up()


def test_merge_on_read_and_following(spark, folder):
    table = Table(spark, folder, "merged", "merge-on-read")
    table.catch_up()
    table.sql("DELETE FROM @ WHERE lon = 0")
    with pytest.raises(Exception, match="Delete files are currently not supported"):
        table.catch_up()
    table.catch_up(use_changelog=False)

    path = f"{spark.conf.get('spark.sql.catalog.lake.warehouse')}/db/merged"
    for session, name in [(spark, table.name), (spark, path), (None, path)]:
        with pytest.raises(CoresetError, match=r"iceberg format.*changes_from_feed"):
            table.store.follow(session, name)
