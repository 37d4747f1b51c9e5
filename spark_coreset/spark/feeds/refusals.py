"""A feed's faults, as rows whose operation holds the reason.

The pass that sketches the rows reports them, and no setting skips them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_coreset.tables.operations import REFUSAL_PREFIX

#: Delta's name, so that every feed is read with the same `op`.
CHANGE_TYPE = "_change_type"


def refusal(*faults: tuple[Column, Column | str]) -> Column:
    """The operation that reports the first fault whose condition holds, or else null."""
    return F.concat(F.lit(REFUSAL_PREFIX), F.coalesce(*(F.when(*fault) for fault in faults)))


def holds_only_key(row: dict[str, Column], key: Sequence[str]) -> Column:
    """Whether a row is null in every feature that is not part of its key."""
    keys = {name.casefold() for name in key}
    others = [value.isNotNull() for name, value in row.items() if name.casefold() not in keys]
    return ~any_of(others) if others else F.lit(False)


def any_of(conditions: Iterable[Column]) -> Column:
    # In pairs, because Spark overflows its stack on a chain as long as a wide row.
    terms = list(conditions) or [F.lit(False)]
    while len(terms) > 1:
        terms = [reduce(or_, terms[at : at + 2]) for at in range(0, len(terms), 2)]
    return terms[0]
