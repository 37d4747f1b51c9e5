"""The commands that read a table: `fit` clusters it, and `sketch` saves its sketch."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.arguments.flags import (
    Inputs,
    Json,
    K,
    Overwrite,
    PassFlags,
    ResultFlags,
    SketchOutput,
    SpecFlags,
    TableFlags,
)
from spark_coreset.cli.console import progress_bar
from spark_coreset.cli.inputs.earlier import given_missing
from spark_coreset.cli.inputs.engines import open_table, read_options, sketch_table, sketched
from spark_coreset.cli.inputs.solving import Request
from spark_coreset.cli.inputs.specs import make_spec
from spark_coreset.cli.inputs.stored import save_sketch
from spark_coreset.cli.output.paths import check_writable
from spark_coreset.cli.output.results import (
    check_result_flags,
    print_results,
    summarise,
    write_results,
)
from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.engines.table import Table
    from spark_coreset.sketches.spec import SketchSpec


def fit(
    inputs: Inputs,
    k: K,
    flags: TableFlags,
    spec: SpecFlags,
    result: ResultFlags,
    passes: PassFlags,
) -> None:
    """Cluster a table, or a stream of its inserts and deletes, in one pass."""
    check_result_flags(result, inputs, exemplars=bool(passes.exemplars))
    if passes.exemplars and flags.op_col:
        raise CoresetError(
            "--exemplars shows rows as they stand, and a stream of changes may since have deleted "
            "them. Leave it out, and run `predict` on the table itself."
        )
    options = replace(read_options(flags, None, spec), keeps_text=bool(passes.exemplars))
    with open_table(inputs, flags, options) as table:
        request = Request(result, k, make_spec(table.choice.labels, k, spec))
        read = sketched(table, k, spec)
        counted = read.built.sketch
        if not (read.built.added or read.built.removed or read.built.skipped):
            raise CoresetError(f"{', '.join(inputs)} is empty: it has no rows. Check the input.")
        coreset = counted.coreset(strict=result.strict)
        solution, found = _read_again(table, counted.spec, request.solve(coreset), passes)
    summary = summarise(counted.spec, counted.count, coreset, solution)
    summary |= request.facts(solution) | found | read.facts()
    summary["weight_column"] = table.choice.roles.weight
    summary["missing_values"] = given_missing(flags)
    write_results(coreset, solution, summary, result, title=inputs[0])
    print_results(summary, result)


def _read_again(
    table: Table, spec: SketchSpec, solution: Solution, passes: PassFlags
) -> tuple[Solution, dict[str, Any]]:
    """The solution after --refine, and what that and --exemplars add to the summary."""
    found: dict[str, Any] = {}
    if passes.refine is not None:
        from spark_coreset.engines.labels import refined

        with progress_bar("Refining") as advance:
            solution = refined(table, spec, solution, passes.refine, advance)
        found["refined"] = passes.refine
    if passes.exemplars:
        from spark_coreset.cli.output.records import records
        from spark_coreset.engines.labels import exemplars

        with progress_bar("Finding exemplars") as advance:
            found["exemplars"] = records(
                exemplars(table, spec, solution, passes.exemplars, advance)
            )
    return solution, found


def sketch(
    inputs: Inputs,
    k: K,
    output: SketchOutput,
    table: TableFlags,
    spec: SpecFlags,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Save a table's sketch, to merge or solve later for any k up to --k."""
    check_writable(output, overwrite=overwrite, inputs=inputs)
    read = sketch_table(inputs, k, table, spec)
    save_sketch(read.built.sketch, output, read.facts(), overwrite=overwrite, as_json=as_json)
