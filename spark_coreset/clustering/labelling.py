"""Labels an Arrow batch row for row, invalid rows included, on any engine."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from spark_coreset.clustering.solution import Solution, labelled
from spark_coreset.support.arrays import Floats, Ints
from spark_coreset.tables.checker import RowChecker


def labelled_batch(
    solution: Solution, checker: RowChecker, columns: Sequence[pa.Array]
) -> tuple[np.ndarray, Floats, Ints]:
    """Each row's label, distance and sign. A row that is left out has the sign 0."""
    length, start = len(columns[0]), 0
    labels, distances = np.full(length, -1, np.int32), np.zeros(length)
    signs = np.zeros(length, np.int64)
    for block in checker.check(columns):
        rows = start + np.flatnonzero(block.kept)
        distances[rows], labels[rows] = labelled(solution, block.rows)
        signs[rows], start = np.sign(block.counts), start + len(block.kept)
    checker.tally.raise_if_failed()
    return labels, distances, signs
