"""Inputs that only Spark can reach: catalogue tables, Delta tables and remote paths."""

from __future__ import annotations

import glob
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame, SparkSession, types

from spark_coreset.engines.choice import Choice, choose_columns
from spark_coreset.engines.table import WholeBatches
from spark_coreset.errors import CoresetError, warn
from spark_coreset.readers import discovery
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.profile import Column, Kind, sample_rows
from spark_coreset.readers.typed import typed_columns
from spark_coreset.spark.columns import column_roles, leaves_of, quoted
from spark_coreset.spark.files.passes import SparkTable
from spark_coreset.spark.files.remote import list_files, plan_remote_files
from spark_coreset.spark.table import Tasks
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.roles import Batches

_REMOTE_LOGS = {"_delta_log": "delta", ".hoodie": "hudi", "metadata/*.metadata.json": "iceberg"}
_MOST_LOOKS = 32


def plan_table(spark: SparkSession, inputs: Sequence[str], options: ReadOptions) -> SparkTable:
    """Columns are chosen, and numbers stored as text are read, by the same rules as for files."""
    name = inputs[0]
    formats = [table_format(spark, text) for text in inputs]
    if len(inputs) > 1 and (any(formats) or not all(map(discovery.is_url, inputs))):
        raise CoresetError(
            "A table, or a remote path, cannot be read together with other kinds of INPUT. Sketch "
            "each alone, then `merge` the sketches."
        )
    if formats[0]:
        return _plan_frame(load_table(spark, name, formats[0]), options, name)
    files = list_files(spark, inputs)
    if around := table_around(spark, files):
        warn(f"{discovery.inside_table(*around)} To read the table, give its folder as INPUT.")
    if all(discovery.suffix(file) in discovery.PARQUET_SUFFIXES for file in files):
        return _plan_frame(spark.read.option("mergeSchema", True).parquet(*inputs), options, name)
    return plan_remote_files(spark, inputs, files, options)


def table_format(spark: SparkSession, text: str) -> str | None:
    if discovery.is_table_name(text):
        return "catalogue"
    if (path := discovery.local_path(text)) and (path.exists() or glob.has_magic(text)):
        return discovery.log_format(path)
    for log, kind in _REMOTE_LOGS.items():
        try:
            if spark.read.format("binaryFile").load(f"{text.rstrip('/')}/{log}").columns:
                return kind
        except PySparkException:  # there is no such log
            continue
    return None


def load_table(spark: SparkSession, name: str, kind: str) -> DataFrame:
    if kind == "catalogue":
        try:
            frame = spark.table(name)
            _ = frame.columns  # Connect looks only now
        except PySparkException as error:
            raise CoresetError(
                f"{name} does not exist as a file or folder, and Spark cannot read it as a table "
                f"({_first_line(error)}). Check the name."
            ) from None
        return frame
    path = discovery.local_path(name)
    location = spark_path(path) if path and path.exists() else name
    if kind == "streaming":
        kind = _sink_format(spark, location)
    try:
        frame = spark.read.format(kind).load(location)
        _ = frame.columns
    except Exception as error:  # a missing connector comes as a bare Java error
        package = "delta-spark" if kind == "delta" else f"Spark's {kind.title()} connector"
        raise CoresetError(
            f"Spark cannot open the {kind.title()} table {name} ({_first_line(error)}). Check that "
            f"{package} is installed and configured."
        ) from None
    return frame


def spark_path(path: Path) -> str:
    """A path of this machine, whatever file system Spark takes a bare one to be on."""
    whole = path.absolute()
    # Databricks governs its volumes itself, and may refuse them as local files.
    return str(whole) if whole.parts[1:2] == ("Volumes",) else f"file://{whole}"


def _sink_format(spark: SparkSession, location: str) -> str:
    """What a stream wrote to a folder. Its log does not say, but its files' names do."""
    files = spark.read.format("binaryFile").load(location).inputFiles()
    kind = discovery.suffix(files[0]).lstrip(".") if files else "parquet"
    if kind not in ("parquet", "json", "orc"):
        raise CoresetError(
            f"{location} holds {kind} files that a stream wrote, and its log does not say how. "
            "Have the stream write Parquet or JSON, or pass Spark's DataFrame of the folder to "
            "sketch_dataframe."
        )
    return kind


