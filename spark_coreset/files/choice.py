"""Chooses the columns to cluster on, says which, and warns of those that would spoil the result."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spark_coreset import limits
from spark_coreset.batches.operations import SIGNS
from spark_coreset.batches.roles import ColumnRoles
from spark_coreset.errors import CoresetError, warn
from spark_coreset.files.names import (
    brief,
    collapse_labels,
    fold,
    list_labels,
    listed,
    positions_of,
)
from spark_coreset.files.numbers import is_number
from spark_coreset.files.options import ReadOptions
from spark_coreset.files.profile import Column, Kind
from spark_coreset.files.source import Field

#: A column drowns the rest when its spread is this many times all of theirs together.
DROWNING_RATIO = 100

_BOOKKEEPING = re.compile(
    r"unnamed: \d+(\.\d+)?|__index_level_\d+__|_commit_version|_change_ordinal"
)
_INDEX_NAME = re.compile(
    r"index|idx|level_0|row[ _.]?(names?|number|num|index|nr)?|#|x|\.\.\.1|_c0"
)
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|key|uuid|zip|zipcode|postcode|phone))$|[a-z](Id|ID)$|^id_")
_WITH_UNIT = re.compile(r"[-+<>~]?\d[\d.,]*( ?[^\d\s:/.-][^\d]{0,7}|[^\x00-\x7f]\d{3}([.,]\d+)?)")
_FEWEST_TO_JUDGE = 10


@dataclass(frozen=True)
class Choice:
    roles: ColumnRoles
    #: For each feature, the length of its lists, or None if it holds plain numbers.
    widths: tuple[int | None, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        """One name for each value of a row."""
        pairs = zip(self.roles.features, self.widths, strict=True)
        groups = ((name,) if width is None else list_labels(name, width) for name, width in pairs)
        return tuple(label for group in groups for label in group)

    def fields(self, names: Sequence[str], source: str) -> list[Field]:
        """Finds the chosen columns among one file's, in the order that a sketch takes them."""
        roles = self.roles
        positions = positions_of(roles.names, names, source)
        fields = [
            Field(name, position, width=width)
            for name, position, width in zip(roles.features, positions, self.widths, strict=False)
        ]
        if roles.op is not None:
            fields.append(Field(roles.op, positions[len(fields)], is_op=True))
        if roles.weight is not None:
            fields.append(Field(roles.weight, positions[-1], is_weight=True))
        return fields


def choose_columns(columns: Sequence[Column], options: ReadOptions, source: str) -> Choice:
    names = [column.name for column in columns]
    reserved = positions_of([name for name in (options.op, options.weight) if name], names, source)
    if options.columns is None:
        free = [column for at, column in enumerate(columns) if at not in reserved]
        features = _numeric_columns(free, columns[0], source)
        wanted = tuple(column.name for column in features)
    else:
        is_literal = set(map(fold, options.columns)) <= set(map(fold, names))
        wanted = options.columns if is_literal else collapse_labels(options.columns)
    positions = positions_of(wanted, names, source)
    position, uses = Counter([*positions, *reserved]).most_common(1)[0]
    if uses > 1:
        raise CoresetError(
            f"Column {brief(names[position])} is named {uses} times among --columns, --op-col and "
            "--weight-col. Give each column one part."
        )
    features = [columns[position] for position in positions]
    if options.check_scale:
        _warn_of_scale(features)
    if options.op is None:
        _warn_of_operations(columns, is_weighted=options.weight is not None)
    widths = tuple(
        _width(column, name, options.columns or ())
        for column, name in zip(features, wanted, strict=True)
    )
    return Choice(ColumnRoles(wanted, options.op, options.weight, options.skip_invalid), widths)


def is_feature(column: Column, first: Column) -> bool:
    """Whether a column is numeric, and neither a saved row index nor a feed's own record."""
    if column.kind is not Kind.NUMBER or _BOOKKEEPING.fullmatch(fold(column.name)):
        return False
    if column is not first:
        return True
    if not column.name:
        return False
    is_counting = _counts_up(column.values) and column.values[0] in (0, 1)
    if fold(column.name) == "x":  # R's name for a saved index, but also a real column's
        return not (is_counting and column.name == "X" and len(column.values) >= _FEWEST_TO_JUDGE)
    is_distinct = _are_whole(column.values) and len(set(column.values)) == len(column.values)
    return not (_INDEX_NAME.fullmatch(fold(column.name)) and is_distinct)


