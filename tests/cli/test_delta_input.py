"""A Delta table as INPUT, with the real delta-spark."""

from importlib.util import find_spec

import pytest

from spark_coreset import Sketch
from tests.cli.running import run
from tests.readers.tables import ROWS, clean_sketch
from tests.store.test_delta import spark  # noqa: F401  (a session that knows Delta)

pytestmark = [
    pytest.mark.delta,
    pytest.mark.skipif(not find_spec("delta"), reason="needs delta-spark"),
]


def test_rows_that_the_table_deleted_do_not_count(spark, tmp_path):  # noqa: F811
    table, output = tmp_path / "rides", tmp_path / "sketch"
    frame = spark.createDataFrame([*ROWS.tolist(), [1e6, 1e6]], "lat double, lon double")
    frame.write.format("delta").save(str(table))
    spark.sql(f"DELETE FROM delta.`{table}` WHERE lat = 1e6").collect()

    assert run("sketch", table, "--k", 3, "-o", output, "--json").json["engine"] == "spark"
    assert Sketch.load(output) == clean_sketch()
    local = run(
        "sketch", table, "--k", 3, "-o", output, "--overwrite", "--json", "--engine", "local"
    )
    assert (local.json["engine"], Sketch.load(output)) == ("local", clean_sketch())
