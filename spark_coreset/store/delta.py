"""A Delta table, seen through SQL and the DataFrame reader, which Spark Connect has too."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, Row, SparkSession

REBUILD = (
    "To start again from a snapshot, run once with --rebuild, or rebuild=True in Python. "
    "Cluster numbers are kept."
)

_NAME_PART = r"`(?:[^`]|``)+`|[^.`/\\]+"
_NAME = re.compile(rf"(?:{_NAME_PART})(?:\.(?:{_NAME_PART}))*")
#: What Delta's and Spark's errors mean for a reader of the change feed. First match wins.
_FEED_FAULTS = {
    "DELTA_MISSING_CHANGE_DATA": "its change data feed was off for some of those versions",
    "DELTA_CHANGE_DATA_FEED_INCOMPATIBLE": "its schema changed in a way that the feed cannot span",
    "FILE_NOT_EXIST|FileNotFoundException": "VACUUM has removed files that the feed needs",
    "DELTA_VERSION_NOT_FOUND|DELTA_TRUNCATED_TRANSACTION_LOG|DELTA_VERSIONS_NOT_CONTIGUOUS"
    "|DELTA_MISSING_FILES_UNEXPECTED_VERSION|BEYOND_DELETED_FILE_RETENTION": (
        "that part of its history has expired"
    ),
}


class DeltaTable:
    def __init__(self, spark: SparkSession, table: str) -> None:
        from pyspark.errors import AnalysisException

        self._spark = spark
        self.name = identifier(table)
        try:
            detail = spark.sql(f"DESCRIBE DETAIL {self.name}").collect()[0]
        except AnalysisException as error:
            raise CoresetError(
                f"Cannot open {table} as a Delta table: {_first_line(error)} Check the name, and "
                "that the session has Delta's jars, spark.sql.extensions and catalogue."
            ) from None
        if detail["format"] != "delta":
            raise CoresetError(
                f"{table} is a {detail['format']} table, and only Delta tables can be followed. "
                "Apply its changes as batches instead."
            )
        self.id: str = detail["id"]
        properties = {key.lower(): value.lower() for key, value in detail["properties"].items()}
        self.has_feed = properties.get("delta.enablechangedatafeed") == "true"

    def history(self, since: int | None) -> list[Row]:
        """Commits, newest first: the newest, and all after version `since` that still exist."""
        limit = 1 if since is None else 32
        while True:
            described = self._spark.sql(f"DESCRIBE HISTORY {self.name} LIMIT {limit}")
            commits = described.select("version", "operation", "operationParameters").collect()
            if since is None or len(commits) < limit or commits[-1]["version"] <= since + 1:
                return commits
            limit *= 8

    def snapshot(self, version: int) -> DataFrame:
        return self._read(versionAsOf=version)

    def changes(self, first: int, last: int) -> DataFrame:
        """Both bounds are inclusive."""
        return self._read(readChangeFeed="true", startingVersion=first, endingVersion=last)

    def _read(self, **options: int | str) -> DataFrame:
        for setting in ("spark.sql.files.ignoreMissingFiles", "spark.sql.files.ignoreCorruptFiles"):
            if self._is_set(setting):
                raise CoresetError(
                    f"{setting} is true, so rows could be left out without notice, and the store "
                    "would differ from the table for good. Set it to false for this job."
                )
        return self._spark.read.format("delta").options(**options).table(self.name)

    def _is_set(self, setting: str) -> bool:
        from pyspark.errors import PySparkException

        try:
            return str(self._spark.conf.get(setting)).lower() == "true"
        except PySparkException:  # serverless compute hides the settings that it fixes
            return False

    @contextmanager
    def explaining_feed_faults(self, first: int, last: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            text = f"{error} {error.__cause__ or ''}"
            for pattern, cause in _FEED_FAULTS.items():
                if re.search(pattern, text):
                    raise self.gap(first, last, cause) from None
            raise

    def gap(self, first: int, last: int, cause: str) -> CoresetError:
        return CoresetError(
            f"Cannot read the changes to {self.name} in versions {first} to {last}: {cause}. "
            + REBUILD
        )


def columns_redefined(commit: Row) -> list[str]:
    """The names that a commit dropped or renamed. The feed has no rows for either."""
    parameters = commit["operationParameters"] or {}
    if commit["operation"] == "DROP COLUMNS":
        names = json.loads(parameters["columns"])
    elif commit["operation"] == "RENAME COLUMN":
        names = [parameters["oldColumnPath"], parameters["newColumnPath"]]
    else:
        return []
    # Delta quotes some names and not others.
    return [*names, *(_unquoted(name) for name in names)]


def identifier(table: str) -> str:
    """A path or a catalogue name, quoted so that SQL takes it as nothing but a name."""
    if _NAME.fullmatch(table) and not (Path(table) / "_delta_log").is_dir():
        return ".".join(_quoted(_unquoted(part)) for part in re.findall(_NAME_PART, table))
    is_rooted = re.match(r"/|[A-Za-z][A-Za-z0-9+]+:/", table)
    return "delta." + _quoted(table if is_rooted else str(Path(table).expanduser().resolve()))


def _quoted(part: str) -> str:
    return "`" + part.replace("`", "``") + "`"


def _unquoted(part: str) -> str:
    return part[1:-1].replace("``", "`") if part[:1] == part[-1:] == "`" else part


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") + "."
