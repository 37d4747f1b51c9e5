"""Writes whole rows, with the columns that a command adds, as one CSV or Parquet file."""

from __future__ import annotations

import gzip
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from spark_coreset.cli.output.text import write_csv
from spark_coreset.engines.common_schema import CommonSchema
from spark_coreset.engines.spool import Place, Spool
from spark_coreset.errors import CoresetError
from spark_coreset.readers.discovery import PARQUET_SUFFIXES
from spark_coreset.support.atomic import atomic_write
from spark_coreset.tables.names import unused_name
from spark_coreset.tables.roles import Batches

_ROW_GROUP_BYTES, _ROW_GROUP_ROWS = 2**24, 2**18


def is_parquet(path: Path) -> bool:
    """By its name, which must say either that or CSV."""
    if path.suffix.lower() in PARQUET_SUFFIXES or path.name.lower().endswith((".csv", ".csv.gz")):
        return path.suffix.lower() in PARQUET_SUFFIXES
    raise CoresetError(f"--output {path} names no format. End it in .csv, .csv.gz or .parquet.")


def write_rows(
    pieces: Iterable[tuple[Place, pa.RecordBatch]], added: pa.Schema, path: Path, *, overwrite: bool
) -> list[str]:
    """Writes batches that end in the `added` columns, and returns the names that those got.

    The last batch may bring a new column, or text in one of numbers, so all wait on disk first.
    """
    columns = CommonSchema(added, typed=is_parquet(path))
    with (
        atomic_write(path, overwrite=overwrite) as file,
        tempfile.TemporaryFile(dir=path.parent) as waiting,
    ):
        spool = Spool(waiting)
        for place, batch in pieces:
            columns.see(batch)
            spool.add(place, batch)
        batches = map(columns.conformed, spool)
        if is_parquet(path):
            _write_parquet(batches, columns.schema, file)
        elif path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                write_csv(batches, columns.schema.names, packed)
        else:
            write_csv(batches, columns.schema.names, file)
    return list(columns.schema.names[-len(added) :])


def _write_parquet(batches: Batches, schema: pa.Schema, file: IO[bytes]) -> None:
    names: list[str] = []
    for name in schema.names:  # readers of Parquet refuse a name that comes twice
        names.append(unused_name(name, names) if name in names else name)
    renamed = pa.schema(map(pa.Field.with_name, schema, names))
    with pq.ParquetWriter(file, renamed) as writer:
        for group in _row_groups(batches):
            writer.write_table(pa.Table.from_batches(group).rename_columns(names))


def _row_groups(batches: Batches) -> Iterator[list[pa.RecordBatch]]:
    group, size, rows = [], 0, 0
    for batch in batches:
        group.append(batch)
        size, rows = size + batch.nbytes, rows + len(batch)
        if size >= _ROW_GROUP_BYTES or rows >= _ROW_GROUP_ROWS:
            yield group
            group, size, rows = [], 0, 0
    if group:
        yield group
