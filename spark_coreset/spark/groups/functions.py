"""One sketch a group: built, summed and solved on the executors."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from spark_coreset.clustering.request import COMMON_OPTIONS, OPTION_KINDS, TABLE, Request
from spark_coreset.clustering.solution import Solution, space_for
from spark_coreset.errors import CoresetError, CoresetWarning
from spark_coreset.sketches.sketch import Sketch
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.spaces.metrics import Metric
from spark_coreset.spark.arguments import plain_table, usable_table
from spark_coreset.spark.columns import quoted, resolve, spec_roles
from spark_coreset.spark.groups.keyed import KeyColumns, Keys, batched, numbered_runs
from spark_coreset.spark.groups.sums import (
    FRAMES,
    group_totals,
    partition_frames,
    with_distinct_sources,
)
from spark_coreset.spark.rereading import reread_for
from spark_coreset.support.keywords import with_keywords
from spark_coreset.tables.roles import Batches, ColumnRoles

_SKETCHES = types.StructType().add("sketch", types.BinaryType()).add("skipped", types.LongType())
_DOUBLES = types.ArrayType(types.DoubleType())
_TEXT = types.StringType()
#: On a column of sketches, which Parquet and Delta keep: their columns are prepared.
_PREPARED = "spark_coreset.prepared"
#: What `solve_by_group` can give, with its type in Spark and in Arrow.
_OUTPUTS = {
    "rows": (types.LongType(), pa.int64()),
    "cost": (types.DoubleType(), pa.float64()),
    "centers": (types.ArrayType(_DOUBLES), pa.list_(pa.list_(pa.float64()))),
    "sizes": (_DOUBLES, pa.list_(pa.float64())),
    "warning": (types.StringType(), pa.string()),
    "sites": (types.ArrayType(types.LongType()), pa.list_(pa.int64())),
    "prototypes": (
        types.ArrayType(types.MapType(_TEXT, _TEXT)),
        pa.list_(pa.map_(pa.string(), pa.string())),
    ),
    "outlier_radius": (types.DoubleType(), pa.float64()),
    "prices": (_DOUBLES, pa.list_(pa.float64())),
    "size_errors": (_DOUBLES, pa.list_(pa.float64())),
}
_ALWAYS = ("rows", "cost", "centers", "sizes", "warning")
_EXTRAS = {"candidates": "sites", "outliers": "outlier_radius"}


def sketch_by_group(
    df: DataFrame,
    spec: SketchSpec,
    by: str | Sequence[str],
    features: str | Sequence[str] | None = None,
    op: str | None = None,
    weight: str | None = None,
    *,
    handle_invalid: str = "error",
) -> DataFrame:
    """Sketches each group of rows, in one pass. It is lazy, so a bad row fails the later action.

    Args:
        df: On classic Spark or Spark Connect.
        spec: For every group. Measure a scale, or choose a weight unit, beforehand.
        by: The key columns. Groups are those of `df.groupBy(by)`.
        features: As for `sketch_dataframe`, but keys are no features by default.
        op: A column that says insert or delete.
        weight: A column of weights. A negative one deletes.
        handle_invalid: "skip" leaves out invalid rows, and counts them in a column `skipped`.

    Returns:
        A row for each group: its keys, then `sketch`, the bytes that `Sketch.from_bytes` reads.

    Raises:
        CoresetError: If a column is missing or has the wrong type, or `df` is a stream.
    """
    df = reread_for(spec, df, features, weight)
    keys = _key_columns(df, by)
    roles = spec_roles(df, spec, features, op, weight, handle_invalid, spare=keys.names)
    values = [quoted(name).alias(f"value{index}") for index, name in enumerate(roles.names)]
    rows = keys.sorted_within_partitions(df.select(*keys.selected(), *values))

    job = spec, roles, len(keys.names)
    frames = keys.mapped(rows, functools.partial(partition_frames, *job), FRAMES)
    frames = keys.grouped(with_distinct_sources(frames), "source", "position")
    sketches = keys.mapped(frames, functools.partial(_sketches, *job), _SKETCHES)
    if spec.prepare:
        sketches = sketches.withMetadata("sketch", {_PREPARED: True})
    return keys.restored(sketches if roles.skip_invalid else sketches.drop("skipped"))


@with_keywords(COMMON_OPTIONS)
def solve_by_group(
    sketches: DataFrame,
    k: int | str | None = None,
    metric: str | float | None = None,
    *,
    by: str | Sequence[str] | None = None,
    sketch_col: str = "sketch",
    strict: bool = False,
    **options: Any,
) -> DataFrame:
    """Finds each group's centres, on the executors. It is lazy. Every group gets the same options.

    Args:
        sketches: What `sketch_by_group` gave, or a table that it was saved to.
        k: At most the sketches' own k, which is the default. "auto" chooses one for each group.
        metric: As for `Coreset.solve`. By default, that of the sketches' space.
        by: First adds up the sketches that agree in these columns, such as a city's days. By
            default each row is solved alone, and keeps its other columns.
        sketch_col: The column of sketches.
        strict: Makes deletes of rows that were never inserted an error.

    Returns:
        The keys, then `rows`, `cost`, `centers`, `sizes` and `warning`, which holds the group's
        warnings or null. `candidates` adds `sites`, `outliers` adds `outlier_radius`, and limits
        add `prices` and `size_errors`. A share is of the group's own weight. A group
        whose rows were all deleted has no centres. Prepared columns add `prototypes`: each centre
        as a map from a column's name to its value in text.

    Raises:
        CoresetError: If a column is missing, or the options do not go together.
    """
    Request(k, metric)  # a wrong k or metric is named first, whatever the table
    if metric is not None:
        Metric.parse(metric)
    column = resolve(sketches, sketch_col)
    is_raw = _PREPARED in sketches.schema[column].metadata
    for name, table in options.items():  # first, since a capacity may be a column of these
        if OPTION_KINDS[name] is TABLE and table is not None:
            options[name] = plain_table(table, is_raw=is_raw)
    request = Request(k, metric, **options)
    extras = [output for option, output in _EXTRAS.items() if option in request.options]
    extras += ["prices", "size_errors"] if request.has_limits else []
    extras += ["prototypes"] if is_raw else []
    if not isinstance(kind := sketches.schema[column].dataType, types.BinaryType):
        raise CoresetError(
            f"Column {column!r} has type {kind.simpleString()}, but sketches are binary. Name "
            "their column with sketch_col."
        )
    if by is None:
        keys = KeyColumns(sketches, [name for name in sketches.columns if name != column])
    else:
        keys = _key_columns(sketches, by)
    rows = sketches.select(*keys.selected(), quoted(column).alias("sketch"))
    rows = rows.withColumn("first", F.lit(True)) if by is None else keys.grouped(rows)
    outputs = [*_ALWAYS, *extras]
    schema = types.StructType([types.StructField(name, _OUTPUTS[name][0]) for name in outputs])
    answer = functools.partial(_answer, request, strict)
    solve = functools.partial(_solutions, keys.names, outputs, answer)
    return keys.restored(keys.mapped(rows, solve, schema))


def _key_columns(df: DataFrame, by: str | Sequence[str]) -> KeyColumns:
    names = [by] if isinstance(by, str) or not isinstance(by, Iterable) else list(by)
    if not names:
        raise CoresetError("by names no column. For one sketch of all rows, use sketch_dataframe.")
    keys = KeyColumns(df, [resolve(df, name) for name in names])
    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Group its batches, by foreachBatch.")
    return keys


def _sketches(spec: SketchSpec, roles: ColumnRoles, key_count: int, batches: Batches) -> Batches:
    def results() -> Iterator[tuple[Keys, Sequence[Any], int]]:
        for key, built in group_totals(spec, roles, key_count, batches):
            data = built.sketch.to_bytes()
            yield key, (data, built.skipped), len(data)

    return batched(results(), [pa.binary(), pa.int64()])


def _solutions(
    names: list[str],
    outputs: list[str],
    answer: Callable[[Sketch], dict[str, Any]],
    batches: Batches,
) -> Batches:
    def results() -> Iterator[tuple[Keys, Sequence[Any], int]]:
        runs = numbered_runs(batches, len(names), lambda batch: np.ones(len(batch), bool))
        for _, group in itertools.groupby(runs, itemgetter(0)):
            total = None
            try:
                for _, key, batch, span in group:  # noqa: B007
                    sketch = Sketch.from_bytes(batch.column("sketch")[span.start].as_py())
                    if total is None:
                        total = sketch
                    else:
                        total += sketch
                assert total is not None
                row = answer(total)
            except CoresetError as error:
                shown = dict(zip(names, (str(part[0]) for part in key), strict=True))
                raise CoresetError(f"In the group {shown!r:.300}: {error}") from None
            yield key, [row.get(name) for name in outputs], 8 * total.spec.dim * len(row["centers"])

    return batched(results(), [_OUTPUTS[name][1] for name in outputs])


def _answer(request: Request, strict: bool, sketch: Sketch) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoresetWarning)
        coreset = sketch.coreset(strict=strict)
        request = request.with_tables(lambda table, _: usable_table(table, coreset.columns))
        solution = coreset._solved(request) if sketch.count else None
    notes = [str(each.message) for each in caught if issubclass(each.category, CoresetWarning)]
    if solution is None:
        warning = " ".join(["The group has no rows, so it has no centres.", *notes])
        return {"rows": 0, "cost": 0.0, "centers": [], "sizes": [], "sites": [], "warning": warning}
    return {
        "rows": round(sketch.count),
        "cost": solution.cost,
        "centers": solution.centers.tolist(),
        "sizes": solution.sizes.tolist(),
        "prototypes": _prototypes(solution),
        "warning": " ".join(notes) or None,
        "sites": None if solution.sites is None else solution.sites.tolist(),
        "outlier_radius": solution.outlier_radius,
        "prices": None if solution.prices is None else solution.prices.tolist(),
        "size_errors": solution.limits and solution.limits.errors.tolist(),
    }


def _prototypes(solution: Solution) -> list[list[tuple[str, str | None]]]:
    rows = space_for(solution).cells(solution.centers).tolist() if solution.prepare else []
    texts = ([None if cell is None else str(cell) for cell in row] for row in rows)
    return [list(zip(solution.columns or (), row, strict=True)) for row in texts]
