"""Remote files that are not Parquet. Spark fetches each one whole, and our reader reads it."""

from __future__ import annotations

import dataclasses
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from spark_coreset.engines.choice import choose_columns
from spark_coreset.engines.plan import Reader, reader_for, sample_with_partition
from spark_coreset.errors import CoresetError, CoresetWarning
from spark_coreset.readers.discovery import partition_of, tables_among
from spark_coreset.readers.formats import open_source
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.profile import Column
from spark_coreset.readers.source import InputFile, Part
from spark_coreset.readers.streams import plain_read_errors
from spark_coreset.spark.files.passes import SparkTable
from spark_coreset.spark.table import Tasks
from spark_coreset.spark.transport import gather
from spark_coreset.tables.roles import Batches

_LARGEST_FILE = 2**30  # Spark's own limit is twice this, for a whole batch


def list_files(spark: SparkSession, urls: Sequence[str]) -> list[str]:
    try:
        listing = _contents(spark, urls).select("path", "length").collect()
    except PySparkException as error:
        cause = str(error).partition("\n")[0]
        raise CoresetError(f"Spark cannot list {', '.join(urls)}: {cause} Check the URL.") from None
    sizes = {row.path: row.length for row in listing}
    files = sorted(sizes) if len(sizes) == 1 else tables_among(sorted(sizes), ", ".join(urls))
    for file in files:
        if sizes[file] > _LARGEST_FILE and not file.lower().endswith(".parquet"):
            raise CoresetError(
                f"{file} is larger than the limit of {_LARGEST_FILE >> 30} GB for one remote file "
                "that is not Parquet. Split it, convert it, or give a mounted path."
            )
    return files


def plan_remote_files(
    spark: SparkSession, urls: Sequence[str], files: Sequence[str], options: ReadOptions
) -> SparkTable:
    contents = _contents(spark, urls).select("path", "content")
    choice = choose_columns(_sample(contents, urls, files, options), options, files[0])
    hints = dataclasses.replace(options, columns=choice.roles.features)
    wanted = frozenset(files)

    def expand(read: Callable[[Reader, Part], Iterator[Any]], batches: Batches) -> Iterator[Any]:
        for file in _saved(batches, urls):
            if file.name not in wanted:
                continue
            with _guesses_refused(), plain_read_errors(file):
                source = open_source(file, hints)
                if not source.names:
                    continue
                reader = reader_for(source, choice, options)
            for part in reader.parts():
                yield from read(reader, part)

    reads = (Reader.read, Reader.read_whole)
    return SparkTable(choice, *(Tasks(contents, partial(expand, read)) for read in reads))


def _contents(spark: SparkSession, urls: Sequence[str]) -> DataFrame:
    return spark.read.format("binaryFile").option("recursiveFileLookup", True).load(list(urls))


def _sample(
    contents: DataFrame, urls: Sequence[str], files: Sequence[str], options: ReadOptions
) -> list[Column]:
    """Taken on an executor, since the file may be too large for the driver."""

    def describe(batches: Batches) -> list[Column]:
        for file in _saved(batches, urls):
            with _guesses_refused(), plain_read_errors(file):
                return sample_with_partition(open_source(file, options), [file])
        return []

    columns: list[Column] = []
    for file in files:
        columns = (
            max(gather(contents.where(contents.path == file), describe), key=len, default=[])
            or columns
        )
        if any(column.values for column in columns):
            break
    return columns


def _saved(batches: Batches, urls: Sequence[str]) -> Iterator[InputFile]:
    """Each file in turn, as a temporary copy."""
    above = {pair for url in urls for pair in partition_of(f"{url}/file")}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input")
        for batch in batches:
            for url, content in zip(batch.column(0).to_pylist(), batch.column(1), strict=True):
                copy.write_bytes(content.as_buffer())
                below = tuple(pair for pair in partition_of(url) if pair not in above)
                yield InputFile(copy, url, below)


@contextmanager
def _guesses_refused() -> Iterator[None]:
    """Nobody sees an executor's warnings, so there a guess must be confirmed by its flag."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", CoresetWarning)
        try:
            yield
        except CoresetWarning as warning:
            raise CoresetError(f"A remote file needs confirming. {warning}") from None
