"""Renders centres and coresets as files."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from spark_coreset.cli.output.text import defused
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.tables.names import unused_name

_ROW_GROUP_VALUES = 2**24


def write_centers(names: Sequence[str], centers: Floats, sizes: Floats, file: IO[bytes]) -> None:
    """One line a cluster. Numbers are written with enough digits to be read back exactly."""
    text = io.StringIO()
    # Names are always quoted, so that no locale's delimiter can split a formula out of one.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    ours = [unused_name("cluster", names), unused_name("size", names)]
    writer.writerow([*ours, *map(defused, names)])
    for number, (size, center) in enumerate(zip(sizes.tolist(), centers.tolist(), strict=True)):
        writer.writerow([number, size, *center])
    file.write(text.getvalue().encode(errors="replace"))


def write_coreset(names: Sequence[str], points: Rows, weights: Floats, file: IO[bytes]) -> None:
    """A part at a time, since Parquet needs columns and a wide coreset is large."""
    fields = dict.fromkeys(names, pa.from_numpy_dtype(points.dtype))
    schema = pa.schema({**fields, unused_name("weight", names): pa.float64()})
    step = _ROW_GROUP_VALUES // len(names)
    with pq.ParquetWriter(file, schema) as writer:
        for part in (slice(start, start + step) for start in range(0, len(points), step)):
            writer.write_table(pa.table([*points[part].T.copy(), weights[part]], schema=schema))
