"""A table whose columns are chosen, and the three kinds of pass that either engine makes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from typing import Protocol, TypeVar

import pyarrow as pa

from spark_coreset.engines.choice import Choice
from spark_coreset.engines.local import sketch_locally, usable_cores
from spark_coreset.engines.plan import Plan, Reader
from spark_coreset.engines.spool import Place
from spark_coreset.readers.source import Part
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.tables.roles import Batches

T = TypeVar("T")

#: Batches of the chosen columns, each beside the same rows with every column.
WholeBatches = Iterator[tuple[pa.RecordBatch, pa.RecordBatch]]
#: Is told the share of a pass that is done.
Progress = Callable[[float], None]


class Table(Protocol):
    @property
    def engine(self) -> str: ...

    @property
    def choice(self) -> Choice: ...

    def sketch(self, spec: SketchSpec, progress: Progress) -> Built: ...

    def fold(
        self, work: Callable[[Batches], T], merge: Callable[[T, T], T], progress: Progress
    ) -> T:
        """Merges what `work` makes of each share of the chosen columns."""

    def scan(
        self, work: Callable[[WholeBatches], Batches], progress: Progress
    ) -> Iterator[tuple[Place, pa.RecordBatch]]:
        """The batches that `work` makes of each share of the whole rows."""


@dataclass(frozen=True)
class LocalTable:
    """Files, read in this process. A scan keeps the rows' order, on one thread."""

    plan: Plan
    threads: int | None = None
    engine = "local"

    @property
    def choice(self) -> Choice:
        return self.plan.choice

    def sketch(self, spec: SketchSpec, progress: Progress) -> Built:
        return sketch_locally(self.plan, spec, threads=self.threads, progress=progress)

    def fold(
        self, work: Callable[[Batches], T], merge: Callable[[T, T], T], progress: Progress
    ) -> T:
        """Parts are merged in order, so that neither sums nor errors depend on the threads."""
        threads, total = self.threads or usable_cores(), work(iter(()))
        running: deque[Future[T]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for reader, part in self._parts(progress):
                running.append(pool.submit(work, reader.read(part)))
                if len(running) > threads:
                    total = merge(total, running.popleft().result())
            return reduce(merge, (future.result() for future in running), total)

    def scan(
        self, work: Callable[[WholeBatches], Batches], progress: Progress
    ) -> Iterator[tuple[Place, pa.RecordBatch]]:
        rows = (pair for reader, part in self._parts(progress) for pair in reader.read_whole(part))
        return (((0, number), batch) for number, batch in enumerate(work(rows)))

    def _parts(self, progress: Progress) -> Iterator[tuple[Reader, Part]]:
        done, size = 0, max(self.plan.size, 1)
        for reader, part in self.plan.parts():
            yield reader, part
            done += part.size
            progress(done / size)
