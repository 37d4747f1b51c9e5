"""A command's INPUT, as a table whose passes run on Spark's executors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession

from spark_coreset.engines.choice import Choice
from spark_coreset.engines.plan import Plan, Reader
from spark_coreset.engines.spool import Place, packed, unpacked
from spark_coreset.engines.table import InputTable, WholeBatches
from spark_coreset.readers.source import Part
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spark.aggregate.dataframe import build_sketch
from spark_coreset.spark.download import download
from spark_coreset.spark.files.shares import sketch_on_spark
from spark_coreset.spark.table import Tasks
from spark_coreset.spark.thinning import thinned_frame
from spark_coreset.tables.roles import Batches, ColumnRoles
from spark_coreset.tables.table import T

_TASK_BYTES, _FEWEST_TASKS = 2**26, 8
_PIECE_BYTES = 2**22


class SparkTable(InputTable):
    engine = "spark"

    def __init__(self, choice: Choice, chosen: Tasks, whole: Tasks) -> None:
        super().__init__(choice)
        self._chosen, self._whole = chosen, whole

    def sketch(self, spec: SketchSpec) -> Built:
        frame, expand = self._tasks(whole=False)
        return build_sketch(frame, spec, self.roles, expand=expand)

    def thinned(self, bits: int) -> SparkTable | None:
        frame, expand = self._chosen
        few = thinned_frame(frame, frame.columns[: len(self.roles.features)], bits)
        return None if few is None else SparkTable(self.choice, Tasks(few, expand), self._whole)

    def _fold_batches(
        self, work: Callable[[ColumnRoles, Batches], T], merge: Callable[[T, T], T], is_small: bool
    ) -> T:
        return self._tasks(whole=False).fold(partial(work, self.roles), merge, is_small)

    def scan(
        self, work: Callable[[WholeBatches], Batches]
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
        InputTable.__init__(self, plan.choice)
        self._spark, self._plan = spark, plan

    def sketch(self, spec: SketchSpec) -> Built:
        return sketch_on_spark(self._spark, replace(self._plan, choice=self.choice), spec)

    def thinned(self, bits: int) -> None:
        """The JVM never sees these rows."""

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
