"""Carries on how an earlier run read its rows, or says which of its flags this run goes without."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spark_coreset.cli.arguments.flags import flag_of
from spark_coreset.cli.console import note
from spark_coreset.clustering.request import Request

if TYPE_CHECKING:
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.readers.options import ReadOptions
    from spark_coreset.tables.reading import Reading


def as_before(options: ReadOptions, saved: Reading) -> ReadOptions:
    if options.missing is None and saved.missing:
        note(f"Using {saved.missing_flags}, as before. To count such rows, pass --missing none.")
    return options.or_else(saved)


def note_kept(fixed: int) -> None:
    note(f'Kept the {fixed} fixed centre(s), as before. To free them, pass --fixed "".')


def note_dropped_flags(last: Solution, now: Solution, asked: Request) -> None:
    before, after = len(last.centers), len(now.centers)
    dropped = []
    if asked.k is None and before != after:
        dropped.append(f"--k (it gave {before} clusters, not {after})")
    if asked.metric is None and last.metric != now.metric:
        dropped.append(f"--metric {last.metric}")
    capacity = {"capacity": asked.capacity or (last._request and last._request.capacity)}
    repeated = (last._request or Request()).overridden(**asked.options | capacity)
    kept = {*asked.options, "fixed"}
    dropped += [flag_of(name) for name in repeated.options if name not in kept]
    if now.fixed and asked.fixed is None:
        note_kept(now.fixed)
    if dropped:
        note(
            f"The last run had {' and '.join(dropped)}, and this one was solved without. Such "
            "flags count for one run only: repeat them, or keep them in a --config file."
        )
