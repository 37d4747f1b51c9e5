"""Which columns of a table play which part."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa

Batches = Iterator[pa.RecordBatch]

#: A change feed marks a row that it cannot convert with this, and the reason, as its operation.
REFUSAL_PREFIX = "refused: "


@dataclass(frozen=True)
class ColumnRoles:
    """Batches hold these columns by position. The names serve only in messages."""

    features: tuple[str, ...]
    op: str | None = None
    weight: str | None = None
    skip_invalid: bool = False
    packed: bool = False  # whether batches hold the features, each a number, as one array column

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.features, *(name for name in (self.op, self.weight) if name is not None))

    @property
    def feature_columns(self) -> tuple[str, ...]:
        """A name for each of a batch's columns that holds features."""
        return self.features[:1] if self.packed else self.features
