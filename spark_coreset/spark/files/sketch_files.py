"""Sketches Parquet files on Spark. The executors read them, which spares the JVM's handover.

Spark still decides which files count and what type each column has. Wherever reading directly
might give other rows than its reader would, its reader is used.
"""

from __future__ import annotations

import functools
import glob
import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession, types

from spark_coreset.errors import CoresetError
from spark_coreset.readers import discovery
from spark_coreset.readers.source import InputFile
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spark.aggregate.dataframe import build_sketch
from spark_coreset.spark.columns import names_of, quoted, spec_roles
from spark_coreset.spark.files.parquet import NeedsSpark, SparkColumn, open_reader, read_share
from spark_coreset.spark.files.shares import Share, sketch_shares
from spark_coreset.spark.files.tables import load_table, table_around, table_format
from spark_coreset.tables.roles import FEED_OPS, ColumnRoles

Location = str | os.PathLike[str]

_SHARE_BYTES = 2**25


def sketch_files(
    spark: SparkSession,
    path: Location | Sequence[Location],
    spec: SketchSpec,
    features: str | Sequence[str] | None = None,
    op: str | None = None,
    weight: str | None = None,
    *,
    handle_invalid: str = "error",
) -> Sketch:
    """Gives the sketch of `spark.read.parquet(path)`, sooner than `sketch_dataframe` does.

    The executors read the files with pyarrow if they and the driver all see them at the same
    local or mounted path. For other paths, and for files whose columns differ, Spark's own reader
    is used, and the `spark_coreset` logger says why at the level INFO.

    Args:
        spark: A classic or Spark Connect session.
        path: A Parquet file, folder or glob, or several. Folders such as `day=7` are columns. A
            Delta, Iceberg, Hudi or streaming table's folder, or a catalogue table's name, is read
            by Spark as that table.
        spec: Sketches add only if their specs are equal.
        features: Numeric columns, or an array or vector column. By default the spec's columns, or
            else every column but `op` and `weight`.
        op: A column that says insert or delete. Without it, every row is an insert.
        weight: A column of weights. A negative one deletes.
        handle_invalid: "skip" leaves out rows with a null, NaN or infinite value, and warns of
            their number.

    Returns:
        The sketch of the files' net rows.

    Raises:
        CoresetError: If a path cannot be read or lies inside a table that has a log, if a column
            is missing or of the wrong type, or if a row is invalid and not skipped.
    """
    paths = _checked_paths(spark, path)
    table = _as_table(spark, paths)
    df = _as_parquet(spark, paths) if table is None else table
    roles = spec_roles(df, spec, features, op, weight, handle_invalid)
    try:
        if table is not None:
            raise NeedsSpark(f"{paths[0]} is a table, which says itself which rows count.")
        if roles.is_raw:
            raise NeedsSpark("only it knows how Spark wrote dates and times.")
        shares = _shares(df, paths, roles, spec.dim)
        return sketch_shares(spark, shares, spec, roles, loudly=True).sketch
    except NeedsSpark as error:
        logging.getLogger(__name__).info("Spark's own reader is needed: %s", error)
    if table is None and (unseen := _unseen_ops(df, roles)):
        # Spark takes its columns from one file, and would count another's deletes as inserts.
        fields = [types.StructField(name, types.StringType()) for name in unseen]
        wider = spark.read.schema(types.StructType([*df.schema, *fields])).parquet(*paths)
        if marked := wider.select(*map(quoted, unseen)).dropna(how="all").first():
            found = next(name for name in unseen if marked[name] is not None)
            df, roles = wider, replace(roles, op=found, unnamed_op=True)
    return build_sketch(df, spec, roles, loudly=True).sketch


def _checked_paths(spark: SparkSession, path: Location | Sequence[Location]) -> list[str]:
    if not hasattr(type(spark), "createDataFrame"):
        raise CoresetError(f"spark is {spark!r:.60}. Pass a SparkSession, then the path.")
    given: Sequence[Any] = path if isinstance(path, list | tuple) else [path]
    if not given or not all(isinstance(one, str | os.PathLike) and str(one) for one in given):
        raise CoresetError(
            f"path is {path!r:.60}. Pass a path or a list of paths. For a DataFrame, use "
            "sketch_dataframe."
        )
    return [os.fspath(one) for one in given]


