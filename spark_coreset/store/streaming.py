"""A `foreachBatch` function that applies each micro-batch exactly once."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from spark_coreset.errors import CoresetError
from spark_coreset.store.batch import Batch, Columns
from spark_coreset.store.log import Draft
from spark_coreset.store.manifest import Event, Holdings, Manifest, Position
from spark_coreset.store.writer import Writer

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_CURE = (
    "Restart from the checkpoint that this store was fed from, or use a new store with a new "
    "checkpoint. If the stream holds only rows that the store lacks, give the sink another name."
)


@dataclass(frozen=True)
class StreamSink:
    """Holds no session and no open file, because Spark Connect pickles it."""

    writer: Writer
    columns: Columns
    checkpoint: str
    name: str

    def __call__(self, df: DataFrame, batch_id: int) -> None:
        query_id = _query_id(df.sparkSession, self.checkpoint)
        self.apply(self.writer.sketch(df, self.columns).as_changes(), query_id, batch_id)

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


def _query_id(spark: SparkSession, checkpoint: str) -> str:
    """The id that Spark gave the query when it made the checkpoint.

    Spark reads the file, since it can reach any checkpoint and Connect tells the sink nothing else.
    """
    from pyspark.errors import AnalysisException

    literal = re.sub(r"([*?\[\]{}\\])", r"\\\1", checkpoint.rstrip("/"))
    try:
        return str(json.loads(spark.read.text(f"{literal}/metadata").collect()[0][0])["id"])
    except (AnalysisException, LookupError, ValueError):
        raise CoresetError(
            f"There is no streaming checkpoint at {checkpoint}. Give the sink the same path as "
            "the query's checkpointLocation option."
        ) from None
