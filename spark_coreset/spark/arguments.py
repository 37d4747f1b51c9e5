"""Turns small tables and rows into plain lists, which a param can store and a task can carry.

Labels are kept as [label, value] pairs, since JSON keeps those in order.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.tables.names import Names, collapse_labels
from spark_coreset.tables.sources import (
    arrow_stream,
    as_arrow,
    as_numbers,
    is_spark_frame,
    labels_of,
)


def plain_row(value: Any) -> Any:
    """A number, a list of numbers, or pairs."""
    value = usable_row(value.asDict() if hasattr(value, "asDict") else value)
    if hasattr(value, "items") and any(isinstance(label, str) for label, _ in value.items()):
        return [[str(label), float(number)] for label, number in value.items()]
    return np.asarray(value, np.float64).tolist()


def plain_amounts(value: Any) -> Any:
    """A column's name, a number or a list of numbers."""
    return value if isinstance(value, str) else np.asarray(value, np.float64).tolist()


def usable_row(value: Any) -> Any:
    """Turns `plain_row`'s pairs back into a row with labels."""
    return dict(value) if has_labels(value) else value


def plain_table(table: Any, what: str = "The table", *, is_raw: bool = False) -> list[Any]:
    """A list of rows, or pairs of a name and a column. Unless `is_raw`, columns of text go."""
    if has_labels(table):
        return list(table)
    if is_spark_frame(table):
        table = table.collect()
    columns: Any = None
    if hasattr(type(table), "iloc") and table.ndim == 2:
        columns = table.items()
    elif stream := arrow_stream(table):
        columns = pa.Table.from_batches(stream[1], stream[0]).to_pydict().items()
    elif isinstance(table, list) and table and (labels := labels_of(table[0], None)):
        is_tuple = isinstance(table[0], tuple)
        columns = [
            (n, [row[at if is_tuple else n] for row in table]) for at, n in enumerate(labels)
        ]
    if columns is None:
        return list(np.atleast_1d(as_numbers(table, what)).tolist())
    pairs = []
    for name, values in columns:
        with suppress(CoresetError):
            if is_raw:
                pairs.append([str(name), _raw_cells(values)])
                continue
            pairs.append([str(name), as_numbers(values, what).tolist()])
    return pairs


def _raw_cells(values: Any) -> list[Any]:
    """Prepared columns read a value's text as they read the value."""
    cells = as_arrow(values).to_pylist()
    cells = [cell.total_seconds() if isinstance(cell, timedelta) else cell for cell in cells]
    return [cell if isinstance(cell, float | None) else str(cell) for cell in cells]


def usable_table(table: list[Any] | None, features: Sequence[str] | None) -> Any:
    """`plain_table`'s lists as a table: of the `features` alone, if it has them all."""
    if table is None or not has_labels(table):
        return table
    names, wanted = Names(name for name, _ in table), collapse_labels(features or ())
    if wanted and all(name in names for name in wanted):
        table = [table[names.position(name)] for name in wanted]
    return pa.table([values for _, values in table], names=[name for name, _ in table])


def has_labels(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else None
    return isinstance(first, list) and len(first) == 2 and isinstance(first[0], str)
