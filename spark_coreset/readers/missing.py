"""Numbers that stand for a missing value, such as -9999."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from spark_coreset.readers.arrow import from_lists, from_numpy
from spark_coreset.readers.numbers import parse_either
from spark_coreset.readers.source import Field
from spark_coreset.tables.features import feature_matrix, feature_widths


def missing_numbers(values: Sequence[str], decimal: str | None = None) -> tuple[float, ...]:
    """The numbers among `values`, each also as a float32 column would hold it."""
    numbers = [number for value in values if (number := parse_either(value, decimal)) is not None]
    with np.errstate(over="ignore"):
        return (*numbers, *np.array(numbers, np.float32).tolist())


def without_missing(
    columns: Sequence[pa.Array], fields: Sequence[Field], missing: Sequence[float]
) -> list[pa.Array]:
    """The columns, with NaN wherever a feature holds one of `missing`."""
    columns = list(columns)
    for at, field in enumerate(fields if missing else ()):
        if field.is_op or field.is_weight or not len(column := columns[at]):
            continue
        if width := feature_widths([column], [field.name])[0]:
            values = feature_matrix([column], [field.name], [width])
            if (gaps := np.isin(values, missing)).any():
                values, lengths = np.where(gaps, np.nan, values), [width] * len(column)
                columns[at] = from_lists(values, lengths) if field.width else from_numpy(values)
    return columns
