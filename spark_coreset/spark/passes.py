"""Exact passes over a whole DataFrame, for a solution that is already found."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import DataFrame, types

from spark_coreset.clustering.labelling import labelled_batch
from spark_coreset.clustering.passes.exemplars import exemplars_of, merged_exemplars
from spark_coreset.clustering.passes.refinement import Sums, Trial
from spark_coreset.clustering.solution import (
    Solution,
    refined_solution,
    rules_for,
    space_for,
)
from spark_coreset.errors import CoresetError
from spark_coreset.spark.columns import pack_features, require_width, select_roles
from spark_coreset.spark.transport import gather
from spark_coreset.support.arguments import as_count
from spark_coreset.tables.checker import RowChecker
from spark_coreset.tables.names import unused_name
from spark_coreset.tables.roles import Batches, ColumnRoles
from spark_coreset.tables.tally import Tally

#: Up to this many values in the centres, every partition's sums go straight to the driver.
_FEW_VALUES = 2**11


def exact_cost(df: DataFrame, roles: ColumnRoles, solution: Solution) -> float:
    """The sum of each row's signed weight times its distance. Outliers pay nothing."""
    space, radius = space_for(solution), solution.outlier_radius
    trial = Trial(solution.centers, space, solution.metric, radius, moving=False)
    sums, tally = _one_pass(df, roles, solution, trial)
    tally.report(loudly=True)
    return math.fsum(sums.costs)


def refine_on_spark(df: DataFrame, roles: ColumnRoles, solution: Solution, steps: int) -> Solution:
    """`Solution.refine`, by at most `steps` + 1 passes."""
    tally = Tally()

    def one_pass(trial: Trial) -> Sums:
        nonlocal tally
        sums, tally = _one_pass(df, roles, solution, trial)
        return sums

    refined = refined_solution(solution, one_pass, steps)
    tally.report(loudly=True)
    return refined


def exemplars_on_spark(df: DataFrame, roles: ColumnRoles, solution: Solution, n: int) -> DataFrame:
    """A lazy frame of each cluster's n nearest rows, whole, with `prediction` and `distance`."""
    n = as_count(n, "n")
    _check_table(df, roles, solution)
    names = df.columns
    positions = [names.index(name) for name in roles.names]
    rows = df.toDF(*(f"c{index}" for index in range(len(names))))  # `mapInArrow` trips over dots
    schema = types.StructType([*rows.schema]).add("prediction", "integer").add("distance", "double")

    def of_batch(batch: pa.RecordBatch) -> pa.Table:
        checker = RowChecker(roles, rules_for(solution, counted=True))
        labels, distances, signs = labelled_batch(
            solution, checker, [batch[at] for at in positions]
        )
        return exemplars_of(batch, labels, distances, n, signs)

    def nearest(parts: Iterator[pa.Table]) -> Batches:
        for first in parts:
            yield from merged_exemplars(itertools.chain([first], parts), n).to_batches()

    some = rows.mapInArrow(lambda batches: nearest(map(of_batch, filter(len, batches))), schema)
    best = some.repartition(1).mapInArrow(
        lambda batches: nearest(pa.Table.from_batches([batch]) for batch in batches), schema
    )
    return best.toDF(*names, *(unused_name(name, names) for name in schema.names[-2:]))


def _one_pass(
    df: DataFrame, roles: ColumnRoles, solution: Solution, trial: Trial
) -> tuple[Sums, Tally]:
    _check_table(df, roles, solution)
    rows, roles = pack_features(select_roles(df, roles), roles)
    rules = rules_for(solution, counted=True)

    def add_up(batches: Batches) -> tuple[Sums, Tally]:
        checker = RowChecker(roles, rules)
        blocks = ((block.rows, block.counts) for block in checker.blocks(batches))
        return trial.sums(blocks), checker.tally

    is_small = not trial.moving or trial.centers.size <= _FEW_VALUES
    parts = gather(rows, add_up, None if is_small else _added)
    sums, tally = functools.reduce(_added, parts, (trial.sums([]), Tally()))
    tally.raise_if_failed()
    if tally.removed > tally.added:
        raise CoresetError(
            f"The net count is negative ({tally.added - tally.removed:,.15g} rows): more rows were "
            "deleted than inserted. Pass the whole table, and not a batch of its changes."
        )
    return sums, tally


def _added(total: tuple[Sums, Tally], part: tuple[Sums, Tally]) -> tuple[Sums, Tally]:
    total[1].absorb(part[1])
    return total[0] + part[0], total[1]


def _check_table(df: DataFrame, roles: ColumnRoles, solution: Solution) -> None:
    if df.isStreaming:
        raise CoresetError("The DataFrame is a stream. Pass its batches, by foreachBatch.")
    require_width(df, roles, solution.centers.shape[1])