def _as_table(spark: SparkSession, paths: list[str]) -> DataFrame | None:
    """The table that the path names, unless it names plain files."""
    for text in paths:
        if len(paths) > 1 and discovery.suffix(text) in discovery.PARQUET_SUFFIXES:
            continue  # in a long list of remote files, looking for each one's log would be slow
        if kind := table_format(spark, text):
            if len(paths) > 1:
                raise CoresetError(
                    f"{text} is not a plain file or folder, and a table cannot be read with other "
                    "paths. Check the path, or sketch each alone and add the sketches."
                )
            return load_table(spark, text, kind)
    return None


def _as_parquet(spark: SparkSession, paths: list[str]) -> DataFrame:
    try:
        df = spark.read.parquet(*paths)
        _ = df.columns  # Connect looks only now
    except Exception as error:  # a damaged footer comes as a bare Java error
        cause = str(getattr(error, "java_exception", error)).strip().partition("\n")[0]
        raise CoresetError(
            f"Spark cannot read {', '.join(paths):.300} as Parquet ({cause:.300}). Check the path. "
            "For another format, pass Spark's DataFrame of it to sketch_dataframe."
        ) from None
    return df


def _unseen_ops(df: DataFrame, roles: ColumnRoles) -> list[str]:
    return [] if roles.op else [name for name in FEED_OPS if not names_of(df).matches(name)]


def _shares(df: DataFrame, paths: list[str], roles: ColumnRoles, dim: int) -> list[Share]:
    files = _local_files(df)
    if _may_overlap(paths):
        raise NeedsSpark("the paths may name a file twice, which Spark would count twice.")
    # Spark lists a file that lies beside the partitions' folders, and then does not read it.
    keys, *others = {tuple(key for key, _ in file.partition) for file in files}
    if others or len({key.lower() for key in keys}) < len(keys):
        raise NeedsSpark("the files are not all under the same partition columns.")
    kinds = {field.name: field.dataType.simpleString() for field in df.schema}
    columns = [SparkColumn(name, kinds[name], name in keys) for name in roles.names]
    columns += [SparkColumn(name, None) for name in _unseen_ops(df, roles)]
    if {key.lower() for key in keys} & {name.lower() for name in roles.names if name not in keys}:
        raise NeedsSpark("a folder and a column differ only in the case of their names.")
    try:
        open_reader(files[0], columns, dim)  # to learn of most obstacles before any job
        sizes = [file.path.stat().st_size for file in files]
    except (CoresetError, OSError) as error:
        raise NeedsSpark(str(error)) from None
    return [
        (size // shares, functools.partial(read_share, file, columns, dim, share, shares))
        for file, size in zip(files, sizes, strict=True)
        for shares in [1 + size // _SHARE_BYTES]
        for share in range(shares)
    ]


def _local_files(df: DataFrame) -> list[InputFile]:
    """The files that Spark found. It lists a folder's summary files too, and does not read them."""
    urls = sorted(df.inputFiles())
    paths = list(map(discovery.local_path, urls))
    local = [path for path in paths if path and (path.name[0] != "_" or "=" in path.name)]
    remote = [url for url, path in zip(urls, paths, strict=True) if path is None]
    _refuse_logged(df.sparkSession, {path.parent for path in local}, remote)
    if not local or None in paths:
        raise NeedsSpark("the files are not all at a plain local or mounted path.")
    return [InputFile(path, str(path), discovery.partition_of(path.as_posix())) for path in local]


def _refuse_logged(spark: SparkSession, folders: set[Path], remote: list[str]) -> None:
    resolved = {folder.resolve() for folder in folders}
    above = sorted(resolved.union(*(folder.parents for folder in resolved)))
    local = ((kind, folder) for folder in above if (kind := discovery.log_format(folder)))
    if around := next(local, None) or table_around(spark, remote):
        raise CoresetError(
            f"{discovery.inside_table(*around)} Pass the table's own folder, or filter its "
            "DataFrame and use sketch_dataframe."
        )


def _may_overlap(paths: list[str]) -> bool:
    if len(paths) == 1:
        return "{" in paths[0]
    places = {Path(discovery.local_path(text) or text).resolve() for text in paths}
    is_nested = any(parent in places for place in places for parent in place.parents)
    has_pattern = any(glob.has_magic(text) or "{" in text for text in paths)
    return is_nested or len(places) < len(paths) or has_pattern
