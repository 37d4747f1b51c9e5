"""A Delta table, seen through `deltalake`, so that no Java is needed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from spark_coreset.engines.delta.commits import Commit
from spark_coreset.engines.delta.table import DeltaRows, DeltaTable, refuse_other_format
from spark_coreset.readers.delta import CHANGE_TYPE, COMMIT_VERSION, DeltaReader
from spark_coreset.readers.discovery import local_path, log_format
from spark_coreset.readers.typed import leaf_arrays, leaf_fields, spark_type
from spark_coreset.tables.names import Names, collapse_labels
from spark_coreset.tables.operations import IN_VERSION


class LocalDelta(DeltaTable):
    def __init__(self, location: str) -> None:
        if path := local_path(location):
            refuse_other_format(location, log_format(path))
        self._newest = DeltaReader(location)
        super().__init__(location, self._newest.id, self._newest.properties)

    def newest_commits(self, limit: int) -> list[Commit]:
        return [
            Commit(
                info["version"],
                info.get("operation") or "",
                info.get("operationParameters") or {},
                info.get("operationMetrics") or {},
            )
            for info in self._newest.history(limit)
        ]

    def size(self, version: int) -> int | None:
        return self._at(version).row_count()

    def snapshot(self, version: int, wanted: Sequence[str] | None) -> DeltaRows:
        table = self._at(version)
        return _flattened(table.rows(_roots(wanted, table.schema)))

    def changes(self, first: int, last: int, wanted: Sequence[str] | None) -> DeltaRows:
        table = self._at(last)
        return _flattened(_with_versions(table.changes(first, _roots(wanted, table.schema))))

    def _at(self, version: int) -> DeltaReader:
        return self._newest if version == self._newest.version else DeltaReader(self.name, version)


def _roots(wanted: Sequence[str] | None, schema: pa.Schema) -> list[str] | None:
    """If one is missing then all are read, so that the error can list those that there are."""
    leaves = [(root.name, leaf.name) for root in schema for leaf in leaf_fields(root)]
    found = list(map(Names(leaf for _, leaf in leaves).matches, collapse_labels(wanted or ())))
    roots = dict.fromkeys(leaves[at][0] for at in sorted(set().union(*found)))
    return list(roots) if all(found) else None


def _with_versions(feed: pa.RecordBatchReader) -> pa.RecordBatchReader:
    """Moves each row's version, which is its last column, into its operation."""
    schema = feed.schema.remove(len(feed.schema) - 1)

    def batches() -> Iterator[pa.RecordBatch]:
        for batch in feed:
            version = batch[COMMIT_VERSION].cast(pa.string())
            op = pc.binary_join_element_wise(batch[CHANGE_TYPE], version, IN_VERSION)
            yield pa.RecordBatch.from_arrays([*batch.columns[:-2], op], schema=schema)

    return pa.RecordBatchReader.from_batches(schema, batches())


def _flattened(stream: pa.RecordBatchReader) -> DeltaRows:
    schema = pa.schema(leaf for root in stream.schema for leaf in leaf_fields(root))
    batches = (
        pa.RecordBatch.from_arrays(
            [leaf for root in batch.columns for leaf in leaf_arrays(root)], schema=schema
        )
        for batch in stream
    )
    types = {field.name: spark_type(field.type) for field in schema}
    return DeltaRows(pa.RecordBatchReader.from_batches(schema, batches), types)