def _numeric_columns(columns: Sequence[Column], first: Column, source: str) -> list[Column]:
    numeric = [column for column in columns if is_feature(column, first)]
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
            "--columns. If the file was split wrongly, pass --delimiter."
        )
    if any(not column.name for column in chosen):
        raise CoresetError(
            f"{source} has a column of numbers with no name in the header. Name it, choose "
            "others with --columns, or pass --skip-rows if the header is another line."
        )
    taken = set(map(id, chosen))
    left_out = [c for c in columns if id(c) not in taken and (c.name or c.kind is not Kind.EMPTY)]
    others = f" Left out: {_names(left_out)}." if left_out else ""
    logging.getLogger(__name__).info("Using the numeric columns %s.%s", _names(chosen), others)
    if vectors and (rivals := [column for column in numeric if not _is_id(column)]):
        warn(f"Using the lists in {_names(vectors)}, and not {_names(rivals)}. See --columns.")
    if ids := [column for column in chosen if _is_id(column)]:
        warn(
            f"Column {_names(ids)} looks like an id, and distances between ids mean nothing. To "
            "leave it out, name the others with --columns."
        )
    for column in left_out:
        _warn_of_lost_numbers(column)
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


def _is_id(column: Column) -> bool:
    if column.kind is not Kind.NUMBER or not _are_whole(column.values):
        return False
    values = column.values
    is_rising = all(before < after for before, after in pairwise(values))
    is_dense = len(set(values)) == len(values) == max(values) - min(values) + 1
    is_serial = len(values) >= _FEWEST_TO_JUDGE and (is_rising or is_dense)
    return is_serial or bool(_ID_NAME.search(column.name))


def _are_whole(values: Sequence[float]) -> bool:
    return bool(values) and all(value.is_integer() for value in values)


def _counts_up(values: Sequence[float]) -> bool:
    return bool(values) and all(after == before + 1 for before, after in pairwise(values))


def _warn_of_lost_numbers(column: Column) -> None:
    if column.kind is Kind.EMPTY:
        warn(
            f"Column {brief(column.name)} is empty in the first rows, and was left out. If it "
            "holds numbers further down, name it in --columns."
        )
    if column.kind is not Kind.TEXT or _ID_NAME.search(column.name):
        return
    words = column.values[:200]
    numeric = [word for word in words if is_number(word) or _WITH_UNIT.fullmatch(word)]
    if 5 * len(numeric) > len(words):
        warn(
            f"Column {brief(column.name)} was left out as text, but holds values such as "
            f"{brief(numeric[0])}. To use it, name it in --columns, and remove any words or units."
        )


def _warn_of_scale(features: Sequence[Column]) -> None:
    judged = [column for column in features if column.kind is Kind.NUMBER and column.values]
    if len(judged) < 2 or len(judged[0].values) < 3:
        return
    with np.errstate(all="ignore"):
        spreads = np.array([np.abs(c.values - np.median(c.values)).mean() for c in judged])
        widest = int(spreads.argmax())
        rest = float(np.hypot.reduce(np.delete(spreads, widest)))
    if rest and spreads[widest] > DROWNING_RATIO * rest:
        warn(
            f"The scale of column {brief(judged[widest].name)} drowns the rest: in the first rows "
            f"it varies {spreads[widest] / rest:,.0f} times as much as all the others, so it alone "
            "decides the clusters. Rescale it, or leave it out with --columns."
        )


def _warn_of_operations(columns: Sequence[Column], *, is_weighted: bool) -> None:
    for column in columns:
        if column.kind is not Kind.TEXT or not column.values or is_weighted:
            continue
        if {word.strip().lower() for word in column.values} <= SIGNS.keys():
            warn(
                f"Column {brief(column.name)} seems to say insert or delete, but every row counts "
                "as an insert. To apply its deletes, name it with --op-col."
            )


def _names(columns: Sequence[Column]) -> str:
    return listed([column.name or "(no name)" for column in columns])
