"""What the plan needs from a file, whatever its format."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from spark_coreset.readers.profile import Column


@dataclass(frozen=True)
class InputFile:
    path: Path
    #: As the user wrote it, for messages.
    name: str
    #: The columns that folders such as `day=7` stand for.
    partition: tuple[tuple[str, str], ...] = ()

    def note(self, message: str) -> None:
        """Says how this file was understood."""
        logging.getLogger(__name__).info("%s: %s", self.name, message, stacklevel=2)


class Field(NamedTuple):
    """A column to read. A `width` says that it holds lists of that length."""

    name: str
    position: int
    is_op: bool = False
    is_weight: bool = False
    width: int | None = None
    #: A feed's op column that nobody named. It may hold anything, and only its deletes matter.
    is_guard: bool = False
    #: A feature that is to be prepared. Its cells stay text, or keep the type that they have.
    is_raw: bool = False


class Part(NamedTuple):
    """A piece of a file that can be read alone. Its format gives `start` and `stop` their unit."""

    size: int
    start: int = 0
    stop: int | None = None
    line: int = 1


#: A batch of one array a field, and the same rows with every column that the file has.
WholeRows = tuple[list[pa.Array], pa.RecordBatch]


def untyped_field(name: str) -> pa.Field:
    """For cells that are text only because their file declares no types."""
    return pa.field(name, pa.string(), metadata={b"untyped": b""})


def is_untyped(field: pa.Field) -> bool:
    return b"untyped" in (field.metadata or {})


class Source(ABC):
    """One file. It holds no handle and no rows once prepared, so it can go to an executor."""

    file: InputFile
    names: tuple[str, ...]
    #: False if the names are made up, as for a file without a header.
    has_names = True
    fields: Sequence[Field] = ()

    @property
    def size(self) -> int:
        """In bytes."""
        return self.file.path.stat().st_size

    @property
    def has_float32(self) -> bool:
        """Whether one of the fields is stored in single precision."""
        return False

    @abstractmethod
    def sample(self) -> list[Column]:
        """What the first rows show of each column."""

    def prepare(self, fields: Sequence[Field]) -> None:
        """Fixes which columns `read` gives, and settles whatever they leave open."""
        self.fields = fields

    @abstractmethod
    def parts(self) -> Iterator[Part]: ...

    @abstractmethod
    def read(self, part: Part) -> Iterator[list[pa.Array]]:
        """Yields batches of one array a field."""

    @abstractmethod
    def read_whole(self, part: Part) -> Iterator[WholeRows]:
        """As `read`, with the rows themselves beside each batch, their cells as they were."""
