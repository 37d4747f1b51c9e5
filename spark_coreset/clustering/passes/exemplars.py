"""Each cluster's nearest whole rows.

The rule is additive: the exemplars of a table are those of its parts' exemplars put together. So
they can be found a batch at a time on any engine, and do not depend on the rows' order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Floats, Ints
from spark_coreset.tables.names import unused_name
from spark_coreset.tables.sources import arrow_stream, as_numbers, is_dict_of_columns, labels_of

if TYPE_CHECKING:
    import pandas as pd


def exemplars_of(
    part: pa.Table | pa.RecordBatch,
    labels: Ints,
    distances: Floats,
    n: int,
    counts: Ints | None = None,
) -> pa.Table:
    """Each cluster's n nearest rows of `part`, with `prediction` and `distance` as last columns.

    They are ordered by cluster, then distance, then their other values. A row whose label is
    negative, or whose count is 0, is left out.
    """
    table = pa.Table.from_batches([part]) if isinstance(part, pa.RecordBatch) else part
    table = _without_views(table)
    if counts is not None:
        labels = _of_present_rows(labels, counts)
    best = _nearest(table, labels, distances, n)
    found = table.take(best)
    for name, values in (("prediction", labels.astype(np.int32)), ("distance", distances)):
        found = found.append_column(unused_name(name, found.column_names), [values[best]])
    return found


def merged_exemplars(parts: Iterable[pa.Table], n: int) -> pa.Table:
    """The exemplars of a table, from those of its one or more parts. It holds two at a time."""

    def merged(some: pa.Table, more: pa.Table) -> pa.Table:
        both = pa.concat_tables([some, more])
        labels, distances = (column.to_numpy() for column in both.columns[-2:])
        return both.take(_nearest(both.select(range(both.num_columns - 2)), labels, distances, n))

    parts = iter(parts)
    first = next(parts)
    return reduce(merged, parts, merged(first, first.slice(0, 0)))


def exemplars_frame(
    table: Any, n: int, label: Callable[[Any], tuple[Ints, Floats, Ints]], names: Sequence[str]
) -> pd.DataFrame:
    """The rule for any table that Python holds. `label` measures the table, or a batch of it."""
    import pandas as pd

    table = table.to_arrow() if hasattr(type(table), "to_arrow") else table
    if not isinstance(table, pd.DataFrame) and (stream := arrow_stream(table)):
        schema, batches = stream
        nothing = exemplars_of(schema.empty_table(), np.empty(0, np.int64), np.empty(0), n)
        labelled = ((batch, *label(batch)) for batch in batches)
        parts = (
            exemplars_of(batch, labels, gaps, n, signs) for batch, labels, gaps, signs in labelled
        )
        return merged_exemplars(chain([nothing], parts), n).to_pandas()

    labels, distances, signs = label(table)
    labels = _of_present_rows(labels, signs)
    rows = np.flatnonzero(labels >= 0)
    rows = np.sort(_contenders(rows, labels, labels[rows], distances[rows], n)[0])
    frame = _frame_of(table, rows, len(labels), names)
    values = [_as_arrow(column) for _, column in frame.items()]
    keys = pa.table(values, names=list(map(str, range(len(values)))))
    best = _nearest(keys, labels[rows], distances[rows], n)
    taken, rows = list(map(str, frame.columns)), rows[best]
    added = {"prediction": labels[rows].astype(np.int32), "distance": distances[rows]}
    return frame.iloc[best].assign(**{unused_name(name, taken): v for name, v in added.items()})


def _of_present_rows(labels: Ints, counts: Ints) -> Ints:
    if (counts < 0).any():
        raise CoresetError(
            "The table holds deletes, so a row that it shows may no longer exist. Take exemplars "
            "from the table as it stands now."
        )
    return np.where(counts > 0, labels, -1)


def _frame_of(table: Any, rows: Ints, length: int, names: Sequence[str]) -> pd.DataFrame:
    """Some whole rows of a table that is not Arrow's."""
    import pandas as pd

    if hasattr(table, "tocsr"):
        return pd.DataFrame(table.tocsr()[rows].toarray(), rows, list(names))
    table = table.to_pandas() if hasattr(type(table), "to_pandas") else table
    if isinstance(table, pd.DataFrame):
        return table.iloc[rows]
    if is_dict_of_columns(table):  # by position, as it was read, whatever index its columns have
        return pd.DataFrame({name: list(column) for name, column in table.items()}).iloc[rows]
    records = [table] if labels_of(table, names) else table
    if isinstance(records, list | tuple) and records and labels_of(records[0], names):
        named = [row.asDict() if hasattr(row, "asDict") else row for row in records]
        return pd.DataFrame(named).iloc[rows]
    matrix = as_numbers(table, "The table").reshape(length, len(names))
    return pd.DataFrame(matrix[rows], rows, list(names))


def _as_arrow(column: pd.Series) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # objects of mixed or unknown types
        return pa.array(map(repr, column), pa.string())


def _without_views(table: pa.Table) -> pa.Table:
    """Arrow can neither take nor sort string views."""
    plain = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
    for place, field in enumerate(table.schema):
        if (kind := plain.get(str(field.type))) is not None:
            table = table.set_column(place, field.name, table.column(place).cast(kind))
    return table


def _nearest(table: pa.Table, labels: Ints, distances: Floats, n: int) -> Ints:
    """The rows to keep, in order. Each column in turn settles the ties that are left."""
    rows = np.flatnonzero(labels >= 0)
    rows, ranks = _contenders(rows, labels, labels[rows], distances[rows], n)
    for column in sorted(table.columns, key=lambda column: pa.types.is_nested(column.type)):
        if np.diff(ranks).all():
            break
        rows, ranks = _contenders(rows, labels, ranks, _sort_codes(column.take(rows)), n)
    return rows[np.arange(len(rows)) - labels[rows].searchsorted(labels[rows]) < n]


def _contenders(
    rows: Ints, labels: Ints, ranks: Ints, keys: Floats | Ints, n: int
) -> tuple[Ints, Ints]:
    """Sorts rows by rank and key, and keeps each cluster's first n with all that tie with them."""
    order = np.lexsort((keys, ranks))
    rows, ranks, keys, places = rows[order], ranks[order], keys[order], np.arange(len(rows))
    fresh = np.ones(len(rows), bool)
    fresh[1:] = (ranks[1:] != ranks[:-1]) | (keys[1:] != keys[:-1])
    ranks = np.maximum.accumulate(places * fresh)
    kept = ranks - labels[rows].searchsorted(labels[rows]) < n
    return rows[kept], ranks[kept]


def _sort_codes(column: pa.ChunkedArray) -> Ints:
    """Numbers that order as the values do, and are equal where they are."""
    if not pa.types.is_dictionary(column.type):
        try:
            values = pc.unique(column)
            ordered = values.take(pc.sort_indices(values))
            return pc.index_in(column, value_set=ordered).to_numpy()
        except (pa.ArrowNotImplementedError, pa.ArrowTypeError):
            pass  # Arrow cannot sort lists and the like, but any fixed order will do
    texts = np.array([repr(value) for value in column.to_pylist()], object)
    return np.unique(texts, return_inverse=True)[1]
