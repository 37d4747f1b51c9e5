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
from spark_coreset.clustering.budget import saved
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.noise import UnknownNoise
from spark_coreset.clustering.origin import Origin
from spark_coreset.methods.storage import Storage
from spark_coreset.sketches.spec import SketchSpec, layout_of
from spark_coreset.spaces.blur import Blur
from spark_coreset.support.arrays import Floats
from spark_coreset.tables.names import unused_name

_ROW_GROUP_VALUES = 2**24
#: In a coreset's metadata: how far a code may have moved each point, which costs allow for.
_CODE_ERRORS = b"spark_coreset.code_errors"
#: And what its error budget needs beside them.
_ORIGIN = b"spark_coreset.origin"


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
    metadata = {_ORIGIN: saved.to_json(coreset._noise, coreset._origin).encode()}
    if coreset.prepare:
        frame = coreset.to_pandas()
        texts = {name for name, kind in coreset.prepare.kinds.items() if kind == "category"}
        columns = {
            n: pa.array(c, pa.string() if n in texts else None, from_pandas=True)
            for n, c in frame.items()
        }
        pq.write_table(pa.table(columns, metadata=metadata), file)
        return
    points, weights = coreset.points, coreset.weights
    if coreset._blur:
        errors = coreset._blur.errors(points).astype("<f8").tobytes()
        metadata[_CODE_ERRORS] = base64.b64encode(errors)
    fields = dict.fromkeys(names, pa.from_numpy_dtype(points.dtype))
    schema = pa.schema({**fields, unused_name("weight", names): pa.float64()}, metadata)
    step = _ROW_GROUP_VALUES // len(names)
    with pq.ParquetWriter(file, schema) as writer:
        for part in (slice(start, start + step) for start in range(0, len(points), step)):
            writer.write_table(pa.table([*points[part].T.copy(), weights[part]], schema=schema))


def read_coreset(spec: SketchSpec, file: IO[bytes]) -> Coreset:
    table = pq.ParquetFile(file).read()
    metadata, weights = table.schema.metadata or {}, table.columns[-1].to_numpy()
    points, blur = table, None
    if not spec.prepare:
        points = np.column_stack([column.to_numpy() for column in table.columns[:-1]])
    if packed := metadata.get(_CODE_ERRORS):
        errors = np.frombuffer(base64.b64decode(packed), "<f8").reshape(len(points))
        blur = Blur(spec.dtype, points, errors)
    elif code := Storage.of(layout_of(spec)).code:
        # An older release did not save the errors. A point's own code has nearly its row's.
        blur = code.blur(code.encode(points), points)
    # Nor did it save how the points were sampled, so their error is unknown.
    noise: saved.Noise = UnknownNoise("stratified")
    origin = Origin(dtype=spec.dtype)
    if _ORIGIN in metadata:
        noise, origin = saved.from_json(metadata[_ORIGIN], len(points))
    names = "k", "columns", "seed", "space", "scale", "prepare"
    kept = {name: getattr(spec, name) for name in names}
    coreset = Coreset(points, weights, **kept, noise=noise, _blur=blur)
    coreset._origin = origin
    return coreset
