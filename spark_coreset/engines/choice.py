"""Chooses the columns to cluster on, and says which."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from spark_coreset.engines.cautions import (
    FEWEST_TO_JUDGE,
    are_whole,
    is_id,
    likely_operations,
    warn_of_ids,
    warn_of_lost_numbers,
    warn_of_operations,
    warn_of_placeholders,
    warn_of_scale,
)
from spark_coreset.errors import CoresetError, warn
from spark_coreset.readers.options import ReadOptions
from spark_coreset.readers.profile import Column, Kind
from spark_coreset.readers.source import Field
from spark_coreset.support import limits
from spark_coreset.tables.checker import with_float32
from spark_coreset.tables.names import (
    Names,
    brief,
    collapse_labels,
    fold,
    listed,
    value_labels,
)
from spark_coreset.tables.places import place_columns
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.roles import FEED_OPS, FEED_RECORDS, ColumnRoles, choose_roles

_BOOKKEEPING = re.compile(
    r"unnamed: \d+(\.\d+)?|__index_level_\d+__|_commit_version|_change_ordinal"
)
_INDEX_NAME = re.compile(r"index|idx|level_0|row[ _.]?(names?|number|num|index|nr)?|#|\.\.\.1|_c0")


@dataclass(frozen=True)
class Choice:
    roles: ColumnRoles
    reading: Reading
    #: For each feature, the length of its lists, or None if it holds plain numbers.
    widths: tuple[int | None, ...]
    #: Columns whose deletes are refused if no op is named, as those of a feed's own column are.
    likely_ops: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        """One name for each value of a row."""
        return value_labels(self.roles.features, self.widths)

    def keeping(self, names: Sequence[str]) -> Choice:
        """With only these of its raw features, for batches that still hold them all."""
        left_out = tuple(at for at, name in enumerate(self.roles.features) if name not in names)
        roles = replace(self.roles, features=tuple(names), left_out=left_out)
        return replace(self, roles=roles, widths=(None,) * len(names))

    def guarding(self, names: Sequence[str]) -> Choice:
        """With no op named, for a file that may be a change feed though others are not."""
        roles, labels = self.roles, Names(names)
        is_match = all(name in labels for name in roles.features)
        own = choose_roles(labels, Reading(columns=roles.features))[0].op if is_match else None
        taken = Names([*roles.features, *filter(None, [roles.weight])])
        found = (
            name for name in (own, *self.likely_ops) if name and len(labels.matches(name)) == 1
        )
        op = next((labels.labels[labels.position(n)] for n in found if n not in taken), None)
        return replace(self, roles=replace(roles, op=op, unnamed_op=op is not None))

    def fields(self, names: Sequence[str], source: str) -> list[Field]:
        """Finds the chosen columns among one file's, in the order that a sketch takes them."""
        roles = self.roles
        positions = list(map(Names(names, source).position, roles.names))
        fields = [
            Field(name, position, width=width, is_raw=roles.is_raw)
            for name, position, width in zip(roles.features, positions, self.widths, strict=False)
        ]
        if roles.op is not None:
            at = positions[len(fields)]
            fields.append(Field(roles.op, at, is_op=True, is_guard=roles.unnamed_op))
        if roles.weight is not None:
            fields.append(Field(roles.weight, positions[-1], is_weight=True))
        return fields


def choose_columns(columns: Sequence[Column], options: ReadOptions, source: str) -> Choice:
    names = Names((column.name for column in columns), source)
    remembered, options = options.op, options.within(names)
    reserved = [names.position(name) for name in (options.op, options.weight) if name]
    if options.is_places:
        options = replace(options, columns=place_columns(names.labels, options.columns, source))
    if options.columns is None and options.is_raw:
        wanted = _raw_by_default(columns, reserved, source)
    elif options.columns is None:
        free = [column for at, column in enumerate(columns) if at not in reserved]
        numeric = [columns[at] for at in numeric_positions(columns) if at not in reserved]
        features = _by_default(free, numeric, source)
        wanted = tuple(column.name for column in features)
    else:
        wanted = options.columns
        wanted = wanted if all(name in names for name in wanted) else collapse_labels(wanted)
    others = [column.name for column in columns if column.kind not in (Kind.TEXT, Kind.EMPTY)]
    roles, positions = choose_roles(
        names, replace(options, columns=wanted), spare=others, is_raw=options.is_raw
    )
    position, uses = Counter(positions).most_common(1)[0]
    if uses > 1:
        raise CoresetError(
            f"Column {brief(names.labels[position])} is named {uses} times among --columns, "
            "--op-col and --weight-col. Give each column one part."
        )
    features = [columns[position] for position in positions[: len(wanted)]]
    present = [_without(column, with_float32(options.marks)) for column in features]
    if options.check_placeholders:
        warn_of_placeholders(present)
    if options.check_scale and not options.is_raw:
        warn_of_scale(present)
    widths = tuple(
        None if options.is_raw else _width(column, name, options.columns or ())
        for column, name in zip(features, wanted, strict=True)
    )
    choice = Choice(replace(roles, features=wanted), replace(options, columns=wanted), widths)
    if roles.op is None and options.guards_ops and options.op != "":
        likely = (*filter(None, [remembered]), *likely_operations(columns))
        choice = replace(choice, likely_ops=likely).guarding(names.labels)
    if choice.roles.op is None:
        warn_of_operations(columns, is_weighted=bool(options.weight))
    return choice


