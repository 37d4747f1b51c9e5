"""A few whole rows as plain values, which go into JSON, into CSV and onto the screen."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from spark_coreset.tables.names import unused_name

if TYPE_CHECKING:
    import pyarrow as pa

Record = dict[str, Any]


def records(table: pa.Table) -> list[Record]:
    names, columns = table.column_names, dict[str, Any]()
    for name, column in zip(names, table.columns, strict=True):
        columns[unused_name(name, [*columns]) if name in columns else name] = column.to_pylist()
    rows = zip(*columns.values(), strict=True)
    return [json_ready(dict(zip(columns, row, strict=True))) for row in rows]


def led_by(record: Record, **leading: Any) -> Record:
    """The `leading` values come first, and give way if the record has their names."""
    return {unused_name(name, [*record]): value for name, value in leading.items()} | record


def json_ready(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(json_ready, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value != value:  # pandas' missing time
        return None
    if value is None or isinstance(value, str | int):
        return value
    return value.hex() if isinstance(value, bytes) else str(value)
