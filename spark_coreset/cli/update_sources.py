"""Brings one run's INPUT into the store: as a batch, or by following a Delta table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from spark_coreset.cli.console import progress_bar
from spark_coreset.cli.engines import read_options, session_for, sketch_table
from spark_coreset.cli.flags import SpecFlags, TableFlags
from spark_coreset.cli.specs import make_spec
from spark_coreset.cli.update_flags import StoreFlags
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.store.batch import Batch, require_same_columns
from spark_coreset.store.results import Update
from spark_coreset.store.store import SketchStore
from spark_coreset.tables.names import collapse_labels, in_order_of


class Run:
    """A store that exists supplies the spec and the columns. Otherwise the flags and INPUT do."""

    def __init__(
        self,
        location: str,
        flags: StoreFlags,
        k: int | None,
        table: TableFlags,
        spec_flags: SpecFlags,
        *,
        strict: bool,
    ) -> None:
        self._location, self._flags, self._strict = location, flags, strict
        self._k, self._table, self._spec_flags = k, table, spec_flags
        self.store = self._open(None)
        self._stored = self.store.spec if self.store.exists() else None
        self._features = self.store.features if self._stored else None

    def apply(self, inputs: Sequence[str], batch_id: str) -> Update:
        table, stored, features = self._table, self._stored, self._features
        if features and stored and not stored.columns:  # made in Python, from a spec with no names
            if given := table.read_options().columns:
                require_same_columns(features, in_order_of(features, given))
            quoted = ('"' + name.replace('"', '""') + '"' for name in features)
            table = replace(table, columns=",".join(quoted))
        built = sketch_table(inputs, self._k, table, self._spec_flags, stored=stored).built
        labels = built.sketch.spec.columns
        batch = Batch(built, collapse_labels(labels) if labels else features)
        return self.store.apply(batch, batch_id)

    def follow(self, name: str) -> Update:
        table = self._table
        with session_for(table, delta=True, needed_because="--follow needs Spark.") as spark:
            if self._stored:
                spec = make_spec(("",) * self._stored.dim, self._k, self._spec_flags, self._stored)
                features = table.read_options().columns
            else:
                from spark_coreset.engines.spark_tables import plan_table

                labels = plan_table(spark, [name], read_options(table, None)).labels
                spec, features = (
                    make_spec(labels, self._k, self._spec_flags),
                    collapse_labels(labels),
                )
            with progress_bar("Sketching on Spark"):
                return self._open(spec).follow(
                    spark,
                    name,
                    features=features,
                    weight=table.weight_col,
                    handle_invalid=table.handle_invalid.value,
                    rebuild=self._flags.rebuild,
                )

    def _open(self, spec: SketchSpec | None) -> SketchStore:
        keep, window = self._flags.keep, self._flags.window
        return SketchStore(self._location, spec, keep=keep, window=window, strict=self._strict)
