"""Carries a flag on from an earlier run, or says that this run goes without it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from spark_coreset.cli.arguments.flags import Clusters, ResultFlags, TableFlags
from spark_coreset.cli.console import note
from spark_coreset.errors import warn

if TYPE_CHECKING:
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.readers.options import ReadOptions
    from spark_coreset.store.store import SketchStore


def given_missing(flags: TableFlags) -> list[float]:
    """The numbers of --missing. Words, NaN and infinity are invalid with or without it."""
    from spark_coreset.readers.missing import missing_numbers

    numbers = (missing_numbers([value], flags.decimal)[:1] for value in flags.missing or ())
    return [number for found in numbers for number in found if math.isfinite(number)]


def with_missing(options: ReadOptions, values: Sequence[float]) -> ReadOptions:
    from spark_coreset.readers.missing import missing_numbers

    note(f"Using {_spelled(values)}, as the fit did. To label such rows, pass --missing none.")
    return replace(options, missing=missing_numbers(list(map(repr, values))), skip_invalid=True)


def record_missing(store: SketchStore, flags: TableFlags) -> Sequence[float]:
    """Keeps this run's --missing for `predict`, and returns what the store then has."""
    from spark_coreset.store.last_run import missing_of, save_missing

    if flags.missing:
        save_missing(store, given_missing(flags))
    values = missing_of(store)
    if values and not flags.missing:
        warn(
            f"An earlier update was given {_spelled(values)} and this one was not, so it takes "
            "such values as real. Give it with every batch, or --missing none to end it."
        )
    return values


def note_dropped_flags(last: Solution, now: Solution, k: Clusters, flags: ResultFlags) -> None:
    """A store keeps the last answer, but not the share, the file or the "auto" behind it."""
    before, after = len(last.centers), len(now.centers)
    is_on_rows = now.medoids or now.sites is not None
    dropped = {
        f"--k (it gave {before} clusters, not {after})": k is None and before != after,
        f"--metric {last.metric}": flags.metric is None and last.metric != now.metric,
        "--medoids": last.medoids and not is_on_rows,
        "--candidates": last.sites is not None and not is_on_rows,
        "--outliers": last.outlier_radius is not None and now.outlier_radius is None,
    }
    if names := [name for name in dropped if dropped[name]]:
        note(
            f"The last run had {' and '.join(names)}, and this one was solved without. Such flags "
            "count for one run only: repeat them, or keep them in a --config file."
        )


def _spelled(values: Sequence[float]) -> str:
    return " ".join(f"--missing {value!r}".removesuffix(".0") for value in values)