def _raw_by_default(
    columns: Sequence[Column], reserved: Sequence[int], source: str
) -> tuple[str, ...]:
    """All that have a name and hold values, but for a saved index, and a change feed's own."""
    numeric, ops = numeric_positions(columns), {*map(fold, (*FEED_OPS, *FEED_RECORDS))}
    chosen = tuple(
        column.name
        for at, column in enumerate(columns)
        if column.name and at not in reserved and fold(column.name) not in ops
        if column.kind not in (Kind.INDEX, Kind.VECTOR, Kind.NUMBER) or at in numeric
    )
    if not chosen:
        raise CoresetError(f"{source} has no column to prepare, among {_names(columns)}.")
    return chosen


def _without(column: Column, missing: Sequence[float]) -> Column:
    return replace(column, values=[value for value in column.values if value not in missing])


def numeric_positions(columns: Sequence[Column]) -> list[int]:
    """The numeric columns, but for a saved row index and a change feed's own record."""
    index = max(sum(1 for _ in takewhile(lambda column: not column.name, columns)), 1)
    return [
        at
        for at, column in enumerate(columns)
        if column.kind is Kind.NUMBER
        and not _BOOKKEEPING.fullmatch(fold(column.name))
        and not (at < index and _is_index(column, is_first=at == 0))
    ]


def _is_index(column: Column, *, is_first: bool) -> bool:
    values = column.values
    if not column.name:
        return is_first or are_whole(values)
    if column.name == "X":  # R's name for a saved index, but also a real column's
        return len(values) >= FEWEST_TO_JUDGE and values == list(range(1, len(values) + 1))
    is_distinct = are_whole(values) and len(set(values)) == len(values)
    return is_distinct and bool(_INDEX_NAME.fullmatch(fold(column.name)))


def _by_default(columns: Sequence[Column], numeric: list[Column], source: str) -> list[Column]:
    vectors = [c for c in columns if c.kind is Kind.VECTOR and len(set(c.values)) == 1]
    if not numeric and not vectors:
        vectors = [column for column in columns if column.kind is Kind.VECTOR]
    if len(vectors) > 1:
        raise CoresetError(
            f"{source} has several columns of lists: {_names(vectors)}. Choose with --columns."
        )
    chosen = vectors or numeric
    if not chosen:
        is_empty = not any(column.values or column.kind is Kind.OTHER for column in columns)
        if is_empty:
            raise CoresetError(f"{source} is empty: it has no rows of values. Check the input.")
        raise CoresetError(
            f"{source} has no numeric column, among {_names(columns)}. Name those to use with "
            "--columns, or pass --prepare auto for text and dates. If the file was split wrongly, "
            "pass --delimiter."
        )
    if any(not column.name for column in chosen):
        raise CoresetError(
            f"{source} has a column of numbers with no name in the header. Name it, choose "
            "others with --columns, or pass --skip-rows if the header is another line."
        )
    taken = set(map(id, chosen))
    left_out = [c for c in columns if id(c) not in taken and (c.name or c.kind is not Kind.EMPTY)]
    others = f" Left out: {_names(left_out)}." if left_out else ""
    if any(column.kind in (Kind.TEXT, Kind.OTHER) for column in left_out) and not vectors:
        others += " To use categories and dates too, pass --prepare auto."
    logging.getLogger(__name__).info("Using the numeric columns %s.%s", _names(chosen), others)
    if vectors and (rivals := [column for column in numeric if not is_id(column)]):
        warn(f"Using the lists in {_names(vectors)}, and not {_names(rivals)}. See --columns.")
    warn_of_ids(chosen)
    for column in left_out:
        warn_of_lost_numbers(column)
    return chosen


def _width(column: Column, name: str, labels: Sequence[str]) -> int | None:
    """An empty batch shows no lists, but a stored sketch's labels do."""
    labelled = sum(label.startswith(f"{name}[") for label in labels) if name not in labels else 0
    if column.kind is not Kind.VECTOR:
        return labelled or None
    if width := column.width or labelled:
        return width
    raise CoresetError(
        f"The first lists in column {brief(name)} are null, empty, or longer than the limit of "
        f"{limits.MAX_COLUMNS:,}. Filter out such rows."
    )


def _names(columns: Sequence[Column]) -> str:
    return listed([column.name or "(no name)" for column in columns])
