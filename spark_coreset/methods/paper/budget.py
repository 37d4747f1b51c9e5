"""The sizes that the paper's methods use in place of its K, α, β, k′ and ε′.

They are part of the stored format, so the rules here must not change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from spark_coreset.methods.layout import Layout
from spark_coreset.methods.paper.integer_grid import GridSize
from spark_coreset.primitives.kset import TABLES
from spark_coreset.primitives.sparse_cells import Shape

STRATA = 32
PLAIN_ROWS = 512
#: Any larger cell that cannot be read counts as crowded, which fails a guess only if it is light.
BETA = 1
_HITTER_WORDS = 2**12  # wide rows get fewer buckets, to keep a level's within about 4 MB


@dataclass(frozen=True)
class Budget:
    points: int  # a guess that gives a larger coreset fails
    capacity: int  # K and α: the cells that one stratum of one level can return
    shape: Shape  # of each SparseCells
    top: int  # k′: the most heavy cells in a level
    buckets: int  # of each HEAVY-HITTER
    counters: int  # in each row of its count-sketch; 1/ε′²
    levels: int
    words: int  # in a key
    dim: int

    @staticmethod
    def of(layout: Layout) -> Budget:
        size = GridSize.of(layout)
        levels, words = size.depth + 1, size.words
        # Sampling error falls as 1/sqrt(points), and the solver's overfitting as k/points.
        points = max(384, math.ceil(3.6 * (1 / layout.epsilon + layout.k) / layout.epsilon))
        shape = Shape(copies=6, tags=max(6, math.isqrt(points) // 6), size=points // 9)
        buckets = max(16, min(points // 32, _HITTER_WORDS // words))
        # Heavy cells and their parents then take at most two thirds of the points.
        top = min(buckets, points // (3 * levels))
        return Budget(
            points, points // 4, shape, top, buckets, points // 2, levels, words, layout.dim
        )

    def estimated_bytes(self, rows: int, slots: int, words: int) -> int:
        """For a level whose every stratum has this many slots, of this many words in all."""
        full_strata = 2.5 + math.log2(1 + rows / self.capacity)
        counters = 5 * self.counters + 2 * self.buckets * 64 * (self.words + 1)
        level = 8 * (full_strata * words + counters) + 4 * STRATA * slots
        return int(self.levels * level + 8 * TABLES * PLAIN_ROWS * (self.dim + 2))
