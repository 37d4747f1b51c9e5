"""The parts of the paper that `SketchSpec(method=...)` does not reach, and its primitives.

Braverman, Frahling, Lang, Sohler and Yang, "Clustering High Dimensional Dynamic Data Streams".
"""

from spark_coreset.methods.paper.parameters import Parameters
from spark_coreset.paper.coresets import heavy_cell_coreset, literal_coreset, offline_coreset
from spark_coreset.primitives.grid import NestedGrid
from spark_coreset.primitives.heavy_hitters import HeavyHitters
from spark_coreset.primitives.kset import KSet
from spark_coreset.primitives.sparse_cells import SparseCells, SparseCellsSingle

__all__ = [
    "HeavyHitters",
    "KSet",
    "NestedGrid",
    "Parameters",
    "SparseCells",
    "SparseCellsSingle",
    "heavy_cell_coreset",
    "literal_coreset",
    "offline_coreset",
]
