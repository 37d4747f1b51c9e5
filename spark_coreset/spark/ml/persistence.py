"""Saves and loads estimators and models, through DataFrames alone.

So a path means what it means to the cluster, and Spark Connect needs no second way.

    metadata/           one line of JSON, as MLlib's pipelines expect, with checksums
    data-0/ or data-1/  the model's bytes, as numbered frames in Parquet
    rollback/           the old line, during an overwrite

DataFrames cannot rename, so an overwrite fills the spare data folder, copies the old line to
`rollback`, replaces `metadata`, and only then empties the old folders. A reader that finds no
`metadata` takes `rollback`. Wherever an overwrite stops, the path holds the old model or the new.
"""

from __future__ import annotations

import itertools
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import DataFrameReader, Row, SparkSession

from spark_coreset.errors import CoresetError, warn
from spark_coreset.spark.ml.params import KMedianParams, format_of_param
from spark_coreset.spark.transport import FRAMES, framed
from spark_coreset.support.sealed import damaged, digest, seal_line, unseal_line

Saved = TypeVar("Saved", bound="Persistent")
PathLike = str | os.PathLike[str]

#: The newest. The oldest that can hold a model is written, so that older releases can load it.
FORMAT_VERSION = 3
_TRANSFER_BYTES = 2**23  # the JVM holds many copies of what is on its way


class Persistent(KMedianParams, MLReadable[Any], MLWritable):
    """Stores params. A subclass with more to store overrides `_stored` and `_restored`."""

    def write(self) -> MLWriter:
        """A writer, whose `overwrite().save(path)` replaces what is there."""
        return _Writer(self)

    @classmethod
    def read(cls: type[Saved]) -> MLReader[Saved]:
        """A reader, for MLlib's pipelines."""
        return _Reader(cls)

    @classmethod
    def load(cls: type[Saved], path: PathLike) -> Saved:
        """Reads what `save` wrote, through the active Spark session.

        Args:
            path: The folder, as the cluster sees it.

        Returns:
            The estimator or model, with its params.

        Raises:
            CoresetError: If it is missing, damaged, of another class or of a newer format.
        """
        return _Reader(cls).load(path)

    def _stored(self, version: int) -> tuple[dict[str, Any], bytes]:
        return {}, b""

    @classmethod
    def _restored(cls, facts: dict[str, Any], data: bytes) -> Any:
        return cls()

    @classmethod
    def _class_name(cls) -> str:
        """A pipeline imports this name, so it is the public one, which will not move."""
        is_ours = cls.__module__.startswith("spark_coreset.")
        return f"{'spark_coreset' if is_ours else cls.__module__}.{cls.__name__}"


class _Writer(MLWriter):
    def __init__(self, instance: Persistent) -> None:
        super().__init__()
        self._instance = instance

    def save(self, path: PathLike) -> None:
        folder = _Folder(self._sparkSession, path)
        version = self._instance._oldest_format()
        facts, data = self._instance._stored(version)
        with _explained(f"Cannot save to {folder.path}", "Check the path and its permissions."):
            old_slot = self._make_room(folder)
            slot = 1 if old_slot == 0 else 0
            folder.write_data(slot, data)
            fields = self._fields(version, facts, slot, data)
            folder.write_line(
                "metadata", seal_line({**fields, "sparkVersion": folder.spark.version})
            )
        if old_slot is not None:
            self._clear_away(folder, old_slot)

    def _make_room(self, folder: _Folder) -> int | None:
        """Returns the data slot of the model that is being replaced, if there is one."""
        if not self.shouldOverwrite:
            folder.make_empty(folder.path, "error")
            return None
        try:
            current = folder.read_line("metadata")
            line = current or folder.read_line("rollback")
            slot: int = unseal_line(line or "", folder.path, FORMAT_VERSION)["dataSlot"]
        except CoresetError:  # nothing that could be loaded is lost
            folder.make_empty(folder.path, "overwrite")
            return None
        if current:
            folder.write_line("rollback", current)
        return slot

    def _clear_away(self, folder: _Folder, old_slot: int) -> None:
        cure = f"Delete rollback and {folder.data(old_slot)}, which may hold the old model's rows."
        try:
            with _explained(f"Saved to {folder.path}, but could not clear up", cure):
                folder.make_empty(folder.data(old_slot), "overwrite")
                folder.make_empty(f"{folder.path}/rollback", "overwrite")
        except CoresetError as error:
            warn(str(error))

    def _fields(
        self, version: int, facts: dict[str, Any], slot: int, data: bytes
    ) -> dict[str, Any]:
        instance = self._instance
        defaults = {
            each.name: value
            for each, value in instance._defaultParamMap.items()
            if format_of_param(each.name) <= version
        }
        return {
            "class": instance._class_name(),
            "timestamp": round(time.time() * 1000),
            "uid": instance.uid,
            "paramMap": {p.name: value for p, value in instance._paramMap.items()},
            "defaultParamMap": defaults,
            "facts": facts,
            "formatVersion": version,
            "dataSlot": slot,
            "dataBytes": len(data),
            "dataChecksum": digest(data),
        }


