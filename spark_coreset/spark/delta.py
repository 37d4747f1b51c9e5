"""A Delta table, seen through SQL and the DataFrame reader, which Spark Connect has too."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from spark_coreset.engines.delta.commits import Commit
from spark_coreset.engines.delta.table import DeltaRows, DeltaTable, refuse_other_format, unquoted
from spark_coreset.errors import CoresetError
from spark_coreset.readers.delta import CHANGE_TYPE, COMMIT_VERSION, DeltaReader
from spark_coreset.readers.discovery import is_delta
from spark_coreset.spark.columns import leaves_of, quoted
from spark_coreset.spark.files.tables import table_format
from spark_coreset.sql.steps import backticked
from spark_coreset.tables.operations import IN_VERSION

_NAME_PART = r"`(?:[^`]|``)+`|[^.`/\\]+"
_NAME = re.compile(rf"(?:{_NAME_PART})(?:\.(?:{_NAME_PART}))*")


class SparkDelta(DeltaTable):
    def __init__(self, spark: SparkSession, table: str) -> None:
        self._spark, name = spark, identifier(table)
        try:
            detail = spark.sql(f"DESCRIBE DETAIL {name}").collect()[0]
        except AnalysisException as error:
            refuse_other_format(table, _format_of(spark, table))
            raise CoresetError(
                f"Cannot open {table} as a Delta table: {_first_line(error)} Check the name, and "
                "that the session has Delta's jars, spark.sql.extensions and catalogue. A table "
                "made in spark-sql needs spark.sql.catalogImplementation=hive."
            ) from None
        if detail["format"] != "delta":
            refuse_other_format(table, _format_of(spark, table) or str(detail["format"]))
        super().__init__(name, detail["id"], detail["properties"])
        self._location = str(detail["location"])
        if not self.has_feed and self.tracks_rows:
            self.has_feed = self._computes_feed()

    def newest_commits(self, limit: int) -> list[Commit]:
        described = self._spark.sql(f"DESCRIBE HISTORY {self.name} LIMIT {limit}")
        found = described.select("version", "operation", "operationParameters", "operationMetrics")
        return [
            Commit(version, name or "", details or {}, metrics or {})
            for version, name, details, metrics in found.collect()
        ]

    def size(self, version: int) -> int | None:
        # Spark takes seconds for what deltalake does at once, where that can open the table.
        with suppress(CoresetError):
            if (
                is_delta(self._location)
                and (log := DeltaReader(self._location, version)).id == self.id
            ):
                return log.row_count()
        # Delta answers this from its log, unless a file has no statistics.
        return self._read(versionAsOf=version).count()

    def snapshot(self, version: int, wanted: Sequence[str] | None) -> DeltaRows:
        return _flattened(self._read(versionAsOf=version))

    def changes(self, first: int, last: int, wanted: Sequence[str] | None) -> DeltaRows:
        feed = self._read(readChangeFeed="true", startingVersion=first, endingVersion=last)
        op = F.concat(quoted(CHANGE_TYPE), F.lit(IN_VERSION), quoted(COMMIT_VERSION).cast("string"))
        return _flattened(feed.withColumn(CHANGE_TYPE, op))

    def _computes_feed(self) -> bool:
        """Databricks can work out a feed from the rows' ids, with no property to say so."""
        newest = self.newest_commits(1)[0].version
        try:
            self.changes(newest, newest, None).table.take(1)
        except PySparkException:
            return False
        return True

    def _read(self, **options: int | str) -> DataFrame:
        for setting in ("spark.sql.files.ignoreMissingFiles", "spark.sql.files.ignoreCorruptFiles"):
            if self._is_set(setting):
                raise CoresetError(
                    f"{setting} is true, so rows could be left out without notice, and the store "
                    "would differ from the table for good. Set it to false for this job."
                )
        return self._spark.read.format("delta").options(**options).table(self.name)

    def _is_set(self, setting: str) -> bool:
        try:
            return str(self._spark.conf.get(setting)).lower() == "true"
        except PySparkException:  # serverless compute hides the settings that it fixes
            return False


def _flattened(frame: DataFrame) -> DeltaRows:
    if any(isinstance(field.dataType, StructType) for field in frame.schema):
        frame = frame.select([column.alias(field.name) for field, column in leaves_of(frame)])
    return DeltaRows(frame, dict(frame.dtypes))


def _format_of(spark: SparkSession, table: str) -> str | None:
    """That of the log in its folder, or else the one that its catalogue names, if any."""
    if (kind := table_format(spark, table)) != "catalogue":
        return kind
    try:
        facts = spark.sql(f"DESCRIBE TABLE EXTENDED {identifier(table)}").collect()
    except PySparkException:
        return None
    return next((row[1].lower() for row in reversed(facts) if row[0] == "Provider"), None)


def identifier(table: str) -> str:
    """A path or a catalogue name, quoted so that SQL takes it as nothing but a name."""
    if _NAME.fullmatch(table) and not (Path(table) / "_delta_log").is_dir():
        return ".".join(backticked(unquoted(part)) for part in re.findall(_NAME_PART, table))
    is_rooted = re.match(r"/|[A-Za-z][A-Za-z0-9+]+:/", table)
    return "delta." + backticked(table if is_rooted else str(Path(table).expanduser().resolve()))


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") + "."
