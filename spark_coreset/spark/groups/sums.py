"""Builds each group's sketch in two steps: frames from every partition, then their sum.

A partition arrives sorted by key, so a task builds one sketch at a time. A group that reaches the
end of a batch may be large, so it is sketched there and sent as a partial. The groups within a
batch are small, and are sent as plain rows, with no work in Python for each of them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from spark_coreset.sketches.builder import Built, SketchBuilder
from spark_coreset.sketches.spec import SketchSpec, rules_of
from spark_coreset.spaces.codes import float_type
from spark_coreset.spark.aggregate.partials import add_partial, write_partial
from spark_coreset.spark.groups.keyed import Keys, numbered_runs, same_as_previous, unnamed_batch
from spark_coreset.spark.transport import FRAME_BYTES, binary_array, framed, joined_stream
from spark_coreset.support.arrays import Flags, Ints
from spark_coreset.tables.buffers import raw_values
from spark_coreset.tables.checker import Checked, RowChecker
from spark_coreset.tables.roles import Batches, ColumnRoles

#: What follows the keys. The frames of one `source` join, by `position`, into a partial.
FRAMES = (
    types.StructType()
    .add("source", types.LongType())
    .add("position", types.LongType())
    .add("skipped", types.LongType())
    .add("frame", types.BinaryType())
)
_PLAIN = -1  # the source of frames that hold whole rows, in any order


def partition_frames(
    spec: SketchSpec, roles: ColumnRoles, key_count: int, batches: Batches
) -> Batches:
    """Turns a sorted partition into `FRAMES`."""
    sources = itertools.count()
    checker, group = RowChecker(roles, rules_of(spec)), None
    for keys, part in _checked_slices(checker, key_count, batches):
        starts = _group_starts(keys, None if group is None else group.key)
        if group is not None:
            group.add(part, slice(0, starts[0] if len(starts) else len(part.kept)))
        if not len(starts):
            continue
        if group is not None:
            yield from group.frames(next(sources))
        if len(starts) > 1:
            yield _plain_frames(spec, keys, part, starts)
        group = _OpenGroup(spec, roles, [column.take(starts[-1:]) for column in keys])
        group.add(part, slice(starts[-1], len(part.kept)))
    if group is not None:
        yield from group.frames(next(sources))


def with_distinct_sources(frames: DataFrame) -> DataFrame:
    """Each partition numbers its partials from zero."""
    distinct = F.col("source") + F.spark_partition_id().cast("long") * 2**32
    return frames.withColumn(
        "source", F.when(F.col("source") != _PLAIN, distinct).otherwise(_PLAIN)
    )


def group_totals(
    spec: SketchSpec, roles: ColumnRoles, key_count: int, batches: Batches
) -> Iterator[tuple[Keys, Built]]:
    """Adds up `FRAMES` that are grouped by key, and ordered by source and position."""
    runs = numbered_runs(batches, key_count, _new_source)
    for _, group_runs in itertools.groupby(runs, itemgetter(0)):
        first = next(group_runs)
        total = SketchBuilder(spec, roles)
        stretches = (_stretch(*run[2:]) for run in itertools.chain([first], group_runs))
        for source, parts in itertools.groupby(stretches, itemgetter(0)):
            if source == _PLAIN:
                _add_plain(total, spec, parts)
            else:
                add_partial(total, joined_stream(data for _, _, data in parts))
        yield first[1], total.finish()


class _OpenGroup:
    """The group that the last batch ended in."""

    def __init__(self, spec: SketchSpec, roles: ColumnRoles, key: Keys) -> None:
        self.key, self._builder = key, SketchBuilder(spec, roles)
        self._contents = self._builder.contents_for(spec.dim)

    def add(self, part: Checked, span: slice) -> None:
        kept = slice(np.count_nonzero(part.kept[: span.start]), part.kept[: span.stop].sum())
        self._contents.add_rows(part.rows[kept], part.counts[kept])
        self._builder.tally.skipped += int(part.skipped[span].sum())

    def frames(self, source: int) -> Batches:
        for batch in framed(write_partial(self._builder)):
            zeros = np.zeros(len(batch), np.int64)
            keys = [column.take(zeros) for column in self.key]
            yield unnamed_batch([*keys, zeros + source, batch[0], zeros, batch[1]])


def _checked_slices(
    checker: RowChecker, key_count: int, batches: Batches
) -> Iterator[tuple[Keys, Checked]]:
    for batch in batches:
        start = 0
        for part in checker.check(batch.columns[key_count:]):
            checker.tally.raise_if_failed()
            yield [key.slice(start, len(part.kept)) for key in batch.columns[:key_count]], part
            start += len(part.kept)


def _group_starts(keys: Keys, previous: Keys | None) -> Ints:
    """Where the key may have changed. A group that is cut in two still adds up the same."""
    before = previous or [column[:1] for column in keys]
    same = np.all(
        [same_as_previous(pa.concat_arrays(pair)) for pair in zip(before, keys, strict=True)],
        axis=0,
    )
    same[0] &= previous is not None
    return np.flatnonzero(~same)


def _plain_frames(spec: SketchSpec, keys: Keys, part: Checked, starts: Ints) -> pa.RecordBatch:
    """The groups from the first of `starts` up to the last."""
    records = np.empty(len(part.rows), _record(spec))
    records["count"], records["row"] = part.counts, part.rows
    step = max(1, FRAME_BYTES // records.itemsize)
    cuts = np.union1d(starts, np.arange(starts[0], starts[-1], step))
    kept, skipped = (np.append(0, np.cumsum(flags))[cuts] for flags in (part.kept, part.skipped))
    frames = binary_array(records.view(np.uint8), kept * records.itemsize)
    zeros = np.zeros(len(frames), np.int64)
    frame_keys = [column.take(cuts[:-1]) for column in keys]
    return unnamed_batch([*frame_keys, zeros + _PLAIN, zeros, zeros + np.diff(skipped), frames])


def _add_plain(total: SketchBuilder, spec: SketchSpec, parts: Iterable[Any]) -> None:
    for _, skipped, data in parts:
        records = np.frombuffer(data, _record(spec))
        total.contents_for(spec.dim).add_rows(records["row"], records["count"])
        total.tally.skipped += skipped


def _record(spec: SketchSpec) -> np.dtype[Any]:
    return np.dtype([("count", np.int64), ("row", float_type(spec.dtype), (spec.dim,))])


def _new_source(batch: pa.RecordBatch) -> Flags:
    return np.append(True, np.diff(raw_values(batch.column("source"))) != 0)


def _stretch(batch: pa.RecordBatch, span: slice) -> tuple[int, int, bytes]:
    """A run of frames as one: its source, its skipped rows and its bytes."""
    frames = batch.column("frame")
    _, offsets, data = frames.buffers()
    ends = np.frombuffer(offsets, "i8" if frames.type == pa.large_binary() else "i4")
    start, stop = ends[frames.offset + span.start], ends[frames.offset + span.stop]
    skipped = int(raw_values(batch.column("skipped"))[span].sum())
    source = batch.column("source")[span.start].as_py()
    return source, skipped, data[start:stop].to_pybytes() if stop > start else b""
