"""Carries a store's clusters over to a new spec, in whose units the old centres mean nothing."""

from __future__ import annotations

from typing import Any

from spark_coreset.clustering.change.following import repeated
from spark_coreset.clustering.matching import renumbered
from spark_coreset.clustering.request import Request
from spark_coreset.clustering.solution import Solution, space_for
from spark_coreset.errors import CoresetError, warn
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.store.centers import Solved
from spark_coreset.support.arrays import Floats


def solved_anew(solved: Solved, sketch: Sketch) -> Solved | None:
    """Clusters of a sketch under a new spec, which keep the numbers of those under the old one."""
    old = solved.solution or Solution(solved.centers, 0, solved.centers[:, 0])
    request, coreset = old._request or Request(len(old.centers)), sketch.coreset()

    def as_table(rows: Floats, _: str = "") -> Any:
        return space_for(old).frame(rows, old.columns) if old.columns and coreset.columns else rows

    try:
        start = coreset._centers(as_table(old.centers))
        k = min(len(start), sketch.spec.k)
        changes = {"k": k, "max_k": None, "initial_centers": start}
        found = repeated(
            coreset._solved, request.with_tables(as_table), "the store's centres", **changes
        )
        solution = renumbered(found, start)[0]
    except CoresetError as error:
        warn(f"The last clusters do not suit the new spec, so they are numbered afresh. {error}")
        return None
    return Solved(solution.centers, solution)
