"""Reads NumPy's `.npy` files in pieces. It never unpickles."""

from __future__ import annotations

import math
import tokenize
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy_format

from spark_coreset.errors import CoresetError
from spark_coreset.readers.arrow import from_numpy
from spark_coreset.readers.profile import Column, Kind, sample_rows
from spark_coreset.readers.source import Field, InputFile, Part, Source, WholeRows
from spark_coreset.readers.streams import open_bytes
from spark_coreset.support import limits
from spark_coreset.tables.names import brief, made_up_names

_BATCH_BYTES, _PART_BYTES = 2**22, 2**25


class NpySource(Source):
    """A matrix, a single column, or a structured array, whose fields name the columns."""

    def __init__(self, file: InputFile, *, is_compressed: bool) -> None:
        self.file, self._is_compressed = file, is_compressed
        shape, is_fortran, self._dtype, self._offset = _read_header(file)
        if self._dtype.hasobject or not self._dtype.itemsize:
            raise CoresetError(
                f"{file.name} holds Python objects, which are never loaded. Save it with "
                "array.astype(float)."
            )
        width = math.prod(shape[1:])
        if not 1 <= len(shape) <= (1 if self._dtype.names else 2) or min(shape[0], width - 1) < 0:
            raise CoresetError(f"{file.name} has shape {shape}. Reshape it to (rows, columns).")
        if width > limits.MAX_COLUMNS:
            raise CoresetError(
                f"{file.name} has {width:,} columns, above the limit of {limits.MAX_COLUMNS:,}. "
                "If its rows are its columns, transpose it."
            )
        self._rows, self._width, self._by_column = shape[0], width, is_fortran and width > 1
        self._row_bytes = width * self._dtype.itemsize
        self.has_names = bool(self._dtype.names)
        self.names = self._dtype.names or made_up_names(width)
        if not is_compressed:
            self._check_length(self.size - self._offset, self._rows * self._row_bytes)

    @property
    def has_float32(self) -> bool:
        return any(self._type_of(field) == np.float32 for field in self.fields)

    def sample(self) -> list[Column]:
        rows = min(sample_rows(len(self.names)), self._rows)
        arrays = next(self._columns(0, rows, rows), [np.empty(0)] * len(self.names))
        return [_profile(name, array) for name, array in zip(self.names, arrays, strict=True)]

    def prepare(self, fields: Sequence[Field]) -> None:
        super().prepare(fields)
        for field in fields:
            kind = self._type_of(field)
            if kind.kind not in ("SU" if field.is_op else "fiub"):
                need = "text" if field.is_op else "numeric"
                raise CoresetError(
                    f"{self.file.name}: column {brief(field.name)} holds {kind}, which is not "
                    f"{need}. Convert it, or choose other columns."
                )

    def parts(self) -> Iterator[Part]:
        step = max(self._rows if self._is_compressed else _PART_BYTES // self._row_bytes, 1)
        for start in range(0, self._rows, step):
            stop = min(start + step, self._rows)
            yield Part(self.size * (stop - start) // self._rows, start, stop)

    def read(self, part: Part) -> Iterator[list[pa.Array]]:
        return map(self._chosen, self._batches(part))

    def read_whole(self, part: Part) -> Iterator[WholeRows]:
        for columns in self._batches(part):
            arrays = list(map(_as_arrow, columns))
            yield self._chosen(columns), pa.RecordBatch.from_arrays(arrays, list(self.names))

    def _batches(self, part: Part) -> Iterator[list[np.ndarray]]:
        return self._columns(part.start, part.stop or 0, max(_BATCH_BYTES // self._row_bytes, 1))

    def _chosen(self, columns: list[np.ndarray]) -> list[pa.Array]:
        return [
            pa.array(columns[at].astype(str).tolist()) if is_op else from_numpy(columns[at])
            for _, at, is_op, *_ in self.fields
        ]

    def _type_of(self, field: Field) -> np.dtype:
        return self._dtype[field.position] if self.has_names else self._dtype

    def _columns(self, start: int, stop: int, step: int) -> Iterator[list[np.ndarray]]:
        with open_bytes(self.file) as stream:

            def items(first: int, count: int) -> np.ndarray:
                size = self._dtype.itemsize
                stream.seek(self._offset + first * size)
                data = stream.read(count * size)
                self._check_length(len(data), count * size)
                return np.frombuffer(data, self._dtype)

            for first in range(start, stop, max(step, 1)):
                rows, width = min(step, stop - first), self._width
                if self._by_column:
                    yield [items(column * self._rows + first, rows) for column in range(width)]
                elif self.has_names:
                    records = items(first, rows)
                    yield [records[name] for name in self.names]
                else:
                    yield list(items(first * width, rows * width).reshape(rows, width).T)

    def _check_length(self, found: int, expected: int) -> None:
        if found != expected:
            problem = "is cut short" if found < expected else "holds more than one array"
            raise CoresetError(f"{self.file.name} {problem}. Save the table again, as one array.")


def _read_header(file: InputFile) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    with open_bytes(file) as stream:
        try:
            is_first_version = npy_format.read_magic(stream) == (1, 0)
            if is_first_version:
                return (*npy_format.read_array_header_1_0(stream), stream.tell())
            return (*npy_format.read_array_header_2_0(stream), stream.tell())
        except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
            raise CoresetError(f"{file.name} has a damaged .npy header. Save it again.") from None


def _as_arrow(column: np.ndarray) -> pa.Array:
    try:
        native = column.astype(column.dtype.newbyteorder("="))
        return pa.array(native if native.ndim == 1 else native.tolist())
    except pa.ArrowException:  # such as complex numbers
        return pa.array(map(str, column))


def _profile(name: str, array: np.ndarray) -> Column:
    if array.ndim == 1 and array.dtype.kind in "fiu":
        values = array[np.isfinite(array)].astype(np.float64).tolist()
        return Column(name, Kind.NUMBER, values)
    if array.dtype.kind == "U":
        return Column(name, Kind.TEXT, [str(word) for word in array])
    return Column(name, Kind.OTHER)
