"""Delta tables, read with no Java."""

import json

import pyarrow as pa
import pytest

from spark_coreset import CoresetError
from spark_coreset.engines.plan import plan_files
from spark_coreset.readers.delta import DeltaReader
from spark_coreset.readers.discovery import find_files
from spark_coreset.readers.options import ReadOptions

deltalake = pytest.importorskip("deltalake")

ODD = 'X "y".z'


@pytest.fixture
def table(tmp_path):
    rows = pa.table({ODD: [1.0, 2.0, 3.0], "day": [7, 7, 8], "name": ["a", "b", "c"]})
    feed = {"delta.enableChangeDataFeed": "true"}
    deltalake.write_deltalake(tmp_path, rows, partition_by=["day"], configuration=feed)
    deltalake.DeltaTable(tmp_path).delete("name = 'a'")
    return tmp_path


def as_rows(batches):
    return sorted(tuple(row.values()) for batch in batches for row in batch.to_pylist())


def test_versions_and_changes(table):
    assert as_rows(DeltaReader(table, 0).rows([ODD])) == [(1,), (2,), (3,)]
    assert as_rows(DeltaReader(table).rows()) == [(2, 7, "b"), (3, 8, "c")]
    assert as_rows(DeltaReader(table).changes(1, ["day", ODD])) == [(7, 1, "delete", 1)]


def test_a_plan_reads_the_version_that_it_found(table):
    plan = plan_files(find_files([str(table)]), ReadOptions(columns=("day", ODD)))
    deltalake.DeltaTable(table).delete()
    batches = (batch for reader, part in plan.parts() for batch in reader.read(part))
    assert as_rows(batches) == [(7, 2), (8, 3)]


@pytest.mark.parametrize("feature", ["typeWidening", "notYetInvented"])
def test_a_feature_that_cannot_be_read_is_named(table, feature):
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7}
    protocol |= {"readerFeatures": [feature], "writerFeatures": [feature]}
    (table / "_delta_log" / f"{2:020d}.json").write_text(json.dumps({"protocol": protocol}))
    with pytest.raises(CoresetError, match=f"(?i){feature}.*--engine spark"):
        DeltaReader(table).rows().read_all()


def test_a_lost_file_and_a_plain_folder(table):
    with pytest.raises(CoresetError, match="has no _delta_log"):
        DeltaReader(table / "day=8")
    next((table / "day=8").glob("*.parquet")).unlink()
    with pytest.raises(CoresetError, match="Cannot read the Delta table"):
        DeltaReader(table).rows().read_all()
