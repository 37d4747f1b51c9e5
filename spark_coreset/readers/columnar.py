"""Reads Parquet, Arrow (Feather) and ORC files, a few megabytes at a time."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.profile import Column, Kind, sample_rows
from spark_coreset.readers.source import Field, InputFile, Part, Source, WholeRows
from spark_coreset.readers.typed import (
    check_type,
    kind_of,
    leaf_arrays,
    leaf_fields,
    typed_column,
    typed_columns,
)
from spark_coreset.support.memory import block_size
from spark_coreset.tables.roles import Batches

_BATCH_VALUES, _MOST_BATCH_ROWS = 2**19, 2**16
_MOST_WHOLE_ROWS = 2**13  # the other columns may be long texts or lists
_BUFFER_BYTES = 2**16  # for each column; without it, Arrow reads a whole row group at once


class ColumnarSource(Source):
    def __init__(self, file: InputFile, options: ReadOptions, schema: pa.Schema) -> None:
        self.file, self._options, self._schema = file, options, schema
        leaves = [(root.name, leaf) for root in schema for leaf in leaf_fields(root)]
        self._roots = [root for root, _ in leaves]
        self.names = tuple(leaf.name for _, leaf in leaves)
        self.types = [leaf.type for _, leaf in leaves]
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self._index = {name for name in index if isinstance(name, str)}

    @property
    def has_float32(self) -> bool:
        kinds = [self.types[field.position] for field in self.fields]
        return any(getattr(kind, "value_type", kind) == pa.float32() for kind in kinds)

    @abstractmethod
    def _batches(self, part: Part | None, roots: list[str] | None, rows: int) -> Batches:
        """At least the columns `roots`, or else all, of a part or of the whole file."""

    def sample(self) -> list[Column]:
        kinds = [kind_of(kind) for kind in self.types]
        telling = [at for at, kind in enumerate(kinds) if kind is not Kind.OTHER]
        rows = 50 if Kind.VECTOR in kinds else sample_rows(len(telling))
        columns = [Column(name, kind) for name, kind in zip(self.names, kinds, strict=True)]
        arrays = next(self._arrays(None, telling, rows), []) if telling else []
        for at, array in zip(telling, arrays, strict=False):
            columns[at] = typed_column(self.names[at], array.slice(0, rows))
        return [
            dataclasses.replace(column, kind=Kind.INDEX) if column.name in self._index else column
            for column in columns
        ]

    def prepare(self, fields: Sequence[Field]) -> None:
        super().prepare(fields)
        for field in fields:
            check_type(field, self.types[field.position], self.file.name)

    def parts(self) -> Iterator[Part]:
        yield Part(self.size)

    def read(self, part: Part) -> Iterator[list[pa.Array]]:
        width = sum(field.width or 1 for field in self.fields)
        values = block_size(_BATCH_VALUES, len(self.fields))
        rows, row = min(values // width, _MOST_BATCH_ROWS), part.line
        for arrays in self._arrays(part, [field.position for field in self.fields], rows):
            yield typed_columns(arrays, self.fields, self._options, f"{self.file.name}, row", row)
            row += len(arrays[0])

    def read_whole(self, part: Part) -> Iterator[WholeRows]:
        width = len(self.names) + sum(field.width or 0 for field in self.fields)
        values = block_size(_BATCH_VALUES, len(self.names))
        rows, row = min(values // width + 1, _MOST_WHOLE_ROWS), part.line
        where, wanted = f"{self.file.name}, row", [field.position for field in self.fields]
        for batch in filter(len, self._batches(part, None, rows)):
            arrays = self._leaves(batch, wanted)
            yield typed_columns(arrays, self.fields, self._options, where, row), batch
            row += batch.num_rows
        if row == 1:  # a file with no rows still has columns
            empty = pa.RecordBatch.from_pylist([], schema=self._schema)
            yield (
                typed_columns(self._leaves(empty, wanted), self.fields, self._options, where, 1),
                empty,
            )

    def _arrays(self, part: Part | None, wanted: list[int], rows: int) -> Iterator[list[pa.Array]]:
        roots = list(dict.fromkeys(self._roots[at] for at in wanted))
        for batch in filter(len, self._batches(part, roots, rows)):
            yield self._leaves(batch, wanted)

    def _leaves(self, batch: pa.RecordBatch, wanted: list[int]) -> list[pa.Array]:
        by_name = {
            leaf.name: array
            for root, column in zip(batch.schema, batch.columns, strict=True)
            for leaf, array in zip(leaf_fields(root), leaf_arrays(column), strict=True)
        }
        return [by_name[self.names[at]] for at in wanted]


class ParquetSource(ColumnarSource):
    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        with file.path.open("rb") as stream:
            parquet = pq.ParquetFile(stream)
            schema, metadata = parquet.schema_arrow, parquet.metadata
        super().__init__(file, options, schema)
        self._group_rows = [
            metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)
        ]

    def parts(self) -> Iterator[Part]:
        """Runs of row groups. Each part parses the footer again, so there are at most 64 or so."""
        size, total = self.size, sum(self._group_rows)
        least, start, rows, line = max(total // 64, _MOST_BATCH_ROWS), 0, 0, 1
        if not total:
            yield Part(size, stop=0)
        for stop, group in enumerate(self._group_rows, 1):
            rows += group
            if rows and (rows >= least or stop == len(self._group_rows)):
                yield Part(size * rows // total, start, stop, line)
                start, rows, line = stop, 0, line + rows

    def _batches(self, part: Part | None, roots: list[str] | None, rows: int) -> Batches:
        groups = range(len(self._group_rows))
        with pa.OSFile(str(self.file.path)) as stream:
            parquet = pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            for group in groups[part.start : part.stop] if part else groups:
                yield from parquet.iter_batches(rows, [group], roots, use_threads=False)


class ArrowSource(ColumnarSource):
    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        with pa.OSFile(str(file.path)) as stream:
            super().__init__(file, options, _open_arrow(stream).schema)

    def _batches(self, part: Part | None, roots: list[str] | None, rows: int) -> Batches:
        with pa.OSFile(str(self.file.path)) as stream:
            reader = _open_arrow(stream)
            if isinstance(reader, pa.ipc.RecordBatchFileReader):
                yield from map(reader.get_batch, range(reader.num_record_batches))
            else:
                yield from reader


class OrcSource(ColumnarSource):
    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        from pyarrow import orc  # not in every build of pyarrow

        reader = orc.ORCFile(str(file.path))
        super().__init__(file, options, reader.schema)
        self._stripes = reader.nstripes

    def _batches(self, part: Part | None, roots: list[str] | None, rows: int) -> Batches:
        from pyarrow import orc

        yield from map(orc.ORCFile(str(self.file.path)).read_stripe, range(self._stripes))


def _open_arrow(stream: pa.NativeFile) -> pa.ipc.RecordBatchFileReader | pa.RecordBatchReader:
    is_file = stream.read(6) == b"ARROW1"
    stream.seek(0)
    return pa.ipc.open_file(stream) if is_file else pa.ipc.open_stream(stream)
