"""Sums partial sketches through DataFrames alone, for Spark Connect and for very large sketches.

A partial travels as numbered frames of a few kilobytes. Spark sizes an Arrow batch by its rows, so
small rows keep every batch, gRPC message and task result small, however large the sketch.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter

import numpy as np
import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from spark_coreset.sketches.builder import SketchBuilder
from spark_coreset.spark.aggregate.partials import add_partial, joined_stream, write_partial
from spark_coreset.tables.roles import Batches

_SCHEMA = "source int, position int, frame binary"
_FRAME_BYTES = 2**13
_FRAMES_PER_BATCH = 128
_FRAMES_PER_DOWNLOAD = 2048
_FAN_IN = 8  # partials that meet at the first level, until there are more than its tasks can take
_MOST_MIDDLE_TASKS = 64


def sum_through_frames(
    df: DataFrame,
    sketch_partition: Callable[[Batches], SketchBuilder],
    new_builder: Callable[[], SketchBuilder],
    estimated_bytes: int,
) -> SketchBuilder:
    def leaves(batches: Batches) -> Batches:
        yield from _to_frames(write_partial(sketch_partition(batches)))

    def add_up(frames: DataFrame, *, canonical: bool) -> DataFrame:
        def node(batches: Batches) -> Batches:
            total, sources = new_builder(), 0
            for _, rows in itertools.groupby(_frame_rows(batches), itemgetter(0)):
                add_partial(total, joined_stream(frame for _, frame in rows))
                sources += 1
            if sources:
                yield from _to_frames(write_partial(total, canonical=canonical))

        return frames.sortWithinPartitions("source", "position").mapInArrow(node, _SCHEMA)

    frames = df.mapInArrow(leaves, _SCHEMA)
    # With no number of partitions given, adaptive execution merges the small ones.
    branch = F.floor(F.col("source") / _FAN_IN) % _MOST_MIDDLE_TASKS
    frames = add_up(frames.repartition(branch), canonical=False)
    # Canonical, so that a second attempt's frames fit with those downloaded from the first.
    frames = add_up(frames.repartition(1), canonical=True)

    downloads = estimated_bytes // (_FRAME_BYTES * _FRAMES_PER_DOWNLOAD)
    if downloads > 1:
        frames = frames.repartition(downloads, "position")
    arrived = sorted((row.position, row.frame) for row in _one_partition_at_a_time(frames))
    total = new_builder()
    if arrived:
        add_partial(total, joined_stream(frame for _, frame in arrived))
    return total


def has_rdds(df: DataFrame) -> bool:
    return not type(df).__module__.startswith("pyspark.sql.connect")


def _one_partition_at_a_time(df: DataFrame) -> Iterator[Row]:
    if not has_rdds(df):
        yield from df.toLocalIterator()
        return
    # Classic `toLocalIterator` keeps every partition in the driver's heap until the last is read.
    rows = df.rdd
    for partition in range(rows.getNumPartitions()):
        yield from rows.context.runJob(rows, iter, [partition])


def _to_frames(parts: Iterable[bytes]) -> Batches:
    context = TaskContext.get()
    assert context is not None
    stream, position = joined_stream(parts), 0
    while data := stream.read(_FRAME_BYTES * _FRAMES_PER_BATCH):
        frames = [data[start : start + _FRAME_BYTES] for start in range(0, len(data), _FRAME_BYTES)]
        sources = np.full(len(frames), context.partitionId(), np.int32)
        positions = np.arange(position, position + len(frames), dtype=np.int32)
        yield pa.record_batch([sources, positions, frames], names=["source", "position", "frame"])
        position += len(frames)


def _frame_rows(batches: Batches) -> Iterator[tuple[int, bytes]]:
    for batch in batches:
        for source, frame in zip(batch.column(0).to_pylist(), batch.column(2), strict=True):
            yield source, frame.as_py()
