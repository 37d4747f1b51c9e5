"""Lets a feed's changes be read as their sketch needs them: as numbers, or raw for `prepare`.

A feed does not know its sketch, and its text cannot tell: "007" may be a number or a level, and a
date may be wanted as the number of days that it was sent as.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from pyspark.sql import DataFrame

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.spec import SketchSpec, checked_spec
from spark_coreset.spaces.preparation import Preparation
from spark_coreset.spark.columns import names_of
from spark_coreset.tables.names import fold
from spark_coreset.tables.reading import Features, Reading

#: What each column is wanted as, by its folded name: one of these, or a prepared column's kind.
Needs = Mapping[str, str]
PLAIN, RAW = "plain", "raw"

#: The metadata of a column of doubles that may have lost something of its source's values.
ROUNDED = {"spark_coreset.rounded": True}
_READER = "_spark_coreset_reader"


def rereadable(read: Callable[[Needs], DataFrame]) -> DataFrame:
    """What `read` gives when nothing is asked of it, which `reread` can ask for again."""
    return _keeping(read, {})


def reread(
    df: DataFrame, reading: Reading, known: Sequence[str] | None, prepare: Preparation | bool
) -> DataFrame:
    """Any other frame stays as it is. `prepare` is True where the kinds are not known."""
    names: Sequence[str] = names_of(df).labels
    if not prepare:  # with it, text in a column that it has left out is no fault either
        names = reading.columns or known or names
    needs = dict.fromkeys(map(fold, names), RAW if prepare else PLAIN)
    if isinstance(prepare, Preparation):
        needs |= {fold(name): kind for name, kind in prepare.kinds.items()}
    if reading.weight:
        needs[fold(reading.weight)] = PLAIN
    if read := vars(df).get(_READER):
        # Most sketches want the doubles that are there already, which the caller may have cached.
        is_ready = not prepare and all(
            kind in ("double", "array<double>") for _, kind in df.dtypes[:-1]
        )
        return df if is_ready else _keeping(read, needs)
    for field in df.schema:
        kind = needs.get(fold(field.name))
        if kind in ("category", "time") and ROUNDED.items() <= field.metadata.items():
            raise CoresetError(
                f"Column {field.name!r} is a {kind}, but these changes hold it as a double, which "
                "may have lost its value. Pass on what changes_from_feed or changes_between gave "
                "as it is, and filter their input instead. Or make the column a string: in the "
                "feed's schema=, or in both snapshots."
            )
    return df


def reread_for(
    spec: SketchSpec, df: DataFrame, features: Features, weight: str | None
) -> DataFrame:
    known, prepare = checked_spec(spec).columns, spec.prepare or False
    return reread(df, Reading.of(features, weight=weight), known, prepare)


def _keeping(read: Callable[[Needs], DataFrame], needs: Needs) -> DataFrame:
    df = read(needs)
    vars(df)[_READER] = read
    return df
