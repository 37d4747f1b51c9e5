"""Decides once how every file is read. Both engines follow the plan, so their sketches agree."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from spark_coreset.engines.choice import Choice, choose_columns, numeric_positions
from spark_coreset.errors import CoresetError, warn
from spark_coreset.readers.arrow import from_strings
from spark_coreset.readers.cells import Record
from spark_coreset.readers.formats import open_source
from spark_coreset.readers.marks import text_columns
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.profile import Column, Kind, untyped_column
from spark_coreset.readers.source import Field, InputFile, Part, Source, untyped_field
from spark_coreset.readers.streams import plain_read_errors
from spark_coreset.tables.names import brief, collapse_labels, fold, listed
from spark_coreset.tables.numbers import is_missing


@dataclass(frozen=True)
class Reader:
    """One file, with the chosen columns found in it."""

    source: Source
    #: The columns that the file's folders give: their places in a batch, and their one value.
    constants: tuple[tuple[int, pa.Array], ...] = ()
    #: Another file's names, if this one has no header.
    borrowed_names: tuple[str, ...] = ()

    def parts(self) -> Iterator[Part]:
        with plain_read_errors(self.source.file):
            yield from self.source.parts()

    def read(self, part: Part) -> Iterator[pa.RecordBatch]:
        with plain_read_errors(self.source.file):
            for columns in self.source.read(part):
                yield self._batch(columns)

    def read_whole(self, part: Part) -> Iterator[tuple[pa.RecordBatch, pa.RecordBatch]]:
        """As `read`, and beside each batch its rows with every column, the folders' too."""
        folders = _partition(self.source)
        values = from_strings(["" if is_missing(value) else value for value in folders.values()])
        with plain_read_errors(self.source.file):
            for columns, whole in self.source.read_whole(part):
                fields = list(whole.schema)
                for at, name in enumerate(self.borrowed_names):
                    fields[at] = fields[at].with_name(name)
                arrays = [*whole.columns, *(pa.repeat(value, len(whole)) for value in values)]
                schema = pa.schema([*fields, *map(untyped_field, folders)])
                yield self._batch(columns), pa.RecordBatch.from_arrays(arrays, schema=schema)

    def _batch(self, columns: list[pa.Array]) -> pa.RecordBatch:
        rows, columns = len(columns[0]), list(columns)
        for place, value in self.constants:
            columns.insert(place, pa.repeat(value[0], rows))
        return pa.RecordBatch.from_arrays(columns, list(map(str, range(len(columns)))))


@dataclass(frozen=True)
class Plan:
    choice: Choice
    readers: Sequence[Reader]

    def parts(self) -> Iterator[tuple[Reader, Part]]:
        return ((reader, part) for reader in self.readers for part in reader.parts())

    @property
    def size(self) -> int:
        return sum(reader.source.size for reader in self.readers)


def plan_files(files: Sequence[InputFile], options: ReadOptions) -> Plan:
    """The first file with rows gives the columns and their order. The others are matched to it."""
    first, columns = _first_with_rows(files, options)
    if not columns and options.columns is None:
        raise CoresetError(f"{first.file.name} is empty: it has no rows. Check the input.")
    if not columns:
        columns = [Column(name, Kind.EMPTY) for name in collapse_labels(options.named_columns)]
    choice = choose_columns(columns, options, first.file.name)
    # The chosen names help to find the other files' headers and code pages.
    hints = dataclasses.replace(options, columns=choice.roles.features)
    names = first.names if first.has_names else ()
    readers: list[Reader] = []
    seen = {frozenset(map(fold, first.names))}
    for file in files:
        with plain_read_errors(file):
            source = first if file is first.file else open_source(file, hints)
            if not source.names:
                continue
            if (layout := frozenset(map(fold, source.names))) not in seen:
                seen.add(layout)
                if options.columns is None:
                    _warn_of_new_columns(source, first)
                if not choice.roles.op and (own := choice.guarding(source.names)).roles.op:
                    choice, readers = own, [_as_inserts(reader, own) for reader in readers]
            readers.append(reader_for(source, choice, options, names))
    if (choice.reading.op or choice.reading.weight) and options.dtype == "float64":
        _warn_of_mixed_precision([reader.source for reader in readers], hints)
    return Plan(choice, readers)


