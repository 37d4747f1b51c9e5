"""What a saved model holds besides its params: some facts, and bytes that end with any sketch.

format 1   the bytes start with the centres, as little-endian float64
format 2   the bytes start with the solution, as `Solution.save` writes it. So does format 3.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spark_coreset.clustering.names import default_names
from spark_coreset.clustering.solution import (
    Solution,
    is_constrained,
    solution_from_bytes,
    solution_to_bytes,
    space_for,
)
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import format_of
from spark_coreset.spark.ml.summary import KMedianSummary

_FLOAT = np.dtype("<f8")
_SUMMARY = ("k", "trainingCost", "clusterSizes", "numRows", "skippedRows", "coresetSize")


class ModelData(NamedTuple):
    solution: Solution
    summary: KMedianSummary
    sketch: Sketch | None

    def oldest_format(self) -> int:
        solution = self.solution
        extras = solution.scale, solution.outlier_radius, solution.sites, solution._reading
        is_plain = space_for(solution).is_flat and all(extra is None for extra in extras)
        if solution.prepare or is_constrained(solution):
            return 3
        if solution.medoids or not is_plain or solution.names != default_names(len(solution.sizes)):
            return 2
        return 1 if self.sketch is None else format_of(self.sketch.spec)

    def stored(self, version: int) -> tuple[dict[str, Any], bytes]:
        solution = self.solution
        facts: dict[str, Any] = {
            "summary": {name: getattr(self.summary, name) for name in _SUMMARY}
        }
        if version == 1:
            head = solution.centers.astype(_FLOAT).tobytes()
            dim = solution.centers.shape[1]
            facts.update(dim=dim, columns=solution.columns, metric=solution.metric)
        else:
            head = solution_to_bytes(solution)
            facts.update(solutionBytes=len(head))
        return facts, head + (b"" if self.sketch is None else self.sketch.to_bytes())

    @classmethod
    def restored(cls, facts: dict[str, Any], data: bytes) -> ModelData:
        summary = KMedianSummary(**facts["summary"])
        if length := facts.get("solutionBytes"):
            solution = solution_from_bytes(data[:length], "The model")
        else:
            centers = np.frombuffer(data, _FLOAT, summary.k * facts["dim"])
            length = centers.nbytes
            solution = Solution(
                centers.astype(np.float64).reshape(summary.k, -1),
                summary.trainingCost,
                np.array(summary.clusterSizes, np.float64),
                facts["metric"],
                facts["columns"] and tuple(facts["columns"]),
            )
        rest = memoryview(data)[length:]
        return cls(solution, summary, Sketch.from_bytes(rest) if rest else None)
