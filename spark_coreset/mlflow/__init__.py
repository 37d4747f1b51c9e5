"""Logs centres to MLflow as a model that scores with no Spark, and holds no pickle."""

from __future__ import annotations

import inspect
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import CoresetError
from spark_coreset.tables.names import list_labels

try:
    from mlflow import pyfunc
    from mlflow.models import Model
except ModuleNotFoundError as error:
    if error.name != "mlflow":
        raise
    raise ModuleNotFoundError(
        "spark_coreset.mlflow needs MLflow, which is not installed. Install spark-coreset with its "
        "`mlflow` extra (spark-coreset[mlflow]), or run: pip install mlflow-skinny",
        name="mlflow",
    ) from None

from spark_coreset.mlflow import shipping
from spark_coreset.mlflow.scoring import Scorer as _Scorer  # the name in a release's pickles
from spark_coreset.mlflow.signature import signature_of

__all__ = ["load_model", "log_model"]


def log_model(model: Any, name: str = "model", **options: Any) -> Any:
    """Logs a model's centres to the active run, for `mlflow.pyfunc.load_model` to score with.

    The sketch, which holds rows of the table, is left out. If this package was not installed, as
    under `--py-files`, the model carries a copy of it.

    Args:
        model: A `KMedianModel`, a fitted scikit-learn `KMedian` or a `Solution`.
        name: The model's name within the run.
        options: For `mlflow.pyfunc.log_model`, such as `registered_model_name`. By default the
            `signature` names the model's columns, and `pip_requirements` is this version of
            spark-coreset, or else the libraries that its copy needs.

    Returns:
        MLflow's `ModelInfo`, which has the `model_uri`.

    Raises:
        CoresetError: If `model` is none of those.
    """
    solution = _solution_of(model)
    if not options.keys() & {"conda_env", "extra_pip_requirements"}:
        options.setdefault("pip_requirements", shipping.requirements())
    known = inspect.signature(pyfunc.log_model).parameters
    # MLflow 3 calls it "name".
    options |= {"name": name, "artifact_path": None} if "name" in known else {"artifact_path": name}

    def save_model(mlflow_model: Any, **arguments: Any) -> None:
        if "signature" not in options:  # as an argument, it would be enforced on `input_example`
            mlflow_model.signature = signature_of(solution)
        pyfunc.save_model(mlflow_model=mlflow_model, **arguments)

    with tempfile.TemporaryDirectory() as folder:
        path, loader = Path(folder, "solution.json"), __name__
        solution.save(path)
        if not shipping.is_installed():
            is_old = "code_path" in options or "code_paths" not in known
            code = "code_path" if is_old else "code_paths"
            options[code] = [*(options.get(code) or ()), *shipping.packed(Path(folder))]
            loader = shipping.LOADER
        flavor = SimpleNamespace(__name__=pyfunc.__name__, save_model=save_model)
        return Model.log(flavor=flavor, loader_module=loader, data_path=str(path), **options)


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

    with tempfile.TemporaryDirectory() as scratch:
        folder = download_artifacts(model_uri, dst_path=scratch)
        flavor = Model.load(folder).flavors.get(pyfunc.FLAVOR_NAME, {})
        if flavor.get("loader_module") not in (__name__, shipping.LOADER):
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


def _load_pyfunc(path: str) -> _Scorer:
    """MLflow calls this by name."""
    return _Scorer(Solution.load(path))
