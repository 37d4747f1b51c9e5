"""A Delta table, seen through SQL and the DataFrame reader, which Spark Connect has too."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import SparkSession

from spark_coreset.engines.delta.table import Commit, DeltaRows, DeltaTable, unquoted
from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import backticked

_NAME_PART = r"`(?:[^`]|``)+`|[^.`/\\]+"
_NAME = re.compile(rf"(?:{_NAME_PART})(?:\.(?:{_NAME_PART}))*")


class SparkDelta(DeltaTable):
    def __init__(self, spark: SparkSession, table: str) -> None:
        self._spark, name = spark, identifier(table)
        try:
            detail = spark.sql(f"DESCRIBE DETAIL {name}").collect()[0]
        except AnalysisException as error:
            raise CoresetError(
                f"Cannot open {table} as a Delta table: {_first_line(error)} Check the name, and "
                "that the session has Delta's jars, spark.sql.extensions and catalogue. A table "
                "made in spark-sql needs spark.sql.catalogImplementation=hive."
            ) from None
        if detail["format"] != "delta":
            raise CoresetError(
                f"{table} is a {detail['format']} table, and only Delta tables can be followed. "
                "Apply its changes as batches instead."
            )
        super().__init__(name, detail["id"], detail["properties"])

    def newest_commits(self, limit: int) -> list[Commit]:
        described = self._spark.sql(f"DESCRIBE HISTORY {self.name} LIMIT {limit}")
        found = described.select("version", "operation", "operationParameters").collect()
        return [Commit(version, name or "", details or {}) for version, name, details in found]

    def snapshot(self, version: int, wanted: Sequence[str] | None) -> DeltaRows:
        return self._read(versionAsOf=version)

    def changes(self, first: int, last: int, wanted: Sequence[str] | None) -> DeltaRows:
        return self._read(readChangeFeed="true", startingVersion=first, endingVersion=last)

    def _read(self, **options: int | str) -> DeltaRows:
        for setting in ("spark.sql.files.ignoreMissingFiles", "spark.sql.files.ignoreCorruptFiles"):
            if self._is_set(setting):
                raise CoresetError(
                    f"{setting} is true, so rows could be left out without notice, and the store "
                    "would differ from the table for good. Set it to false for this job."
                )
        frame = self._spark.read.format("delta").options(**options).table(self.name)
        return DeltaRows(frame, dict(frame.dtypes))

    def _is_set(self, setting: str) -> bool:
        try:
            return str(self._spark.conf.get(setting)).lower() == "true"
        except PySparkException:  # serverless compute hides the settings that it fixes
            return False


def identifier(table: str) -> str:
    """A path or a catalogue name, quoted so that SQL takes it as nothing but a name."""
    if _NAME.fullmatch(table) and not (Path(table) / "_delta_log").is_dir():
        return ".".join(backticked(unquoted(part)) for part in re.findall(_NAME_PART, table))
    is_rooted = re.match(r"/|[A-Za-z][A-Za-z0-9+]+:/", table)
    return "delta." + backticked(table if is_rooted else str(Path(table).expanduser().resolve()))


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") + "."
