"""Stores that earlier releases wrote must open, and carry on from where they stopped."""

import shutil

import pytest

from spark_coreset import CoresetError, SketchStore
from spark_coreset.sketches.spec import format_of
from spark_coreset.store.records import STORE_FORMAT
from tests.golden.make_store import HERE, SPECS, TABLE, batch, night


@pytest.fixture(params=range(1, STORE_FORMAT + 1))
def spec(request):
    return SPECS[request.param]


@pytest.fixture
def golden(spec, tmp_path):
    return shutil.copytree(HERE / f"store-{format_of(spec)}", tmp_path / "golden")


def test_the_last_solution(golden, spec):
    solution = SketchStore(golden / "batches").solution()
    assert sorted(solution.predict([[0, 5], [1000, 5], [2000, 5]])) == [0, 1, 2]
    if format_of(spec) == 1:  # which kept only the centres
        assert (solution.metric, solution.sizes.tolist()) == ("euclidean", [20, 20, 20])
    else:
        assert (solution.metric, solution.predict([[500, 5]]).tolist()) == ("manhattan", [-1])


def test_batches_and_a_stream(golden, spec):
    store = SketchStore(golden / "batches", spec)
    assert [(version.number, version.action, version.rows) for version in store.history()] == [
        (2, "stream", 60),
        (3, "batch", 660),
        (4, "rollback", 60),
    ]
    assert store.sketch(3) == night(spec, 1) + night(spec, 2) + night(spec, 3, rows=600)
    assert not store.apply(night(spec, 1), "monday").applied
    assert not store.has_batch("a mistake")
    for number in (0, 1):  # the first is a retry
        store.sink("unused").apply(batch(spec, 2 + number), "query-id", number)
    assert store.sketch() == night(spec, 1) + night(spec, 2) + night(spec, 3)
    assert store.recluster().moved.max() < 5


def test_a_window(golden, spec):
    store = SketchStore(golden / "window")
    store.apply(night(spec, 4), 4)
    assert store.sketch() == night(spec, 3) + night(spec, 4)


def test_a_followed_table(golden, spec):
    store = SketchStore(golden / "table")
    assert (store.features, store.sketch()) == (("lat", "lon"), night(spec, 1))
    assert store._writer.head().contents.table == TABLE
    with pytest.raises(CoresetError, match="follows a Delta table"):
        store.apply(night(spec, 2), 2)
