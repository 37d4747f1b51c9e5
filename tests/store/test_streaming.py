import time

import pandas as pd
import pytest

from spark_coreset import CoresetError, SketchStore, sketch_dataframe
from spark_coreset.store.batch import Batch
from tests.store.batches import SPEC, files_in, rows, sketch_of


@pytest.fixture
def source(tmp_path):
    """Three files. The last deletes some of the first's rows."""
    folder = tmp_path / "source"
    folder.mkdir()
    for number, (points, op) in enumerate([(rows(0), "I"), (rows(1), "I"), (rows(0)[:9], "D")]):
        frame = pd.DataFrame(points, columns=["x", "y"]).assign(op=op)
        frame.to_parquet(folder / f"{number}.parquet")
        time.sleep(0.01)  # Spark takes files in the order of their times
    return str(folder)


def start(spark, source, checkpoint, sink, **trigger):
    stream = spark.readStream.schema("x double, y double, op string")
    writer = stream.option("maxFilesPerTrigger", 1).parquet(source).writeStream.foreachBatch(sink)
    writer = writer.trigger(**trigger or {"availableNow": True})
    writer = writer.option("checkpointLocation", str(checkpoint))
    # Connect gives its worker a fixed ten seconds to start, which a busy machine can miss.
    for _ in range(5):
        try:
            return writer.start()
        except Exception as error:
            if "failed to connect back" not in str(error):
                raise
    return writer.start()


def test_a_stream_that_fails_on_either_side_of_a_commit_counts_each_batch_once(
    spark, store, source, tmp_path
):
    checkpoint = tmp_path / "check point"
    sink = store.sink(checkpoint, op="op")

    def failing(at, *, commits):
        def function(df, batch_id):
            if batch_id != at or commits:
                sink(df, batch_id)
            if batch_id == at:
                raise RuntimeError("the driver is lost")

        return function

    for function, versions in [(failing(1, commits=False), 1), (failing(1, commits=True), 2)]:
        with pytest.raises(Exception, match="the driver is lost"):
            start(spark, source, checkpoint, function).awaitTermination()
        assert len(store.history()) == versions
    start(spark, source, checkpoint, sink).awaitTermination()
    batch_job = sketch_dataframe(spark.read.parquet(source), SPEC, op="op")
    assert store.sketch().to_bytes() == batch_job.to_bytes() == sketch_of(rows(0)[9:], 1).to_bytes()
    assert [version.batch_id for version in store.history()] == [f"stream:{n}" for n in range(3)]

    fresh = tmp_path / "new checkpoint"
    with pytest.raises(Exception, match="has a new checkpoint"):
        start(spark, source, fresh, store.sink(fresh, op="op")).awaitTermination()
    assert len(store.history()) == 3


@pytest.mark.slow
def test_a_stream_that_is_stopped_mid_batch(spark, store, source, tmp_path):
    checkpoint, midway = tmp_path / "checkpoint", tmp_path / "midway"
    sink = store.sink(checkpoint, op="op")

    def stalling(df, batch_id):
        def stall(batches):
            midway.touch()
            time.sleep(5)
            yield from batches

        sink(df.mapInArrow(stall, df.schema) if batch_id == 1 else df, batch_id)

    query = start(spark, source, checkpoint, stalling, processingTime="0 seconds")
    while not midway.exists():
        assert not query.awaitTermination(1)
    query.stop()
    assert not (checkpoint / "commits" / "1").exists()
    query = start(spark, source, checkpoint, sink, processingTime="0 seconds")
    query.processAllAvailable()
    query.stop()
    batch_job = sketch_dataframe(spark.read.parquet(source), SPEC, op="op")
    assert store.sketch().to_bytes() == batch_job.to_bytes()


def test_a_sink_needs_the_querys_checkpoint(spark, store, tmp_path):
    with pytest.raises(CoresetError, match="no streaming checkpoint"):
        store.sink(tmp_path / "elsewhere")(spark.range(1), 0)


def test_a_sink_needs_a_spec(folder):
    with pytest.raises(CoresetError, match="give its spec"):
        SketchStore(folder).sink("checkpoint")


@pytest.mark.parametrize(
    ("batch", "query", "batch_id", "message"),
    [
        (2, "other", 2, "has a new checkpoint"),
        (9, "query", 1, "micro-batch 1 again, with different rows"),
        (3, "query", 3, "needs 2 next"),
        (0, "query", 0, "needs 2 next"),
    ],
)
def test_only_the_next_micro_batch_is_taken(store, folder, batch, query, batch_id, message):
    sink = store.sink("checkpoint")
    for number in (0, 1, 1):
        sink.apply(Batch.of_sketch(sketch_of(number)), "query", number)
    before = files_in(folder)
    with pytest.raises(CoresetError, match=message):
        sink.apply(Batch.of_sketch(sketch_of(batch)), query, batch_id)
    assert files_in(folder) == before


def test_named_streams_and_batches_share_a_store(store):
    store.sink("a", name="east").apply(Batch.of_sketch(sketch_of(1)), "one", 0)
    store.sink("b", name="west").apply(Batch.of_sketch(sketch_of(2)), "two", 0)
    store.apply(rows(3), "east:0")
    assert store.sketch() == sketch_of(1, 2, 3)
