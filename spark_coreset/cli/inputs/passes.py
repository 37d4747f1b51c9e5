"""--refine and --exemplars, which read the whole table again."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.arguments.flags import PassFlags
from spark_coreset.cli.console import showing
from spark_coreset.errors import BreachWarning

if TYPE_CHECKING:
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.engines.table import InputTable


@contextmanager
def before_passes(passes: PassFlags) -> Iterator[None]:
    """For the solve. If refining follows, it is what says whether the limits hold."""
    with warnings.catch_warnings():
        if passes.refine is not None:
            warnings.simplefilter("ignore", BreachWarning)
        yield


def read_again(
    table: InputTable,
    solution: Solution,
    passes: PassFlags,
    refine: Callable[[InputTable, int], Solution],
) -> tuple[Solution, dict[str, Any]]:
    """The solution after --refine, and what that and --exemplars add to the summary."""
    from spark_coreset.cli.output.records import records
    from spark_coreset.engines.labels import exemplars

    found: dict[str, Any] = {}
    if passes.refine is not None:
        with showing("Refining", table):
            solution, found["refined"] = refine(table, passes.refine), passes.refine
    if passes.exemplars:
        with showing("Finding exemplars", table):
            found["exemplars"] = records(exemplars(table, solution, passes.exemplars))
    return solution, found
