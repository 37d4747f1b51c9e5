"""The commands that read a table: `fit` clusters it, and `sketch` saves its sketch."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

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
from spark_coreset.cli.inputs.engines import open_table, read_options, sketched
from spark_coreset.cli.inputs.passes import before_passes, read_again
from spark_coreset.cli.inputs.solving import Question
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


def fit(
    inputs: Inputs,
    k: K,
    flags: TableFlags,
    spec: SpecFlags,
    result: ResultFlags,
    passes: PassFlags,
) -> None:
    """Cluster a table, or a stream of its inserts and deletes, in one pass."""
    from spark_coreset.clustering.solution import refined_on

    check_result_flags(result, inputs, exemplars=bool(passes.exemplars))
    passes.check(flags.op_col)
    options = replace(read_options(flags, None, spec), keeps_text=bool(passes.exemplars))
    with open_table(inputs, flags, options) as table:
        trial = make_spec(table.choice.labels, k, spec)
        # Rows that flags name can be read only once raw columns have been measured.
        early = None if trial.prepare else Question(result, k, trial)
        read = sketched(table, k, spec)
        question = early or Question(result, k, read.built.sketch.spec)
        counted = read.built.sketch
        if not (read.built.added or read.built.removed or read.built.skipped):
            raise CoresetError(f"{', '.join(inputs)} is empty: it has no rows. Check the input.")
        coreset = counted.coreset(strict=result.strict)
        with before_passes(passes):
            solution = replace(question.solve(coreset), _reading=table.reading.remembered())
        solution, found = read_again(table, solution, passes, partial(refined_on, solution))
    summary = summarise(counted.spec, counted.count, coreset, solution)
    summary |= question.facts(solution) | found | read.facts()
    write_results(coreset, solution, summary, result, title=inputs[0], sites=question.sites)
    print_results(summary, result)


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
    with open_table(inputs, table, read_options(table, None, spec)) as opened:
        read = sketched(opened, k, spec)
    save_sketch(read.built.sketch, output, read.facts(), overwrite=overwrite, as_json=as_json)
