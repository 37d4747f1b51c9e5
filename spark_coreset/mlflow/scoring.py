"""Labels whatever MLflow hands over, as `Solution.predict` would."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from mlflow.pyfunc import PyFuncModel

from spark_coreset.clustering.solution import Solution
from spark_coreset.errors import CoresetError
from spark_coreset.mlflow.signature import is_own, stand_in_names
from spark_coreset.support.arrays import Ints
from spark_coreset.tables.names import Names, collapse_labels

#: `spark_udf` spreads an MLlib vector over these columns.
_VECTOR = {
    "type": pa.int8(),
    "size": pa.int32(),
    "indices": pa.list_(pa.int32()),
    "values": pa.list_(pa.float64()),
}


@dataclass(frozen=True)
class Scorer:
    solution: Solution

    def predict(self, model_input: Any, params: Mapping[str, Any] | None = None) -> Ints:
        """A frame that lacks the vector's column is read by position, as the vector's items."""
        solution, rows = self.solution, self._table(model_input)
        known = solution.columns or ()
        is_vector = len(collapse_labels(known)) < len(known)
        names = getattr(rows, "column_names", None) or getattr(rows, "columns", ())
        if is_vector and not Names(names).knows(known):
            solution = replace(solution, columns=None)
        return solution.predict(rows, handle_invalid=(params or {}).get("handle_invalid", "error"))

    def _table(self, rows: Any) -> Any:
        """Undoes what MLflow's server and `spark_udf` do to fit rows to the signature."""
        names = stand_in_names(self.solution)
        if isinstance(rows, Mapping) and len(rows) == 1:  # a model of one input gets it by name
            [(name, values)] = rows.items()
            if np.ndim(values) > (len(names) > 1):
                rows = pd.DataFrame({name: list(values)})
        if not isinstance(rows, pd.DataFrame):
            return rows
        if list(rows) == list(_VECTOR) and rows["values"].dtype == object:
            fields = [
                pa.array(rows[name], kind, from_pandas=True) for name, kind in _VECTOR.items()
            ]
            vectors = pa.StructArray.from_arrays(fields, list(_VECTOR), mask=fields[0].is_null())
            return pa.table({"vector": vectors})
        self._refuse_first_item(rows)
        if self.solution.columns or {*rows} != {*names}:
            return rows
        is_array = any(map(np.ndim, rows[names[0]].dropna().head(1)))
        return rows[names[:1] if is_array else names]

    def _refuse_first_item(self, rows: pd.DataFrame) -> None:
        """`spark_udf` gives its first argument the vector's name, and drops the rest."""
        known = self.solution.columns or ()
        is_lone = rows.shape[1] == 1 < len(known) and tuple(rows) == collapse_labels(known)
        if is_lone and pd.api.types.is_numeric_dtype(rows.iloc[:, 0]) and rows.count().any():
            raise CoresetError(
                f"The model takes a vector of {len(known)} numbers, but got one number a row. Give "
                "spark_udf the items in a struct, as in udf(struct('x', 'y')), or log the model "
                "with signature=None."
            )


def _unenforced(predict: Any) -> Any:
    @wraps(predict)
    def wrapper(model: Any, data: Any, *arguments: Any, **options: Any) -> Any:
        scorer = getattr(model, "_model_impl", None)
        if isinstance(scorer, Scorer) and is_own(model.metadata.signature, scorer.solution):
            return scorer.predict(data, *arguments, **options)
        return predict(model, data, *arguments, **options)

    return wrapper


# MLflow holds input to a signature's exact names and types, and no signature admits all that a
# solution reads: "double" refuses int64, and named columns refuse an array. A loader is given no
# say in that, so our models step around it here, and check their own input. Others are untouched.
PyFuncModel.predict = _unenforced(PyFuncModel.predict)
