"""Opens a command's INPUT on the engine that suits it, and sketches it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.arguments.config import spark_settings
from spark_coreset.cli.arguments.flags import Clusters, Engine, SpecFlags, TableFlags
from spark_coreset.cli.console import showing
from spark_coreset.cli.inputs.session import (
    reads_delta_locally,
    spark_session,
    under_spark_submit,
    why_no_spark,
)
from spark_coreset.cli.inputs.specs import spec_for
from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from spark_coreset.engines.table import InputTable
    from spark_coreset.readers.options import ReadOptions
    from spark_coreset.sketches.builder import Built
    from spark_coreset.sketches.spec import SketchSpec


@dataclass(frozen=True)
class TableSketch:
    built: Built
    engine: str

    def facts(self) -> dict[str, Any]:
        """What the pass saw, for a command's summary."""
        from spark_coreset.sketches.spec import weight_of

        sketch, added, removed, skipped, *_ = self.built
        weights = {
            "added": weight_of(sketch.spec, added),
            "removed": weight_of(sketch.spec, removed),
        }
        return {**weights, "skipped": skipped, "engine": self.engine}


def sketched(
    table: InputTable, k: Clusters, flags: SpecFlags, stored: SketchSpec | None = None
) -> TableSketch:
    from spark_coreset.tables.weights import with_weight_unit

    spec = spec_for(table, k, flags, stored)
    with showing("Sketching", table):
        built = with_weight_unit(
            lambda unit: table.sketch(replace(spec, weight_unit=unit)),
            stored.weight_unit if stored else flags.weight_unit,
        )
    return TableSketch(built, table.engine)


@contextmanager
def open_table(
    inputs: Sequence[str], flags: TableFlags, options: ReadOptions
) -> Iterator[InputTable]:
    """INPUT with its columns chosen, ready for any number of passes."""
    from spark_coreset.engines.plan import plan_files
    from spark_coreset.engines.table import LocalTable
    from spark_coreset.readers.discovery import find_files, is_table_name, may_be_delta, needs_spark
    from spark_coreset.readers.pipes import saved_pipes

    on_spark = flags.engine is Engine.spark or (
        flags.engine is Engine.auto and under_spark_submit()
    )
    if not reads_delta_locally(inputs, flags) and (reason := needs_spark(inputs)):
        if flags.engine is Engine.local:
            raise CoresetError(f"{reason} To read it with Spark, leave out --engine local.")
        needs = {"delta": may_be_delta(inputs), "catalogue": any(map(is_table_name, inputs))}
        with session_for(flags, needed_because=reason, **needs) as spark:
            from spark_coreset.spark.files.tables import plan_table

            yield plan_table(spark, inputs, options)
        return
    with saved_pipes(find_files(inputs)) as files:
        plan = plan_files(files, options)
        if not on_spark:
            yield LocalTable(plan, flags.threads)
            return
        with session_for(flags) as spark:
            from spark_coreset.spark.files.passes import FilesOnSpark

            yield FilesOnSpark(spark, plan)


@contextmanager
def session_for(
    table: TableFlags, *, needed_because: str | None = None, **needs: bool
) -> Iterator[SparkSession]:
    """The session that the flags and their config file ask for. `spark_session` takes `needs`."""
    if needed_because and (obstacle := why_no_spark()):
        raise CoresetError(f"{needed_because} Spark cannot look for it: {obstacle}.")
    with spark_session(spark_settings(table.config), threads=table.threads, **needs) as spark:
        yield spark


def read_options(
    table: TableFlags, stored: SketchSpec | None, spec_flags: SpecFlags | None = None
) -> ReadOptions:
    """The reader's options. A stored spec supplies the columns, in its own order and spelling."""
    from spark_coreset.sketches.spec import space_of

    proposal = (spec_flags or SpecFlags()).proposal()  # reports a mistyped flag before any reading
    options = table.read_options()
    if stored is not None:
        options = replace(options, dtype=stored.dtype, is_places=space_of(stored).is_places)
        options = replace(options, is_raw=bool(stored.prepare))
        return with_columns(options, stored.columns, "the stored sketch")
    return replace(
        options,
        dtype=proposal.dtype or "float64",
        is_places=proposal.space.is_places,
        columns=tuple(proposal.rules.columns or ()) or options.columns,
        is_raw=proposal.rules.decoder is not None,
        check_scale=proposal.space.is_flat and proposal.scale is None,
    )


def with_columns(options: ReadOptions, columns: Sequence[str] | None, owner: str) -> ReadOptions:
    """`options` for the `columns` that were clustered before. --columns may only agree."""
    from spark_coreset.tables.names import Names, collapse_labels

    if columns is None:
        return options
    names = collapse_labels(columns)
    given = collapse_labels(options.columns or names)
    if Names(given).order_of(names) is None:
        raise CoresetError(
            f"--columns names {list(given)}, but {owner} has {list(names)}. Leave the flag out, "
            "or start again with those columns."
        )
    return replace(options, columns=tuple(columns), check_scale=False, is_places=False)
