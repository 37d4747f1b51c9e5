"""The passes that take a solution back to its table: labels, exemplars and refining."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from operator import add, itemgetter

import numpy as np
import pyarrow as pa

from spark_coreset.clustering.labelling import labelled_batch
from spark_coreset.clustering.passes.exemplars import exemplars_of, merged_exemplars
from spark_coreset.clustering.passes.refinement import Sums, Trial
from spark_coreset.clustering.solution import Solution, refined_solution, rules_for
from spark_coreset.engines.common_schema import CommonSchema
from spark_coreset.engines.spool import Place
from spark_coreset.engines.table import Progress, Table, WholeBatches
from spark_coreset.sketches.spec import SketchSpec, rules_of
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.tables.checker import RowChecker, RowRules
from spark_coreset.tables.roles import Batches

#: What labelling adds to a row.
LABELS = pa.schema({"prediction": pa.int32(), "distance": pa.float64()})


def labelled_rows(
    table: Table, solution: Solution, progress: Progress
) -> Iterator[tuple[Place, pa.RecordBatch]]:
    """Every row, whole, and then its `LABELS`. Those of an invalid row that is skipped are null."""
    roles = replace(table.choice.roles, op=None, weight=None)
    rules = rules_for(solution)

    def label(batches: WholeBatches) -> Batches:
        checker = RowChecker(roles, rules)
        for chosen, whole in batches:
            labels, distances, signs = labelled_batch(solution, checker, chosen.columns)
            added = [pa.array(values, mask=signs == 0) for values in (labels, distances)]
            schema = pa.schema([*whole.schema, *LABELS])
            yield pa.RecordBatch.from_arrays([*whole.columns, *added], schema=schema)

    return table.scan(label, progress)


def exemplars(
    table: Table, spec: SketchSpec, solution: Solution, n: int, progress: Progress
) -> pa.Table:
    """Each cluster's n nearest rows, whole, and then their `LABELS`."""
    roles, rules = table.choice.roles, rules_of(spec)._replace(weight_unit=None)

    def nearest(batches: WholeBatches) -> Batches:
        checker, best = RowChecker(roles, rules), dict[pa.Schema, pa.Table]()
        for chosen, whole in batches:
            labels, distances, signs = labelled_batch(solution, checker, chosen.columns)
            found = exemplars_of(whole, labels, distances, n, signs)
            best[whole.schema] = merged_exemplars([best.get(whole.schema, found[:0]), found], n)
        return (batch for found in best.values() for batch in found.combine_chunks().to_batches())

    found = sorted(table.scan(nearest, progress), key=itemgetter(0))
    return merged_exemplars([_one_table([batch for _, batch in found], LABELS)], n)


def refined(
    table: Table, spec: SketchSpec, solution: Solution, steps: int, progress: Progress
) -> Solution:
    """`Solution.refine`, on the rows that `spec` took."""
    roles, rules = table.choice.roles, rules_of(spec)._replace(weight_unit=None)

    def one_pass(trial: Trial) -> Sums:
        def add_up(batches: Batches) -> Sums:
            blocks = RowChecker(roles, rules).blocks(batches)  # the sketch has refused bad rows
            return trial.sums((block.rows, block.counts) for block in blocks)

        return table.fold(add_up, add, progress)

    return refined_solution(solution, one_pass, steps)


def whole_table(table: Table, rules: RowRules) -> tuple[pa.Table, Floats]:
    """A small local table, such as of sites: its whole rows, and their features."""
    checker = RowChecker(table.choice.roles, rules)
    features: list[Rows] = [np.empty((0, rules.dim or 0))]

    def read(batches: WholeBatches) -> Batches:
        for chosen, whole in batches:
            features.extend(block.rows for block in checker.check(chosen.columns))
            yield whole

    parts = [batch for _, batch in table.scan(read, lambda share: None)]
    checker.tally.raise_if_failed()
    return _one_table(parts, pa.schema([])), np.concatenate(features, dtype=np.float64)


def _one_table(batches: list[pa.RecordBatch], added: pa.Schema) -> pa.Table:
    columns = CommonSchema(added, typed=True)
    for batch in batches:
        columns.see(batch)
    return pa.Table.from_batches(map(columns.conformed, batches), columns.schema)
