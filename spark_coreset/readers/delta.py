"""Reads a Delta table and its change feed with no Java, through the `deltalake` package."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.readers.columnar import ColumnarSource
from spark_coreset.readers.discovery import is_delta, is_url, local_path
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.source import InputFile, Part

CHANGE_TYPE, COMMIT_VERSION = "_change_type", "_commit_version"

_UNSUPPORTED = re.compile(
    r"Unsupported table features.*|(Feature '|Column mapping ).* not supported"
)


class DeltaReader:
    """One version of a table, by default the newest. A URL's credentials are the environment's."""

    def __init__(self, location: str | os.PathLike[str], version: int | None = None) -> None:
        self.name = os.fspath(location)
        if find_spec("deltalake") is None:
            raise CoresetError(
                f"Reading the Delta table {self.name} without Spark needs the deltalake package. "
                "Install spark-coreset with its `delta` extra (spark-coreset[delta])."
            )
        self._path = path = local_path(self.name)
        if not (is_delta(self.name) if path else is_url(self.name)):
            raise CoresetError(
                f"{self.name} is not the folder of a Delta table: it has no _delta_log. Check the "
                "path. A table in a catalogue needs Spark."
            )
        from deltalake import DeltaTable

        with self._plain_errors():
            self._table = DeltaTable(str(path.resolve()) if path else self.name, version=version)
            metadata = self._table.metadata()
            self.version: int = self._table.version()
            self.id = str(metadata.id)
            self.properties: dict[str, str] = metadata.configuration
            self.schema = pa.schema(self._table.schema().to_arrow())

    def history(self, limit: int) -> list[dict[str, Any]]:
        """What the newest commits say of themselves, newest first."""
        with self._plain_errors():
            if self._path is None:
                return list(self._table.history(limit))
            # deltalake finds no history in a folder with `#` or `?` in its path.
            return list(_local_history(self._path, self.version, limit))

    def size(self) -> int:
        """The bytes of its data files."""
        with self._plain_errors():
            return sum(self._table.get_add_actions().column("size_bytes").to_pylist())

    def row_count(self) -> int | None:
        """By the log's statistics. None if a file has none."""
        with self._plain_errors():
            files = self._table.get_add_actions(flatten=True)
            counts: list[Any] = []
            if files.num_rows:
                counts += files.column("num_records").to_pylist()
            if None in counts:
                return None
            if "deletion_vector.cardinality" not in files.column_names:
                return sum(counts)
            marked = files.column("deletion_vector.cardinality").to_pylist()
            return sum(counts) - sum(filter(None, marked))

    def rows(self, columns: Sequence[str] | None = None) -> pa.RecordBatchReader:
        """Streams the rows, in no fixed order."""
        schema = self._selected(columns)
        with self._plain_errors():
            return self._stream(self._table.scan(schema.names), schema)

    def changes(self, first: int, columns: Sequence[str] | None = None) -> pa.RecordBatchReader:
        """Streams the change feed of versions `first` to this one, with two more columns."""
        added = pa.schema({CHANGE_TYPE: pa.string(), COMMIT_VERSION: pa.int64()})
        schema = pa.schema([*self._selected(columns), *added])
        quoted = ['"' + name.replace('"', '""') + '"' for name in schema.names]
        with self._plain_errors():
            return self._stream(self._table.load_cdf(first, self.version, columns=quoted), schema)

    def _selected(self, columns: Sequence[str] | None) -> pa.Schema:
        return pa.schema([self.schema.field(name) for name in columns or self.schema.names])

    def _stream(self, source: Any, schema: pa.Schema) -> pa.RecordBatchReader:
        def batches() -> Iterator[pa.RecordBatch]:
            with self._plain_errors():
                for batch in pa.RecordBatchReader.from_stream(source):
                    columns = [batch[field.name].cast(field.type) for field in schema]
                    yield pa.RecordBatch.from_arrays(columns, schema=schema)

        return pa.RecordBatchReader.from_batches(schema, batches())

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        from deltalake.exceptions import DeltaError

        try:
            yield
        except (DeltaError, pa.ArrowException, OSError, json.JSONDecodeError) as error:
            cause = " ".join(str(error).split())
            if feature := _UNSUPPORTED.search(cause):
                raise CoresetError(
                    f"{self.name} uses a table feature that deltalake cannot read here "
                    f"({feature[0]}). Use Spark: --engine spark, or a session in Python."
                ) from None
            raise CoresetError(
                f"Cannot read the Delta table {self.name}: {cause:.500}. Check that its files are "
                "all there, and can be read."
            ) from None
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
                raise
            raise CoresetError(
                f"deltalake cannot read {self.name} ({error}), as for a path with brackets in it. "
                "Rename the folder, or use Spark: --engine spark, or a session in Python."
            ) from None


def _local_history(table: Path, newest: int, limit: int) -> Iterator[dict[str, Any]]:
    for version in range(newest, max(newest - limit, -1), -1):
        try:
            with (table / "_delta_log" / f"{version:020d}.json").open("rb") as log:
                actions = (json.loads(line) for line in log if b'"commitInfo"' in line)
                info: Any = next(filter(None, (one.get("commitInfo") for one in actions)), {})
        except FileNotFoundError:  # it has expired
            return
        yield {**info, "version": version}


class DeltaSource(ColumnarSource):
    """A table as one input of a plan. Every pass reads the version that it was opened at."""

    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        table = DeltaReader(file.path)
        super().__init__(file, options, table.schema)
        self._version, self._size = table.version, table.size()

    @property
    def size(self) -> int:
        return self._size

    def _batches(
        self, part: Part | None, roots: list[str] | None, rows: int
    ) -> Iterator[pa.RecordBatch]:
        return iter(DeltaReader(self.file.path, self._version).rows(roots))
