"""Which columns of a table play which part."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.tables.names import Names, brief, collapse_labels, in_order_of, listed
from spark_coreset.tables.places import warn_if_swapped
from spark_coreset.tables.reading import Reading

Batches = Iterator[pa.RecordBatch]

#: The columns by which Delta's, Iceberg's and Snowflake's change feeds give themselves away.
FEED_OPS = ("_change_type", "METADATA$ACTION")
FEED_RECORDS = ("_commit_version", "_commit_timestamp")


@dataclass(frozen=True)
class ColumnRoles:
    """Batches hold these columns by position. The names serve only in messages."""

    features: tuple[str, ...]
    op: str | None = None
    weight: str | None = None
    skip_invalid: bool = False
    packed: bool = False  # whether batches hold the features, each a number, as one array column
    unnamed_op: bool = False  # whether `op` is a feed's own, and is read only to refuse its deletes
    missing: tuple[float, ...] = ()  # numbers that stand for a missing feature
    remembered: tuple[str, ...] = ()  # those of "op" and "weight" that this call did not name
    is_raw: bool = False  # whether the features may be text or times, for the rules' decoder
    left_out: tuple[int, ...] = ()  # where batches still hold columns that are features no longer

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.features, *(name for name in (self.op, self.weight) if name is not None))

    @property
    def feature_columns(self) -> tuple[str, ...]:
        """A name for each of a batch's columns that holds features."""
        return self.features[:1] if self.packed else self.features


def choose_roles(
    names: Names,
    reading: Reading,
    *,
    known: Sequence[str] | None = None,
    spare: Sequence[str] = (),
    counted: bool = True,
    is_places: bool = False,
    is_raw: bool = False,
) -> tuple[ColumnRoles, list[int]]:
    """The roles, in the table's own spelling, and the position of each of their `names`.

    Args:
        reading: Its columns are by default the `known` ones, or else all with no other part.
        known: The columns that a spec or a solution has. They decide the features' order.
        spare: Columns that play no part unless they are named, such as a group's keys.
        counted: Whether rows are added up, so that taking a delete for an insert would matter.
        is_places: Whether the features must be latitude and then longitude.
        is_raw: Whether they are to be prepared, and so need not be numbers.
    """
    reading = reading.within(names)
    features, op, weight = reading.columns, reading.op or None, reading.weight or None
    extras = [names.position(name) for name in (op, weight) if name is not None]
    unused = {at for name in spare for at in names.matches(name)}
    if features is not None or known:
        chosen = list(map(names.position, _wanted(names, features, known or ())))
    else:
        records = [*FEED_OPS, *FEED_RECORDS] if names.knows(FEED_OPS) else []
        taken = {*extras, *unused, *(at for name in records for at in names.matches(name))}
        chosen = [at for at in range(len(names.labels)) if at not in taken]
    if not chosen:
        raise CoresetError(f"No feature column is named. The columns are {listed(names.labels)}.")
    repeated, uses = Counter(chosen).most_common(1)[0]
    if uses > 1:
        name = brief(names.labels[repeated])
        raise CoresetError(f"The features name {name} {uses} times. Name each column once.")

    feeds = [at for name in FEED_OPS for at in names.matches(name)] if counted and not op else []
    unnamed = [at for at in feeds if at not in (*chosen, *extras, *unused)][:1]
    positions = [*chosen, *unnamed, *extras]
    spelled = [names.labels[at] for at in positions]
    op = spelled[len(chosen)] if unnamed or op is not None else None
    weight = None if weight is None else spelled[-1]
    features = tuple(spelled[: len(chosen)])
    if is_places:
        warn_if_swapped(features)
    roles = ColumnRoles(features, op, weight, reading.skips_rows, missing=reading.marks)
    return replace(
        roles, unnamed_op=bool(unnamed), is_raw=is_raw, remembered=reading.optional
    ), positions


def _wanted(names: Names, features: Sequence[str] | None, known: Sequence[str]) -> Sequence[str]:
    wanted = known if features is None else features
    if not all(name in names for name in wanted):
        return collapse_labels(wanted)  # `vector[0]` and so on stand for the list column `vector`
    given = Names(names.labels[names.position(name)] for name in wanted)
    # A spec's names may label a list's items, so only an overlap shows a mistake.
    overlaps = len(known) == len(set(given.labels)) and any(name in given for name in known)
    if overlaps and given.order_of(known) is None:
        raise CoresetError(
            f"The features are {list(wanted)}, but the sketch holds the columns {list(known)}. "
            "Rename them to match."
        )
    return in_order_of(known, given.labels)
