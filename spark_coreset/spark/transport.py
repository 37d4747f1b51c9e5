"""Runs a function on each partition's Arrow batches, and brings the answers to the driver.

It needs only DataFrames, so it works on Spark Connect. An answer travels as numbered frames of a
few kilobytes. Spark sizes an Arrow batch by its rows, so small rows keep every batch, gRPC message
and task result small, however large the answer.
"""

from __future__ import annotations

import functools
import io
import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import IO, Any, TypeVar

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Ints
from spark_coreset.tables.roles import Batches

Answer = TypeVar("Answer")
Streams = Iterator[IO[bytes]]

FRAMES = "position long, frame binary"
FRAME_BYTES = 2**13
_DOWNLOAD_BYTES = 2**24
_FAN_IN = 8  # answers that meet at the first level, until there are more than its tasks can take
_MOST_MIDDLE_TASKS = 64


def gather(
    df: DataFrame,
    work: Callable[[Batches], Answer],
    merge: Callable[[Answer, Answer], Answer] | None = None,
) -> list[Answer]:
    """Each partition's answer. A `CoresetError` on an executor is raised here, as itself.

    Give `merge` if the answers of thousands of partitions would not fit the driver. The executors
    then merge them into one. A table with no partitions has no answer.
    """

    def leaf(batches: Batches) -> list[bytes]:
        outcome = _outcome(lambda: work(batches))
        for _ in batches:  # Spark reuses a Python worker only if it has read all its input
            pass
        return outcome

    if merge is None:
        return list(_answers(_streams(sorted(_sent(df, leaf).collect()))))

    def add_up(streams: Streams, is_root: bool) -> list[bytes]:
        return _outcome(lambda: functools.reduce(merge, _answers(streams)))

    return list(_answers(sum_streams(df, leaf, add_up)))


def sum_streams(
    df: DataFrame,
    leaf: Callable[[Batches], Iterable[bytes]],
    add_up: Callable[[Streams, bool], Iterable[bytes]],
    estimated_bytes: int | None = 0,
) -> Streams:
    """Sums each partition's bytes in a tree, in which a task reads one stream at a time.

    `add_up` is told whether it is the root. A large sum is fetched in parts, which may come from
    different attempts, so the root's bytes must not vary.
    """

    def level(frames: DataFrame, *, is_root: bool) -> DataFrame:
        def node(batches: Batches) -> Iterable[bytes]:
            rows = (
                row for batch in batches for row in zip(*batch.to_pydict().values(), strict=True)
            )
            streams = _streams(rows)
            first = next(streams, None)
            return [] if first is None else add_up(itertools.chain([first], streams), is_root)

        return _sent(frames.sortWithinPartitions("source", "position"), node)

    # With no number of partitions given, adaptive execution merges the small ones.
    branch = F.floor(F.col("source") / _FAN_IN) % _MOST_MIDDLE_TASKS
    frames = level(_sent(df, leaf).repartition(branch), is_root=False)
    return _downloaded(level(frames.repartition(1), is_root=True), estimated_bytes)


def local_streams(df: DataFrame, leaf: Callable[[Batches], Iterable[bytes]]) -> Streams:
    """Each partition's bytes, with no tree. Only a local master never reruns a stage."""
    return _downloaded(_sent(df, leaf), None)


def has_rdds(df: DataFrame) -> bool:
    return not type(df).__module__.startswith("pyspark.sql.connect")


def framed(parts: Iterable[bytes], batch_bytes: int = 2**20) -> Batches:
    """Cuts bytes into `FRAMES`. A frame's position is that of its first byte."""
    stream, position = joined_stream(parts), 0
    while data := stream.read(batch_bytes):
        starts = np.arange(0, len(data), FRAME_BYTES, dtype=np.int64)
        frames = binary_array(data, np.append(starts, len(data)))
        yield pa.record_batch([position + starts, frames], names=["position", "frame"])
        position += len(data)


def binary_array(data: Any, offsets: Ints) -> pa.Array:
    # Older pyarrow sends Spark a broken array unless its offsets start at zero.
    values = pa.py_buffer(data)[int(offsets[0]) : int(offsets[-1])]
    buffers = [None, pa.py_buffer((offsets - offsets[0]).astype(np.int32)), values]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)


def joined_stream(parts: Iterable[bytes]) -> IO[bytes]:
    """Reads `parts` as one file, taking each only when it is needed."""
    return io.BufferedReader(_Joined(iter(parts)), 2**20)


class _Joined(io.RawIOBase):
    def __init__(self, parts: Iterator[bytes]) -> None:
        self._parts, self._rest = parts, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._parts, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def _sent(df: DataFrame, write: Callable[[Batches], Iterable[bytes]]) -> DataFrame:
    """A frame's source is its partition, so a second attempt sends it the same way."""
    frames = df.mapInArrow(lambda batches: framed(write(batches)), FRAMES)
    return frames.select(F.spark_partition_id().alias("source"), "*")


def _downloaded(frames: DataFrame, estimated_bytes: int | None) -> Streams:
    """Fetches frames in parts that the driver's heap can take, sized by Spark if we cannot."""
    if estimated_bytes is None:
        frames = frames.repartition("position")
    elif (downloads := estimated_bytes // _DOWNLOAD_BYTES) > 1:
        frames = frames.repartition(downloads, "position")
    return _streams(sorted(one_partition_at_a_time(frames)))


def _streams(ordered_frames: Iterable[tuple[Any, ...]]) -> Streams:
    for _, rows in itertools.groupby(ordered_frames, itemgetter(0)):
        yield joined_stream(frame for _, _, frame in rows)


def _outcome(compute: Callable[[], Any]) -> list[bytes]:
    try:
        return [pickle.dumps(compute())]
    except CoresetError as error:
        return [pickle.dumps(error)]


def _answers(streams: Streams) -> Iterator[Any]:
    for answer in map(pickle.load, streams):
        if isinstance(answer, CoresetError):
            raise answer
        yield answer


def one_partition_at_a_time(df: DataFrame) -> Iterator[Row]:
    if not has_rdds(df):
        yield from df.toLocalIterator()
        return
    # Classic `toLocalIterator` keeps every partition in the driver's heap until the last is read.
    rows = df.rdd
    for partition in range(rows.getNumPartitions()):
        yield from rows.context.runJob(rows, iter, [partition])
