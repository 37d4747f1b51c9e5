"""Brings more bytes to the driver than it could hold, a piece at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_coreset.errors import CoresetError
from spark_coreset.spark.transport import binary_array, one_partition_at_a_time
from spark_coreset.tables.roles import Batches

_FAILED = -1  # in place of a piece's number, when the piece is an error's message


def download(
    df: DataFrame, write: Callable[[Batches], Iterable[bytes]]
) -> Iterator[tuple[tuple[int, int], bytes]]:
    """The pieces that each partition writes, in any order, each with its partition and number.

    A `CoresetError` on an executor is raised at the end: that of the first partition with one.
    """

    def send(batches: Batches) -> Batches:
        try:
            for number, piece in enumerate(write(batches)):
                yield _row(number, piece)
        except CoresetError as error:
            yield _row(_FAILED, str(error).encode(errors="replace"))
        for _ in batches:  # Spark reuses a Python worker only if it has read all its input
            pass

    pieces = df.mapInArrow(send, "number long, piece binary").select(F.spark_partition_id(), "*")
    errors = {}
    # The shuffle lets every partition work at once, and cuts the pieces into modest downloads.
    for partition, number, piece in one_partition_at_a_time(pieces.hint("rebalance")):
        if number == _FAILED:
            errors[partition] = piece.decode()
        elif not errors:
            yield (partition, number), piece
    if errors:
        raise CoresetError(errors[min(errors)])


def _row(number: int, piece: bytes) -> pa.RecordBatch:
    cells = [np.array([number], np.int64), binary_array(piece, np.array([0, len(piece)]))]
    return pa.record_batch(cells, names=["number", "piece"])