def reader_for(
    source: Source, choice: Choice, options: ReadOptions, usual_names: Sequence[str] = ()
) -> Reader:
    """A file without a header takes `usual_names`, if it has as many columns."""
    file, names = source.file, source.names
    if not source.has_names and len(usual_names) == len(names):
        names = tuple(usual_names)
        warn(
            f"{file.name} has no header, so its columns were taken to be {listed(names)}, in that "
            "order. If they are not, give it a header."
        )
    partition = _partition(source)
    guarded = choice.guarding([*names, *partition]) if choice.roles.unnamed_op else choice
    fields = guarded.fields([*names, *partition], file.name)
    own = [field for field in fields if field.position < len(names)]
    if not own:
        raise CoresetError(f"All the chosen columns are folder names. Add one from {file.name}.")
    source.prepare(own)
    values = [*[""] * len(names), *partition.values()]
    constants = [
        (place, _constant(field, values, options, file))
        for place, field in enumerate(fields)
        if field.position >= len(names)
    ]
    reader = Reader(source, tuple(constants), () if names == source.names else names)
    return (
        reader if bool(guarded.roles.op) == bool(choice.roles.op) else _as_inserts(reader, choice)
    )


def _as_inserts(reader: Reader, choice: Choice) -> Reader:
    """For a plain file among change feeds."""
    op = len(choice.roles.features), from_strings(["insert"])
    return dataclasses.replace(reader, constants=(*reader.constants, op))


def sample_with_partition(source: Source, files: Sequence[InputFile]) -> list[Column]:
    columns = source.sample()
    has_rows = any(column.values for column in columns)
    for key in _partition(source) if columns else ():
        values = [dict(file.partition).get(key) for file in files] if has_rows else []
        columns.append(untyped_column(key, list(dict.fromkeys(values))))
    return columns


def _first_with_rows(
    files: Sequence[InputFile], options: ReadOptions
) -> tuple[Source, list[Column]]:
    fallback: tuple[Source, list[Column]] | None = None
    for file in files:
        with plain_read_errors(file):
            source = open_source(file, options)
            columns = sample_with_partition(source, files)
        if any(column.values for column in columns):
            return source, columns
        if fallback is None or not fallback[1]:
            fallback = source, columns
    assert fallback is not None
    return fallback


def _partition(source: Source) -> dict[str, str]:
    """Some writers keep a partition's column within its files too."""
    own = set(map(fold, source.names))
    return {key: value for key, value in source.file.partition if fold(key) not in own}


def _constant(field: Field, values: list[str], options: ReadOptions, file: InputFile) -> pa.Array:
    return text_columns([Record(1, values)], [field], options, f"{file.name}, from row")[0]


def _warn_of_mixed_precision(sources: Sequence[Source], options: ReadOptions) -> None:
    examples = {source.has_float32: source for source in sources}
    if len(examples) < 2:
        return
    single, double = examples[True], examples[False]
    with plain_read_errors(double.file), np.errstate(over="ignore"):
        columns = open_source(double.file, options).sample()
        used = [columns[field.position] for field in double.fields]
        numbers = np.array(
            [v for column in used if column.kind is Kind.NUMBER for v in column.values]
        )
        if (numbers.astype(np.float32) != numbers).any():
            warn(
                f"{single.file.name} holds float32 values and {double.file.name} does not. A "
                "delete written as 0.1 misses an insert stored as float32: pass --dtype float32."
            )


def _warn_of_new_columns(source: Source, first: Source) -> None:
    columns, known = source.sample(), set(map(fold, first.names))
    for at in numeric_positions(columns) if source.has_names and first.has_names else ():
        if fold((column := columns[at]).name) not in known:
            warn(
                f"{source.file.name} has a numeric column {brief(column.name)} that "
                f"{first.file.name} lacks. It was left out. Pass --columns to confirm the choice."
            )
    if not (source.has_names or first.has_names):
        raise CoresetError(
            f"{source.file.name} has {len(source.names)} columns and {first.file.name} has "
            f"{len(first.names)}, with no headers to match them by. Choose with --columns."
        )
