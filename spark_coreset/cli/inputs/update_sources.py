"""Brings a command's INPUT to a store: as a batch, or as a Delta table that the store follows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import typer

from spark_coreset.cli.arguments.config import spark_settings
from spark_coreset.cli.arguments.flags import (
    Clusters,
    Engine,
    PassFlags,
    ResultFlags,
    SpecFlags,
    TableFlags,
)
from spark_coreset.cli.arguments.store_flags import StoreFlags
from spark_coreset.cli.console import note, progress_bar
from spark_coreset.cli.inputs.earlier import as_before
from spark_coreset.cli.inputs.engines import open_table, read_options, sketched
from spark_coreset.cli.inputs.passes import read_again
from spark_coreset.cli.inputs.rebuilding import new_settings
from spark_coreset.cli.inputs.session import reads_delta_locally, spark_session, why_no_spark
from spark_coreset.cli.inputs.solving import Question
from spark_coreset.cli.inputs.specs import make_spec, spec_for
from spark_coreset.clustering.solution import Solution, cost_on
from spark_coreset.engines.table import InputTable
from spark_coreset.errors import CoresetError
from spark_coreset.readers.discovery import find_files, is_table_name, may_be_delta, needs_spark
from spark_coreset.readers.options import ReadOptions
from spark_coreset.sketches.builder import Built
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.store.batch import Batch, require_same_columns
from spark_coreset.store.results import Update, Verification
from spark_coreset.store.store import SketchStore
from spark_coreset.tables.names import Names, collapse_labels, in_order_of
from spark_coreset.tables.weights import with_weight_unit

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class Run:
    """A store that exists supplies the spec and the columns. Otherwise the flags and INPUT do."""

    #: Made as soon as the spec is known, so that wrong flags are refused before any commit.
    question: Question
    #: Those of a store that is being rebuilt with new settings.
    _columns: tuple[str, ...] | None = None

    def __init__(
        self,
        location: str,
        flags: StoreFlags,
        k: Clusters,
        table: TableFlags,
        spec_flags: SpecFlags,
        result: ResultFlags,
    ) -> None:
        self._location, self._flags, self._result = location, flags, result
        self._k, self._table, self._spec_flags = k, table, spec_flags
        self.store = self._open(None)
        self._stored = self.store.spec if self.store.exists() else None
        self._earlier = self.store._reading if self._stored else None
        if spec_flags.compact and flags.window and not self._stored:
            # A large first batch will leave the window, and no rebuild could then lower the floor.
            self._spec_flags = replace(spec_flags, min_rows=spec_flags.min_rows or 1)
        elif flags.rebuild and self._stored:
            self._take_new_settings(self._stored)
        elif spec_flags.compact and self._stored and not self._stored.min_rows:
            # No error, since a job repeats its flags, and its first batch may have been small.
            note(
                "The store was made without --compact, or from too few rows to measure. To make it "
                "compact, add --rebuild with the whole table."
            )

    def apply(self, inputs: Sequence[str], batch_id: str) -> Update:
        options = _options(self.store if self._stored else None, self._table, self._spec_flags)
        if self._earlier and not self._stored:
            options = replace(as_before(options, self._earlier), columns=self._columns)
        with open_table(inputs, self._table, options) as table:
            self._check(table.choice.labels)
            built = sketched(table, self._k, self._spec_flags, self._stored).built
        self._ask_of(built.sketch.spec)
        if self._flags.rebuild:
            return self._open(built.sketch.spec).rebuild(_as_batch(built, table), batch_id)
        return self.store.apply(_as_batch(built, table), batch_id)

    def follow(self, name: str) -> tuple[Update, Verification | None]:
        """Catches up, and then verifies if that is due."""
        flags, reading = self._flags, _reading(self._table)
        with _delta_session(name, self._table) as spark:

            def catch_up(spec: SketchSpec) -> Update:
                with progress_bar("Sketching"):
                    return self._open(spec).follow(spark, name, **reading, rebuild=flags.rebuild)

            if self._stored:
                self._check(("",) * self._stored.dim)
                update = catch_up(self._stored)
            else:
                self._ask_of(spec := self._first_spec(name, spark))
                reading["features"] = collapse_labels(spec.columns or ())
                update = with_weight_unit(
                    lambda unit: catch_up(replace(spec, weight_unit=unit)),
                    self._spec_flags.weight_unit,
                )
            # Also when nothing was new, or a retry would skip the check that its first try failed.
            if not flags.verify_every or update.version % flags.verify_every:
                return update, None
            with progress_bar("Verifying"):
                return update, self.store.verify(name, spark=spark, repair=flags.repair, **reading)

    def require_whole(self, passes: PassFlags) -> None:
        """Without --table, --refine and --exemplars read INPUT, so that must be the whole table."""
        flags = self._flags
        if flags.whole_table and not needs_spark([flags.whole_table]):
            find_files([flags.whole_table])  # a wrong path is refused before the commit
        if not passes or flags.whole_table or flags.batch_id is None:
            return
        last = self.store.history()[-1] if self._stored and not flags.rebuild else None
        if last and (last.number, last.batch_id) != (1, flags.batch_id):
            raise CoresetError(
                "--refine and --exemplars read the whole table, and INPUT is only a batch of its "
                "changes. Name the table with --table."
            )
        passes.check(self._table.op_col)

    def read_again(
        self, inputs: Sequence[str], solution: Solution, passes: PassFlags
    ) -> tuple[Solution, dict[str, Any]]:
        flags = self._table
        if self._flags.whole_table:  # the flags that describe INPUT's layout are the batch's own
            shared = ("config", "engine", "threads", "handle_invalid")
            inputs = [self._flags.whole_table]
            flags = TableFlags(**{name: getattr(flags, name) for name in shared})
        options = replace(_options(self.store, flags, SpecFlags()), keeps_text=True)
        with open_table(inputs, flags, options) as table:
            if passes.refine is None:  # which checks this by itself
                cost_on(solution, table)
                self.store._require_whole(table)
            return read_again(table, solution, passes, self.store.refine)

    def _take_new_settings(self, stored: SketchSpec) -> None:
        """The run then measures and sketches as it would for a new store."""
        known = self.store.features if stored.columns is None else None
        asked = self._table.read_options().columns
        given = replace(self._spec_flags, metric=None, medoids=False) != SpecFlags()
        is_larger = isinstance(self._k, int) and self._k > stored.k
        is_elsewhere = (
            self._spec_flags.metric and self._spec_flags.proposal().space.name != stored.space
        )
        if (stored.scale or stored.prepare) and not (
            self._spec_flags.scale or self._spec_flags.proposal().wishes
        ):
            flag = "--prepare auto" if stored.prepare else "--scale standard, or robust"
            note(f"The store's units are kept. To measure them anew, add {flag}.")
        has_other_columns = (
            asked and Names(asked).order_of(known or collapse_labels(stored.columns or ())) is None
        )
        if given or is_larger or is_elsewhere or has_other_columns:
            self._spec_flags, columns = new_settings(stored, self._k, self._spec_flags, asked)
            self._columns, self._stored = columns or known, None

    def _first_spec(self, name: str, spark: SparkSession | None) -> SketchSpec:
        flags = replace(self._table, engine=Engine.spark if spark else Engine.local)
        options = read_options(flags, None, self._spec_flags).or_else(self._earlier)
        options = replace(options, columns=self._columns or options.columns)
        with open_table([name], flags, options) as table:
            self._check(table.choice.labels)
            return spec_for(table, self._k, self._spec_flags)

    def _check(self, labels: tuple[str, ...]) -> None:
        spec = make_spec(labels, self._k, self._spec_flags, self._stored)
        if self._stored or not spec.prepare:  # new raw columns have yet to be measured
            self._ask_of(spec)

    def _ask_of(self, spec: SketchSpec) -> None:
        if not hasattr(self, "question"):
            last = self.store._last_solution() if self._stored and not self._flags.rebuild else None
            self.question = Question(self._result, self._k, spec, last=last)

    def _open(self, spec: SketchSpec | None) -> SketchStore:
        keep, window, strict = self._flags.keep, self._flags.window, self._result.strict
        return SketchStore(self._location, spec, keep=keep, window=window, strict=strict)


def verify_input(
    store: SketchStore, inputs: Sequence[str], flags: TableFlags, *, repair: bool
) -> Verification:
    is_followed = store.table_version is not None and len(inputs) == 1 and may_be_delta(inputs)
    if not is_followed:
        # Read first, so that a commit during the pass is noticed.
        version, options = store.history()[-1].number, _options(store, flags, SpecFlags())
        with open_table(inputs, flags, options) as table:
            built = sketched(table, None, SpecFlags(), store.spec).built
        return store.verify(_as_batch(built, table), repair=repair, version=version)
    if flags.op_col or flags.missing:
        raise typer.BadParameter(
            "This store follows a Delta table, so leave out --op-col and --missing."
        )
    with _delta_session(inputs[0], flags) as spark, progress_bar("Verifying"):
        return store.verify(inputs[0], spark=spark, repair=repair, **_reading(flags))


@contextmanager
def _delta_session(name: str, flags: TableFlags) -> Iterator[SparkSession | None]:
    """None where `deltalake` is to read the table."""
    if flags.engine is Engine.local or reads_delta_locally([name], flags):
        yield None
        return
    if obstacle := why_no_spark():
        raise CoresetError(
            f"Cannot start Spark to read {name}: {obstacle}. The folder of a Delta table on this "
            "machine needs only --engine local."
        )
    settings, is_name = spark_settings(flags.config), is_table_name(name)
    with spark_session(settings, threads=flags.threads, delta=True, catalogue=is_name) as spark:
        yield spark


def _reading(flags: TableFlags) -> dict[str, Any]:
    return {
        "features": flags.read_options().columns,
        "weight": flags.weight_col,
        "handle_invalid": flags.handle_invalid.value,
    }


def _options(store: SketchStore | None, flags: TableFlags, spec_flags: SpecFlags) -> ReadOptions:
    options = read_options(flags, store.spec if store else None, spec_flags)
    options = replace(options, guards_ops=True)  # a warning would come too late for a commit
    if store is None:
        return options
    options = as_before(options, store._reading)
    if store.spec.columns or not (features := store.features):
        return options
    # The store was made in Python, from a spec with no names.
    if options.columns:
        require_same_columns(features, in_order_of(features, options.columns))
    return replace(options, columns=features)


def _as_batch(built: Built, table: InputTable) -> Batch:
    labels = built.sketch.spec.columns
    return Batch(built, collapse_labels(labels) if labels else None, table.reading)
