"""Renders centres and coresets as files."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from spark_coreset.readers.arrow import from_numpy
from spark_coreset.support.arrays import Floats
from spark_coreset.tables.names import fold, unused_name


def centers_csv(names: Sequence[str], centers: Floats, sizes: Floats) -> bytes:
    """One line a cluster. Numbers are written with enough digits to be read back exactly."""
    text = io.StringIO()
    # Names are always quoted, so that no locale's delimiter can split a formula out of one.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(
        [unused_name("cluster", names), unused_name("size", names), *map(_as_text, names)]
    )
    for number, (size, center) in enumerate(zip(sizes.tolist(), centers.tolist(), strict=True)):
        writer.writerow([number, size, *center])
    return text.getvalue().encode(errors="replace")


def coreset_parquet(names: Sequence[str], points: Floats, weights: Floats) -> bytes:
    columns = [from_numpy(column) for column in (*points.T, weights)]
    sink = io.BytesIO()
    pq.write_table(pa.Table.from_arrays(columns, [*names, unused_name("weight", names)]), sink)
    return sink.getvalue()


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    is_risky = fold(name).startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r", "\n"))
    return "'" + name if is_risky else name
