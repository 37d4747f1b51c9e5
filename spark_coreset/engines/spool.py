"""Keeps batches on disk until all have come, whatever their columns and their order."""

from __future__ import annotations

from typing import IO

import pyarrow as pa

from spark_coreset.tables.roles import Batches

#: Where a batch stands in its table. Places sort as the rows do.
Place = tuple[int, int]

_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def packed(batch: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema, options=_OPTIONS) as writer:
        writer.write_batch(batch)
    return bytes(sink.getvalue())


def unpacked(data: bytes) -> pa.RecordBatch:
    return pa.ipc.open_stream(data).read_next_batch()


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._index: list[tuple[Place, int, int]] = []

    def add(self, place: Place, batch: pa.RecordBatch) -> None:
        self._index.append((place, self._file.tell(), self._file.write(packed(batch))))

    def __iter__(self) -> Batches:
        for _, offset, size in sorted(self._index):
            self._file.seek(offset)
            yield unpacked(self._file.read(size))
