"""Turns a command's INPUT into a sketch, on the engine that suits it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.config import spark_settings
from spark_coreset.cli.console import progress_bar
from spark_coreset.cli.flags import Engine, SpecFlags, TableFlags
from spark_coreset.cli.session import spark_session, under_spark_submit
from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from spark_coreset.engines.plan import Plan
    from spark_coreset.readers.options import ReadOptions
    from spark_coreset.sketches.builder import Built
    from spark_coreset.sketches.spec import SketchSpec


@dataclass(frozen=True)
class TableSketch:
    built: Built
    engine: str

    def facts(self) -> dict[str, Any]:
        """What the pass saw, for a command's summary."""
        built = self.built
        counts = {"added": built.added, "removed": built.removed, "skipped": built.skipped}
        return {**{name: int(count) for name, count in counts.items()}, "engine": self.engine}


def sketch_table(
    inputs: Sequence[str],
    k: int | None,
    table: TableFlags,
    spec_flags: SpecFlags,
    *,
    stored: SketchSpec | None = None,
) -> TableSketch:
    """Reads INPUT once. With `stored`, the sketch has that spec, and flags may only agree."""
    from spark_coreset.engines.plan import plan_files
    from spark_coreset.readers.discovery import find_files, may_be_delta, needs_spark
    from spark_coreset.readers.pipes import saved_pipes

    dtype = stored.dtype if stored else spec_flags.dtype or "float64"
    options = dataclasses.replace(read_options(table, stored), dtype=dtype)
    spec_flags.given()  # a mistyped flag is reported before any file is opened
    reason = needs_spark(inputs)
    if reason is None:
        with saved_pipes(find_files(inputs)) as files:
            plan = plan_files(files, options)
            return _follow(plan, make_spec(plan.choice.labels, k, spec_flags, stored), table)

    if table.engine is Engine.local:
        raise CoresetError(f"{reason} To read it with Spark, leave out --engine local.")
    with session_for(table, delta=may_be_delta(inputs), needed_because=reason) as spark:
        from spark_coreset.engines.spark_tables import plan_table

        native = plan_table(spark, inputs, options)
        spec = make_spec(native.labels, k, spec_flags, stored)
        with progress_bar("Sketching on Spark"):
            return TableSketch(native.sketch(spec), "spark")


def _follow(plan: Plan, spec: SketchSpec, table: TableFlags) -> TableSketch:
    if table.engine is Engine.spark or (table.engine is Engine.auto and under_spark_submit()):
        with session_for(table) as spark, progress_bar("Sketching on Spark"):
            from spark_coreset.engines.spark import sketch_on_spark

            return TableSketch(sketch_on_spark(spark, plan, spec), "spark")

    from spark_coreset.engines.local import sketch_locally

    with progress_bar("Sketching") as advance:
        built = sketch_locally(plan, spec, threads=table.threads, progress=advance)
    return TableSketch(built, "local")


@contextmanager
def session_for(
    table: TableFlags, *, delta: bool = False, needed_because: str | None = None
) -> Iterator[SparkSession]:
    """The Spark session that the flags and their config file ask for."""
    from spark_coreset.cli.session import why_no_spark

    if needed_because and (obstacle := why_no_spark()):
        raise CoresetError(f"{needed_because} Spark cannot look for it: {obstacle}.")
    with spark_session(spark_settings(table.config), threads=table.threads, delta=delta) as spark:
        yield spark


def read_options(table: TableFlags, stored: SketchSpec | None) -> ReadOptions:
    """The reader's options. A stored spec supplies the columns, in its own order and spelling."""
    from spark_coreset.tables.names import Names, collapse_labels

    options = table.read_options()
    if stored is None or stored.columns is None:
        return options
    names = collapse_labels(stored.columns)
    given = collapse_labels(options.columns or names)
    if Names(given).order_of(names) is None:
        raise CoresetError(
            f"--columns names {list(given)}, but the stored sketch has {list(names)}. "
            "Leave the flag out, or start a new store."
        )
    return dataclasses.replace(options, columns=tuple(stored.columns), check_scale=False)


def make_spec(
    labels: tuple[str, ...], k: int | None, flags: SpecFlags, stored: SketchSpec | None = None
) -> SketchSpec:
    """A new spec, or `stored` once the flags and the columns are seen to agree with it."""
    from spark_coreset.sketches.spec import SketchSpec

    if stored is None:
        if k is None:
            raise CoresetError("A new sketch needs --k, the largest number of clusters to ask for.")
        return SketchSpec(dim=len(labels), k=k, columns=labels, **flags.given())
    if len(labels) != stored.dim:
        raise CoresetError(
            f"The input has {len(labels)} feature values a row, and the stored sketch has "
            f"{stored.dim}. Name the same features with --columns, or start a new store."
        )
    if k is not None and k > stored.k:
        raise CoresetError(
            f"--k {k} is above the {stored.k} that the stored sketch was sized for. Ask for at "
            f"most {stored.k}, or start a new store."
        )
    asked = dataclasses.replace(stored, **flags.given())
    for name in flags.given():
        if getattr(asked, name) != getattr(stored, name):
            raise CoresetError(
                f"--{name} is {getattr(asked, name)}, but the stored sketch has {name} "
                f"{getattr(stored, name)}. Leave the flag out, or start a new store."
            )
    return stored
