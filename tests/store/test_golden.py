"""Stores that earlier releases wrote must open, and carry on from where they stopped."""

import shutil

import pytest

from spark_coreset import CoresetError, SketchStore
from spark_coreset.store.records import STORE_FORMAT
from tests.golden.make_store import HERE, SPEC, TABLE, batch, night


@pytest.fixture(params=range(1, STORE_FORMAT + 1))
def golden(request, tmp_path):
    return shutil.copytree(HERE / f"store-{request.param}", tmp_path / "golden")


def test_batches_and_a_stream(golden):
    store = SketchStore(golden / "batches", SPEC)
    assert [(version.number, version.action, version.rows) for version in store.history()] == [
        (2, "stream", 60),
        (3, "batch", 660),
        (4, "rollback", 60),
    ]
    assert store.sketch(3) == night(1) + night(2) + night(3, rows=600)
    assert not store.apply(night(1), "monday").applied
    assert not store.has_batch("a mistake")
    for number in (0, 1):  # the first is a retry
        store.sink("unused").apply(batch(2 + number), "query-id", number)
    assert store.sketch() == night(1) + night(2) + night(3)
    assert store.recluster().moved.max() < 5


def test_a_window(golden):
    store = SketchStore(golden / "window")
    store.apply(night(4), 4)
    assert store.sketch() == night(3) + night(4)


def test_a_followed_table(golden):
    store = SketchStore(golden / "table")
    assert (store.features, store.sketch()) == (("lat", "lon"), night(1))
    assert store._writer.head().contents.table == TABLE
    with pytest.raises(CoresetError, match="follows a Delta table"):
        store.apply(night(2), 2)
