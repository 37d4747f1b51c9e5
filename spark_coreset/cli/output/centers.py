"""Renders centres and coresets as files, and reads a coreset back."""

from __future__ import annotations

import base64
import csv
import io
from collections.abc import Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spark_coreset.cli.output.text import defused
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.methods.storage import Storage
from spark_coreset.sketches.spec import SketchSpec, layout_of, space_of
from spark_coreset.spaces.blur import Blur
from spark_coreset.support.arrays import Floats
from spark_coreset.tables.names import unused_name

_ROW_GROUP_VALUES = 2**24
#: In a coreset's metadata: how far a code may have moved each point, which costs allow for.
_CODE_ERRORS = b"spark_coreset.code_errors"


def write_centers(names: Sequence[str], centers: Floats, sizes: Floats, file: IO[bytes]) -> None:
    """One line a cluster. Numbers are written with enough digits to be read back exactly."""
    text = io.StringIO()
    # Names are always quoted, so that no locale's delimiter can split a formula out of one.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    ours = [unused_name("cluster", names), unused_name("size", names)]
    writer.writerow([*ours, *map(defused, names)])
    for number, (size, center) in enumerate(zip(sizes.tolist(), centers.tolist(), strict=True)):
        writer.writerow([number, size, *(defused(c) if isinstance(c, str) else c for c in center)])
    file.write(text.getvalue().encode(errors="replace"))


def write_coreset(names: Sequence[str], coreset: Coreset, file: IO[bytes]) -> None:
    """A part at a time, since Parquet needs columns and a wide coreset is large."""
    if coreset.prepare:
        frame = coreset.to_pandas()
        texts = {name for name, kind in coreset.prepare.kinds.items() if kind == "category"}
        columns = {
            n: pa.array(c, pa.string() if n in texts else None, from_pandas=True)
            for n, c in frame.items()
        }
        pq.write_table(pa.table(columns), file)
        return
    points, weights = coreset.points, coreset.weights
    fields = dict.fromkeys(names, pa.from_numpy_dtype(points.dtype))
    schema = pa.schema({**fields, unused_name("weight", names): pa.float64()})
    if coreset._blur:
        errors = coreset._blur.errors(points).astype("<f8").tobytes()
        schema = schema.with_metadata({_CODE_ERRORS: base64.b64encode(errors)})
    step = _ROW_GROUP_VALUES // len(names)
    with pq.ParquetWriter(file, schema) as writer:
        for part in (slice(start, start + step) for start in range(0, len(points), step)):
            writer.write_table(pa.table([*points[part].T.copy(), weights[part]], schema=schema))


def read_coreset(spec: SketchSpec, file: IO[bytes]) -> Coreset:
    table = pq.ParquetFile(file).read()
    kept = {name: getattr(spec, name) for name in ("k", "columns", "seed", "space", "scale")}
    if spec.prepare:
        return Coreset(table, table.columns[-1].to_numpy(), **kept, prepare=spec.prepare)
    *columns, weights = (column.to_numpy() for column in table.columns)
    points, blur = np.column_stack(columns), None
    if saved := (table.schema.metadata or {}).get(_CODE_ERRORS):
        errors = np.frombuffer(base64.b64decode(saved), "<f8").reshape(len(points))
        blur = Blur(spec.dtype, space_of(spec), points, errors, has_origin=False)
    elif code := Storage.of(layout_of(spec)).code:
        # An older release did not save the errors. A point's own code has nearly its row's.
        blur = code.blur(code.encode(points), points)
    return Coreset(points, weights, **kept, _blur=blur)
