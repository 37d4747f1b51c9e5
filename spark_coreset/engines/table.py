"""A command's INPUT as a table, which can also be sketched, and scanned for its whole rows."""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import reduce

import pyarrow as pa

from spark_coreset.engines.choice import Choice
from spark_coreset.engines.local import sketch_locally, usable_cores
from spark_coreset.engines.plan import Plan, Reader
from spark_coreset.engines.spool import Place
from spark_coreset.readers.source import Part
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.tables.names import Names
from spark_coreset.tables.roles import Batches, ColumnRoles
from spark_coreset.tables.table import BatchedTable, T

#: Batches of the chosen columns, each beside the same rows with every column.
WholeBatches = Iterator[tuple[pa.RecordBatch, pa.RecordBatch]]
#: Is told the share of a pass that is done.
Progress = Callable[[float], None]


class InputTable(BatchedTable):
    engine: str

    def __init__(self, choice: Choice) -> None:
        self.choice, self.roles, self.reading = choice, choice.roles, choice.reading
        self.names = Names(choice.roles.names)
        self.progress: Progress = lambda share: None

    def keep(self, names: Sequence[str]) -> None:
        """From now on, only these are features. Preparing may leave some out."""
        self.choice = self.choice.keeping(names)
        self.roles = self.choice.roles

    @abstractmethod
    def sketch(self, spec: SketchSpec) -> Built: ...

    @abstractmethod
    def scan(
        self, work: Callable[[WholeBatches], Batches]
    ) -> Iterator[tuple[Place, pa.RecordBatch]]:
        """The batches that `work` makes of each share of the whole rows."""


class LocalTable(InputTable):
    """Files, read in this process. A scan keeps the rows' order, on one thread."""

    engine = "local"

    def __init__(self, plan: Plan, threads: int | None = None) -> None:
        super().__init__(plan.choice)
        self.plan, self.threads = plan, threads

    def sketch(self, spec: SketchSpec) -> Built:
        return sketch_locally(
            replace(self.plan, choice=self.choice),
            spec,
            threads=self.threads,
            progress=self.progress,
        )

    def _fold_batches(
        self, work: Callable[[ColumnRoles, Batches], T], merge: Callable[[T, T], T], is_small: bool
    ) -> T:
        """Parts are merged in order, so that neither sums nor errors depend on the threads."""
        threads, total = self.threads or usable_cores(), work(self.roles, iter(()))
        running: deque[Future[T]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for reader, part in self._parts():
                running.append(pool.submit(work, self.roles, reader.read(part)))
                if len(running) > threads:
                    total = merge(total, running.popleft().result())
            return reduce(merge, (future.result() for future in running), total)

    def scan(
        self, work: Callable[[WholeBatches], Batches]
    ) -> Iterator[tuple[Place, pa.RecordBatch]]:
        rows = (pair for reader, part in self._parts() for pair in reader.read_whole(part))
        return (((0, number), batch) for number, batch in enumerate(work(rows)))

    def _parts(self) -> Iterator[tuple[Reader, Part]]:
        done, size = 0, max(self.plan.size, 1)
        for reader, part in self.plan.parts():
            yield reader, part
            done += part.size
            self.progress(done / size)
