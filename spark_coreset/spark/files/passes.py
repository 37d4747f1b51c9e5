"""A `Table` whose passes run on Spark's executors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from spark_coreset.engines.choice import Choice
from spark_coreset.engines.plan import Plan, Reader
from spark_coreset.engines.spool import Place, packed, unpacked
from spark_coreset.engines.table import Progress, WholeBatches
from spark_coreset.readers.source import Part
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spark.aggregate.dataframe import build_sketch
from spark_coreset.spark.download import download
from spark_coreset.spark.files.shares import sketch_on_spark
from spark_coreset.spark.transport import gather
from spark_coreset.tables.roles import Batches

T = TypeVar("T")

_TASK_BYTES, _FEWEST_TASKS = 2**26, 8
_PIECE_BYTES = 2**22


class Tasks(NamedTuple):
    """A frame, and what turns its batches into the table's on an executor."""

    frame: DataFrame
    expand: Callable[[Batches], Iterator[Any]]


class SparkTable:
    engine = "spark"

    def __init__(self, choice: Choice, chosen: Tasks, whole: Tasks) -> None:
        self.choice, self._chosen, self._whole = choice, chosen, whole

    def sketch(self, spec: SketchSpec, progress: Progress | None = None) -> Built:
        frame, expand = self._tasks(whole=False)
        return build_sketch(frame, spec, self.choice.roles, expand=expand)

    def fold(
        self, work: Callable[[Batches], T], merge: Callable[[T, T], T], progress: Progress
    ) -> T:
        frame, expand = self._tasks(whole=False)
        answers = gather(frame, lambda batches: work(expand(batches)), merge)
        return answers[0] if answers else work(iter(()))

    def scan(
        self, work: Callable[[WholeBatches], Batches], progress: Progress
    ) -> Iterator[tuple[Place, pa.RecordBatch]]:
        frame, expand = self._tasks(whole=True)

        def write(batches: Batches) -> Iterator[bytes]:
            for batch in work(expand(batches)):
                step = len(batch) * _PIECE_BYTES // max(batch.nbytes, 1) + 1
                yield from (packed(batch[at : at + step]) for at in range(0, len(batch) or 1, step))

        return ((place, unpacked(piece)) for place, piece in download(frame, write))

    def _tasks(self, *, whole: bool) -> Tasks:
        return self._whole if whole else self._chosen


class FilesOnSpark(SparkTable):
    """Files that every executor can open. A task reads parts that follow one another."""

    def __init__(self, spark: SparkSession, plan: Plan) -> None:
        self.choice, self._spark, self._plan = plan.choice, spark, plan

    def sketch(self, spec: SketchSpec, progress: Progress | None = None) -> Built:
        return sketch_on_spark(self._spark, self._plan, spec)

    @cached_property
    def _parts(self) -> list[tuple[Reader, Part]]:
        return list(self._plan.parts())

    def _tasks(self, *, whole: bool) -> Tasks:
        parts, read = self._parts, Reader.read_whole if whole else Reader.read
        tasks = max(min(len(parts), max(self._plan.size // _TASK_BYTES, _FEWEST_TASKS)), 1)

        def expand(numbers: Batches) -> Iterator[Any]:
            for task in (task for batch in numbers for task in batch.column(0).to_pylist()):
                for pair in parts[len(parts) * task // tasks : len(parts) * (task + 1) // tasks]:
                    yield from read(*pair)

        return Tasks(self._spark.range(0, tasks, 1, tasks), expand)
