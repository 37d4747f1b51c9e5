"""Turns points into pandas and Spark frames, whatever their columns are called."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from spark_coreset.support.arrays import Floats
from spark_coreset.tables.names import column_names, unused_name

if TYPE_CHECKING:
    import pandas as pd


def pandas_frame(points: Floats, columns: Sequence[str] | None, **extras: Any) -> pd.DataFrame:
    """The points' columns, then one for each of `extras`."""
    import pandas as pd

    names = column_names(columns, points.shape[1])
    frame = pd.DataFrame(points.copy(), columns=list(names))
    for name, values in extras.items():
        frame[unused_name(name, names)] = values
    return frame


def spark_frame(spark: Any, frame: pd.DataFrame) -> Any:
    """Plain names go through the schema's parser, and the real ones are put on afterwards."""
    plain = column_names(None, frame.shape[1])
    schema = ", ".join(f"{name} double" for name in plain)
    rows = frame.set_axis(plain, axis=1) if len(frame) else []
    return spark.createDataFrame(rows, schema).toDF(*frame.columns)
