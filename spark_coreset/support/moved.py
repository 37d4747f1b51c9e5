"""A pickle names each class by its module. This finds the modules that have moved since."""

from __future__ import annotations

from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Where version 0.1 had the modules that its pickles name, and where they are now.
_MOVED = {
    f"spark_coreset.{old}": f"spark_coreset.{new}"
    for old, new in {
        "spec": "sketches.spec",
        "sketch": "sketches.sketch",
        "methods.parameters": "methods.paper.parameters",
        "pipeline": "store",
        "pipeline.batch": "store.batch",
        "pipeline.streaming": "store.streaming",
        "pipeline.folders": "store.folders",
        "pipeline.log": "store.log",
        "pipeline.results": "store.results",
        "pipeline.store": "store.store",
        "pipeline.writer": "store.writer",
        "spark.estimator": "spark.ml.estimator",
        "spark.model": "spark.ml.model",
        "spark.params": "spark.ml.params",
        "spark.summary": "spark.ml.summary",
    }.items()
}


class MovedModules:
    """A finder for `sys.meta_path`. An old path gives a stand-in with the new module's names."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self  # importlib's abstract classes are slow to import
        return ModuleSpec(name, loader, is_package=True) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves that to importlib."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(getattr, import_module(_MOVED[module.__name__]))
