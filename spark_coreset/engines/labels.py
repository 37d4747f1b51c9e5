"""The passes that take a solution back to its table: labels and exemplars."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np
import pyarrow as pa

from spark_coreset.clustering.passes.exemplars import exemplars_of, merged_exemplars
from spark_coreset.clustering.solution import Labels, Solution, labelled_blocks, rules_for
from spark_coreset.engines.common_schema import CommonSchema
from spark_coreset.engines.spool import Place
from spark_coreset.engines.table import InputTable, WholeBatches
from spark_coreset.support.arrays import Floats, Rows
from spark_coreset.tables.checker import RowChecker, RowRules
from spark_coreset.tables.roles import Batches, ColumnRoles

#: What labelling adds to a row.
LABELS = pa.schema({"prediction": pa.int32(), "distance": pa.float64()})
NAME = pa.field("name", pa.string())


def labelled_rows(table: InputTable, solution: Solution) -> Iterator[tuple[Place, pa.RecordBatch]]:
    """Every row, whole, and then its `LABELS`. Those of an invalid row that is skipped are null."""
    roles = replace(table.roles, op=None, weight=None)
    rules = rules_for(solution)

    def label(batches: WholeBatches) -> Batches:
        checker = RowChecker(roles, rules)
        for chosen, whole in batches:
            labels, distances, signs = labelled_batch(solution, checker, chosen.columns)
            added = [pa.array(values, mask=signs == 0) for values in (labels, distances)]
            schema = pa.schema([*whole.schema, *LABELS])
            yield pa.RecordBatch.from_arrays([*whole.columns, *added], schema=schema)

    return table.scan(label)


def named_rows(labelled: pa.RecordBatch, solution: Solution) -> pa.RecordBatch:
    """Rows that end in their `LABELS`, and then their `NAME`, which is null for an outlier."""
    labels = labelled.columns[-len(LABELS)].fill_null(-1).to_numpy()
    names = pa.array(solution.names, NAME.type).take(pa.array(labels, mask=labels < 0))
    return pa.RecordBatch.from_arrays(
        [*labelled.columns, names], schema=labelled.schema.append(NAME)
    )


def exemplars(table: InputTable, solution: Solution, n: int) -> pa.Table:
    """Each cluster's n nearest rows, whole, and then their `LABELS`."""
    found = sorted(table.scan(partial(nearest_rows, solution, table.roles, n)), key=itemgetter(0))
    return merged_exemplars([_one_table([batch for _, batch in found], LABELS)], n)


def nearest_rows(solution: Solution, roles: ColumnRoles, n: int, batches: WholeBatches) -> Batches:
    """The exemplars of one share of a table."""
    checker = RowChecker(roles, rules_for(solution, counted=True))
    best: dict[pa.Schema, pa.Table] = {}
    for chosen, whole in batches:
        labels, distances, signs = labelled_batch(solution, checker, chosen.columns)
        found = exemplars_of(whole, labels, distances, n, signs)
        best[whole.schema] = merged_exemplars([best.get(whole.schema, found[:0]), found], n)
    return (batch for found in best.values() for batch in found.combine_chunks().to_batches())


def labelled_batch(
    solution: Solution, checker: RowChecker, columns: Sequence[pa.Array], **options: bool
) -> Labels:
    found = labelled_blocks(solution, checker.check(columns), **options)
    checker.tally.raise_if_failed()
    return found


def whole_table(table: InputTable, rules: RowRules) -> tuple[pa.Table, Floats]:
    """A small local table, such as of sites: its whole rows, and their features."""
    checker = RowChecker(table.roles, rules)
    features: list[Rows] = [np.empty((0, rules.width or 0))]

    def read(batches: WholeBatches) -> Batches:
        for chosen, whole in batches:
            features.extend(block.rows for block in checker.check(chosen.columns))
            yield whole

    parts = [batch for _, batch in table.scan(read)]
    checker.tally.raise_if_failed()
    return _one_table(parts, pa.schema([])), np.concatenate(features, dtype=np.float64)


def _one_table(batches: list[pa.RecordBatch], added: pa.Schema) -> pa.Table:
    columns = CommonSchema(added, typed=True)
    for batch in batches:
        columns.see(batch)
    return pa.Table.from_batches(map(columns.conformed, batches), columns.schema)
