"""What a store can tell a command of the runs before it."""

from __future__ import annotations

from collections.abc import Sequence

from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import warn
from spark_coreset.store import centers
from spark_coreset.store.records import DamageError, seal, unseal
from spark_coreset.store.store import SketchStore
from spark_coreset.support.limits import MAX_SPEC_BYTES

#: Outside the versions, because older releases refuse a manifest with a field that they lack.
_MISSING = "missing"


def last_solution(store: SketchStore) -> Solution | None:
    """Unlike `store.solution`, it never solves."""
    solved = store._read(None, lambda head: centers.latest(store._log, head))
    return solved.solution if solved else None


def save_missing(store: SketchStore, values: Sequence[float]) -> None:
    with store._log.plain_errors():
        store._log.folder.write(_MISSING, seal(list(values)))


def missing_of(store: SketchStore) -> tuple[float, ...]:
    """The numbers that `update` was last told mark a missing value."""
    folder = store._log.folder
    with store._log.plain_errors():
        try:
            return unseal(folder.read(_MISSING, MAX_SPEC_BYTES), tuple[float, ...], _MISSING)
        except FileNotFoundError:
            return ()
        except DamageError as damage:
            warn(
                f"In the store at {folder.location}, the file {damage}, so --missing is forgotten. "
                "Give it to the next update, or delete that file."
            )
            return ()
