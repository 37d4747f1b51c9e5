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

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.features, *(name for name in (self.op, self.weight) if name is not None))
