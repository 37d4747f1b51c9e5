"""k-median clustering of tables that keep changing, from one linear sketch."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from spark_coreset.errors import CoresetError, CoresetWarning
from spark_coreset.support.moved import MovedModules

if TYPE_CHECKING:
    from spark_coreset.clustering.budget.budget import ErrorBudget
    from spark_coreset.clustering.change.comparison import Comparison
    from spark_coreset.clustering.change.events import ClusterEvent
    from spark_coreset.clustering.coreset import Coreset
    from spark_coreset.clustering.limits import Limits
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.propose import propose_grid, propose_scale, propose_spec
    from spark_coreset.sketches.sketch import Sketch
    from spark_coreset.sketches.spec import SketchSpec
    from spark_coreset.spark.aggregate.dataframe import sketch_dataframe
    from spark_coreset.spark.feeds.changes import changes_between, changes_from_feed
    from spark_coreset.spark.files.sketch_files import sketch_files
    from spark_coreset.spark.groups.functions import sketch_by_group, solve_by_group
    from spark_coreset.spark.ml.estimator import KMedian
    from spark_coreset.spark.ml.model import KMedianModel
    from spark_coreset.store.store import SketchStore

__version__ = "0.2.0"

sys.meta_path.append(MovedModules())

# Loaded on first use, so that `--help` is instant and the core works without pyspark.
_HOMES = {
    "ClusterEvent": "clustering.change.events",
    "Comparison": "clustering.change.comparison",
    "Coreset": "clustering.coreset",
    "ErrorBudget": "clustering.budget.budget",
    "KMedian": "spark.ml.estimator",
    "KMedianModel": "spark.ml.model",
    "Sketch": "sketches.sketch",
    "SketchSpec": "sketches.spec",
    "SketchStore": "store.store",
    "Limits": "clustering.limits",
    "Solution": "clustering.solution",
    "changes_between": "spark.feeds.changes",
    "changes_from_feed": "spark.feeds.changes",
    "propose_grid": "propose",
    "propose_scale": "propose",
    "propose_spec": "propose",
    "sketch_by_group": "spark.groups.functions",
    "sketch_dataframe": "spark.aggregate.dataframe",
    "sketch_files": "spark.files.sketch_files",
    "solve_by_group": "spark.groups.functions",
}

__all__ = [
    "ClusterEvent",
    "Comparison",
    "Coreset",
    "CoresetError",
    "CoresetWarning",
    "ErrorBudget",
    "KMedian",
    "KMedianModel",
    "Limits",
    "Sketch",
    "SketchSpec",
    "SketchStore",
    "Solution",
    "changes_between",
    "changes_from_feed",
    "propose_grid",
    "propose_scale",
    "propose_spec",
    "sketch_by_group",
    "sketch_dataframe",
    "sketch_files",
    "solve_by_group",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "pyspark":
            raise
        raise ModuleNotFoundError(
            f"{name} needs pyspark, which is not installed. Install spark-coreset with its "
            "`spark` extra (spark-coreset[spark]), or run: pip install pyspark",
            name="pyspark",
        ) from None


def __dir__() -> list[str]:
    return __all__
