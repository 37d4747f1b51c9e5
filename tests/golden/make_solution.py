"""Writes the golden solution. Run it only for a new format, and never over an older file."""

from pathlib import Path

import numpy as np

from spark_coreset import Solution
from spark_coreset.clustering.solution_file import FORMAT

SOLUTION = Solution(
    np.array([[0.1, -2e-300], [1e15 + 0.5, 7.0]]),
    12.25,
    np.array([3.5, 1.0]),
    "manhattan",
    ("größe", "</script>"),
    scale=(2.0, 0.3),
    outlier_radius=9.5,
    sites=np.array([4, 0]),
    iterations=3,
)

if __name__ == "__main__":
    SOLUTION.save(Path(__file__).parent / f"solution-{FORMAT}.json")
