"""A `foreachBatch` function that applies each micro-batch exactly once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from spark_coreset.errors import CoresetError
from spark_coreset.store.batch import Batch
from spark_coreset.store.log import Draft
from spark_coreset.store.manifest import Event, Holdings, Manifest, Position
from spark_coreset.store.writer import Writer
from spark_coreset.tables.reading import Reading

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_CURE = (
    "Restart from the checkpoint that this store was fed from, or use a new store with a new "
    "checkpoint. If the stream holds only rows that the store lacks, give the sink another name."
)


@dataclass(frozen=True)
class StreamSink:
    """Holds no session and no open file, because Spark Connect pickles it."""

    writer: Writer
    reading: Reading
    checkpoint: str
    name: str

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "columns" in state:
            state["reading"] = Reading.of(**vars(state.pop("columns")))
        vars(self).update(state)

    def __call__(self, df: DataFrame, batch_id: int) -> None:
        from spark_coreset.spark.checkpoints import query_id_of

        query_id = query_id_of(df.sparkSession, self.checkpoint)
        self.apply(self.writer.sketch(df, self.reading).as_changes(), query_id, batch_id)

    def apply(self, batch: Batch, query_id: str, batch_id: int) -> None:
        position = Position(query_id, batch_id, batch.digest)

        def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings] | None:
            last = head.contents.streams.get(self.name) if head else None
            if last == position:
                return None
            self._require_next(last, position)
            contents = self.writer.add(head, draft, batch)
            contents = replace(contents, streams={**contents.streams, self.name: position})
            return batch.event("stream", f"{self.name}:{batch_id}"), contents

        self.writer.commit(change)

    def _require_next(self, last: Position | None, new: Position) -> None:
        expected = last.offset + 1 if last else 0
        if last and last.identity != new.identity:
            problem = (
                f"has a new checkpoint (query {new.identity}, but the store was fed by "
                f"{last.identity}), so it may send rows that are already counted"
            )
        elif last and last.offset == new.offset:
            problem = f"sent micro-batch {new.offset} again, with different rows"
        elif new.offset != expected:
            problem = (
                f"sent micro-batch {new.offset}, but the store needs {expected} next (the sink "
                "must be called for every micro-batch, even an empty one)"
            )
        else:
            return
        raise CoresetError(f"Stream {self.name!r} {problem}. {_CURE}")
