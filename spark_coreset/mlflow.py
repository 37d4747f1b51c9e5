"""Logs centres to MLflow as a model that scores with no Spark, and holds no pickle."""

from __future__ import annotations

import inspect
import tempfile
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Ints
from spark_coreset.tables.names import Names, collapse_labels, list_labels

try:
    from mlflow import pyfunc
except ModuleNotFoundError as error:
    if error.name != "mlflow":
        raise
    raise ModuleNotFoundError(
        "spark_coreset.mlflow needs MLflow, which is not installed. Install spark-coreset with its "
        "`mlflow` extra (spark-coreset[mlflow]), or run: pip install mlflow-skinny",
        name="mlflow",
    ) from None

__all__ = ["load_model", "log_model"]


def log_model(model: Any, name: str = "model", **options: Any) -> Any:
    """Logs a model's centres to the active run, for `mlflow.pyfunc.load_model` to score with.

    The sketch, which holds rows of the table, is left out.

    Args:
        model: A `KMedianModel`, a fitted scikit-learn `KMedian` or a `Solution`.
        name: The model's name within the run.
        options: For `mlflow.pyfunc.log_model`, such as `signature` or `registered_model_name`.
            `pip_requirements` is by default this version of spark-coreset.

    Returns:
        MLflow's `ModelInfo`, which has the `model_uri`.

    Raises:
        CoresetError: If `model` is none of those.
    """
    solution = _solution_of(model)
    if not options.keys() & {"conda_env", "extra_pip_requirements"}:
        options.setdefault("pip_requirements", [f"spark-coreset=={version('spark-coreset')}"])
    is_new = "name" in inspect.signature(pyfunc.log_model).parameters  # since MLflow 3
    options["name" if is_new else "artifact_path"] = name
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "solution.json")
        solution.save(path)
        return pyfunc.log_model(loader_module=__name__, data_path=str(path), **options)


def load_model(model_uri: str) -> Solution:
    """Reads back what `log_model` logged.

    Args:
        model_uri: Such as `ModelInfo.model_uri`, or "models:/NAME/VERSION".

    Returns:
        The solution, which also has `distances`, `exemplars` and `refine`.

    Raises:
        CoresetError: If the model is of another kind, or damaged.
    """
    from mlflow.artifacts import download_artifacts
    from mlflow.models import Model

    with tempfile.TemporaryDirectory() as scratch:
        folder = download_artifacts(model_uri, dst_path=scratch)
        flavor = Model.load(folder).flavors.get(pyfunc.FLAVOR_NAME, {})
        if flavor.get("loader_module") != __name__:
            raise CoresetError(
                f"{model_uri} was not logged by {__name__}.log_model. Load it with its own flavour."
            )
        return Solution.load(Path(folder, flavor["data"]))


def _solution_of(model: Any) -> Solution:
    solution = getattr(model, "solution", None) or getattr(model, "solution_", model)
    if not isinstance(solution, Solution):
        raise CoresetError(
            f"model is a {type(model).__name__}. Pass a KMedianModel or a Solution, or a fitted "
            "scikit-learn KMedian. For a pipeline, use MLflow's spark or sklearn flavour."
        )
    if solution.columns is None and hasattr(model, "getFeaturesCol"):
        # Only the model's params know which column of a table holds the vectors.
        name, *others = model.getInputCols() or [model.getFeaturesCol()]
        if not others:
            return replace(solution, columns=list_labels(name, solution.centers.shape[1]))
    return solution


@dataclass(frozen=True)
class _Scorer:
    solution: Solution

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Ints:
        """A frame that lacks the vector's column is read by position, as the vector's items."""
        known = self.solution.columns or ()
        is_vector = len(collapse_labels(known)) < len(known)
        if is_vector and not Names(getattr(model_input, "columns", ())).knows(known):
            return replace(self.solution, columns=None).predict(model_input)
        return self.solution.predict(model_input)


def _load_pyfunc(path: str) -> _Scorer:
    """MLflow calls this by name."""
    return _Scorer(Solution.load(path))
