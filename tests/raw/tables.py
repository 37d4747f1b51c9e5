"""A raw table, and the many ways in which the same values can be carried."""

import io

import pandas as pd
import pyarrow as pa
import pytest

from examples.customers import customers
from spark_coreset import Sketch, propose_spec

TABLE, KINDS = customers(700)
#: Small enough that 700 rows are kept in the method's tables.
SMALL = {"k": 4, "epsilon": 0.3}


def spec_of(table, **options):
    return propose_spec(table, **{"prepare": "auto", **SMALL, **options})


def sketch_of(spec, table, **options):
    sketch = Sketch(spec)
    sketch.update(table, **options)
    return sketch


def kinds_of(**columns):
    return spec_of(pd.DataFrame(columns)).prepare.kinds


def as_text(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)), dtype=str, keep_default_na=False)


def in_arrow(table):
    return pa.Table.from_pandas(table, preserve_index=False)


def _polars(table):
    polars = pytest.importorskip("polars")
    return polars.from_arrow(in_arrow(table)).with_columns(
        polars.col("region").cast(polars.Categorical)
    )


CARRIERS = {
    "text": as_text,
    "objects": lambda table: table.astype(object),
    "categoricals": lambda table: table.astype("category"),
    "nullable": lambda table: table.convert_dtypes(),
    "dictionaries": lambda table: pa.table(
        {n: c.dictionary_encode() for n, c in zip(table, in_arrow(table).columns, strict=True)}
    ),
    "batches": lambda table: pa.Table.from_batches(in_arrow(table.iloc[::-1]).to_batches(233)),
    "records": lambda table: in_arrow(table).to_pylist(),
    "another zone": lambda table: table.assign(
        joined=table.joined.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")
    ),
    "dates": lambda table: table.assign(joined=table.joined.dt.date),
    "polars": _polars,
}
