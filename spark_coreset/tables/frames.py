"""Turns points into pandas and Spark frames, whatever their columns are called."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from spark_coreset.tables.names import column_names, unused_name

if TYPE_CHECKING:
    import pandas as pd

_SPARK_TYPES = {"O": "string", "M": "timestamp_ntz"}


def pandas_frame(points: Any, columns: Sequence[str] | None, **extras: Any) -> pd.DataFrame:
    """The points' columns, then one for each of `extras`. A dict of columns has its own names."""
    import pandas as pd

    names = tuple(points) if isinstance(points, dict) else column_names(columns, points.shape[1])
    frame = pd.DataFrame(points.copy(), columns=list(names))
    for name, values in extras.items():
        frame[unused_name(name, names)] = values
    return frame


def spark_frame(spark: Any, frame: pd.DataFrame) -> Any:
    """Plain names go through the schema's parser, and the real ones are put on afterwards."""
    plain = column_names(None, frame.shape[1])
    kinds = [_SPARK_TYPES.get(dtype.kind, "double") for dtype in frame.dtypes]
    schema = ", ".join(f"{name} {kind}" for name, kind in zip(plain, kinds, strict=True))
    if {*kinds} != {"double"}:  # by way of pandas, a null may come out as NaN, or as "nan"
        cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        rows = [
            [getattr(cell, "to_pydatetime", lambda c=cell: c)() for cell in row] for row in cells
        ]
        return spark.createDataFrame(rows, schema).toDF(*frame.columns)
    rows = frame.set_axis(plain, axis=1) if len(frame) else []
    return spark.createDataFrame(rows, schema).toDF(*frame.columns)