class _Reader(MLReader[Saved]):
    def __init__(self, kind: type[Saved]) -> None:
        super().__init__()
        self._kind = kind

    def load(self, path: PathLike) -> Saved:
        folder = _Folder(self._sparkSession, path)
        cure = "Check the path and its permissions. If it is damaged, restore it from a copy."
        with _explained(f"Cannot load {folder.path}", cure):
            line = folder.read_line("metadata") or folder.read_line("rollback")
            if line is None:
                raise CoresetError(
                    f"There is no saved {self._kind.__name__} at {folder.path}: its metadata is "
                    "missing or empty. Pass the path that `save` was given, once it has finished."
                )
            fields = unseal_line(line, folder.path, FORMAT_VERSION, self._kind._class_name())
            data = folder.read_data(fields["dataSlot"]) if fields["dataBytes"] else b""
            if len(data) != (size := fields["dataBytes"]):
                raise damaged(folder.path, f"it has {len(data):,} bytes of data, not {size:,}")
            if digest(data) != fields["dataChecksum"]:
                raise damaged(folder.path, "its data fails its checksum")
            instance: Saved = self._kind._restored(fields["facts"], data)
            instance._resetUid(fields["uid"])
            return instance._setDefault(**fields["defaultParamMap"])._set(**fields["paramMap"])


class _Folder:
    """A folder as the cluster sees it."""

    def __init__(self, spark: SparkSession | None, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path).strip("/ ."):
            raise CoresetError(f"path is {path!r:.60}. Pass the path of the model's own folder.")
        self.path = os.fspath(path).rstrip("/")
        with _explained("There is no Spark session", "Start one: models are stored through it."):
            self.spark = spark or SparkSession.active()

    def data(self, slot: int) -> str:
        return f"{self.path}/data-{slot}"

    def make_empty(self, path: str, mode: str) -> None:
        """A partitioned table of no rows has no files."""
        nothing = self.spark.range(0).selectExpr("id", "id as part")
        writer = nothing.write.option("partitionOverwriteMode", "static").partitionBy("part")
        writer.mode(mode).parquet(path)

    def write_line(self, name: str, line: str) -> None:
        rows = self.spark.createDataFrame([(line,)], "value string").coalesce(1)
        rows.write.mode("overwrite").text(f"{self.path}/{name}", compression="none")

    def read_line(self, name: str) -> str | None:
        rows = self._read(f"{self.path}/{name}", lambda files: self._parts().text(files).take(1))
        return rows[0].value if rows else None

    def write_data(self, slot: int, data: bytes) -> None:
        for number, batch in enumerate(framed([data], _TRANSFER_BYTES)):
            frames = list(zip(*batch.to_pydict().values(), strict=True))
            writer = self.spark.createDataFrame(frames, FRAMES).coalesce(1).write
            writer.mode("append" if number else "overwrite").parquet(self.data(slot))

    def read_data(self, slot: int) -> bytes:
        def frames(files: str) -> list[Row]:
            table, rows = self._parts().schema(FRAMES).parquet(files).dropna(), []
            for start in itertools.count(0, 2 * _TRANSFER_BYTES):
                within = table.position.between(start, start + 2 * _TRANSFER_BYTES - 1)
                part = sorted(table.where(within).collect())
                rows += part
                if sum(len(row.frame) for row in part) < 2 * _TRANSFER_BYTES:
                    break
            return rows

        return b"".join(row.frame for row in self._read(self.data(slot), frames))

    def _parts(self) -> DataFrameReader:
        """A pattern in the path itself would make Spark log a stack trace at every load."""
        return self.spark.read.option("pathGlobFilter", "part-*")

    def _read(self, folder: str, read: Callable[[str], list[Row]]) -> list[Row]:
        """A missing folder has no rows."""
        # Spark reads a path as a pattern, though it writes to it as it stands.
        literal = re.sub(r"[][{}*?]", r"\\\g<0>", folder)
        try:
            return read(literal)
        except Exception as error:
            if "PATH_NOT_FOUND" in str(error):
                return []
            if "ChecksumException" in str(error):  # Hadoop's own, on a local disk
                raise damaged(self.path, f"a file in {folder} fails its checksum") from None
            raise


@contextmanager
def _explained(failure: str, cure: str) -> Iterator[None]:
    """Spark's errors share no base class, and come with pages of Java stack."""
    try:
        yield
    except CoresetError:
        raise
    except Exception as error:
        text = str(error)
        if "PATH_ALREADY_EXISTS" in text:
            raise CoresetError(
                f"{failure}: it already exists. Choose another path, or replace it with "
                "write().overwrite().save(path)."
            ) from None
        causes = re.findall(r"^(?:Caused by)?: (.+)", text, re.MULTILINE)
        cause = causes[-1] if causes else text.strip().partition("\n")[0]
        raise CoresetError(f"{failure}: {cause[:400].rstrip('.')}. {cure}") from None