def table_around(spark: SparkSession, urls: Iterable[str]) -> tuple[str, str] | None:
    """The format and the folder of a table with a log that holds any of these remote files."""
    folders = set()
    for url in urls:
        start = re.match(r"[^/]*(//[^/]*)?", url)
        assert start
        parents = PurePosixPath(unquote(url[start.end() :])).parents
        folders |= {(len(up.parts), f"{start[0]}{up}") for up in parents if "=" not in up.name}
    # Each look is a request, and the deepest folders may be thousands of partitions.
    for _, folder in sorted(folders)[:_MOST_LOOKS]:
        with suppress(Exception):  # a folder above may be closed to this user, in any client's way
            if kind := table_format(spark, folder):
                return kind, folder
    return None


def _plan_frame(frame: DataFrame, options: ReadOptions, name: str) -> SparkTable:
    leaves = leaves_of(frame)
    choice = choose_columns(_sample(frame, leaves), options, name)
    fields = choice.fields([field.name for field, _ in leaves], name)
    _check_types(frame, choice, [leaves[field.position] for field in fields])
    chosen = [leaves[field.position][1].alias(f"c{at}") for at, field in enumerate(fields)]

    names, count = frame.columns, len(fields)
    others = [quoted(column).alias(f"w{at}") for at, column in enumerate(names)]

    def parsed(batch: pa.RecordBatch) -> pa.RecordBatch:
        columns = typed_columns(batch.columns[:count], fields, options, f"{name}, a batch's row", 1)
        return pa.RecordBatch.from_arrays(columns, batch.schema.names[:count])

    def split(batches: Batches) -> WholeBatches:
        for batch in batches:
            yield parsed(batch), pa.RecordBatch.from_arrays(batch.columns[count:], names)

    return SparkTable(
        choice,
        Tasks(frame.select(chosen), lambda batches: map(parsed, batches)),
        Tasks(frame.select(*chosen, *others), split),
    )


def _check_types(
    frame: DataFrame, choice: Choice, leaves: list[tuple[types.StructField, SparkColumn]]
) -> None:
    """By the library's own rules, except that numbers may be stored as text."""
    roles = choice.roles
    columns = [
        (
            column.cast("double")
            if _kind(field.dataType) is Kind.TEXT and name != roles.op
            else column
        ).alias(name)
        for name, (field, column) in zip(roles.names, leaves, strict=True)
    ]
    column_roles(
        frame.select(columns),
        Reading(columns=roles.features, op=roles.op, weight=roles.weight),
        is_raw=roles.is_raw,
    )


def _sample(frame: DataFrame, leaves: list[tuple[types.StructField, SparkColumn]]) -> list[Column]:
    kinds = [_kind(field.dataType) for field, _ in leaves]
    telling = [at for at, kind in enumerate(kinds) if kind is not Kind.OTHER]
    count = 50 if Kind.VECTOR in kinds else sample_rows(len(telling))
    rows = frame.select([leaves[at][1].alias(f"c{at}") for at in telling]).take(count)
    return [
        _column(field.name, kind, [row[f"c{at}"] for row in rows] if at in telling else [])
        for at, ((field, _), kind) in enumerate(zip(leaves, kinds, strict=True))
    ]


def _column(name: str, kind: Kind, cells: list[Any]) -> Column:
    values = [cell for cell in cells if cell is not None]
    if kind is Kind.NUMBER:
        values = list(filter(math.isfinite, map(float, values)))
    return Column(name, kind, list(map(len, values)) if kind is Kind.VECTOR else values)


def _kind(kind: types.DataType) -> Kind:
    if isinstance(kind, types.NumericType):
        return Kind.NUMBER
    if isinstance(kind, types.StringType | types.VarcharType | types.CharType):
        return Kind.TEXT
    is_array = isinstance(kind, types.ArrayType) and _kind(kind.elementType) is Kind.NUMBER
    return Kind.VECTOR if is_array or type(kind).__name__ == "VectorUDT" else Kind.OTHER


def _first_line(error: Exception) -> str:
    cause = str(getattr(error, "java_exception", error))
    return cause.strip().partition("\n")[0].partition(". ")[0][:300]
