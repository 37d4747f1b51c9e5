"""A Delta table, seen through `deltalake`, so that no Java is needed."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa

from spark_coreset.engines.delta.table import Commit, DeltaRows, DeltaTable
from spark_coreset.readers.delta import DeltaReader
from spark_coreset.readers.typed import spark_type
from spark_coreset.tables.names import Names, collapse_labels


class LocalDelta(DeltaTable):
    def __init__(self, location: str) -> None:
        self._newest = DeltaReader(location)
        super().__init__(location, self._newest.id, self._newest.properties)

    def newest_commits(self, limit: int) -> list[Commit]:
        return [
            Commit(
                info["version"], info.get("operation") or "", info.get("operationParameters") or {}
            )
            for info in self._newest.history(limit)
        ]

    def snapshot(self, version: int, wanted: Sequence[str] | None) -> DeltaRows:
        table = self._at(version)
        return _typed(table.rows(_spelled(wanted, table.schema)))

    def changes(self, first: int, last: int, wanted: Sequence[str] | None) -> DeltaRows:
        table = self._at(last)
        return _typed(table.changes(first, _spelled(wanted, table.schema)))

    def _at(self, version: int) -> DeltaReader:
        return self._newest if version == self._newest.version else DeltaReader(self.name, version)


def _spelled(wanted: Sequence[str] | None, schema: pa.Schema) -> list[str] | None:
    """If one is missing then all are read, so that the error can list those that there are."""
    found = list(map(Names(schema.names).matches, collapse_labels(wanted or ())))
    return [schema.names[at] for at in sorted(set().union(*found))] if all(found) else None


def _typed(stream: pa.RecordBatchReader) -> DeltaRows:
    return DeltaRows(stream, {field.name: spark_type(field.type) for field in stream.schema})
