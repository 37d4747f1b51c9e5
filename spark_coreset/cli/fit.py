"""The commands that read a table: `fit` clusters it, and `sketch` saves its sketch."""

from __future__ import annotations

from spark_coreset.cli.engines import sketch_table
from spark_coreset.cli.flags import (
    Inputs,
    Json,
    K,
    Overwrite,
    ResultFlags,
    SketchOutput,
    SpecFlags,
    TableFlags,
)
from spark_coreset.cli.results import (
    check_result_flags,
    check_writable,
    print_results,
    summarise,
    write_results,
)
from spark_coreset.cli.stored import save_sketch


def fit(inputs: Inputs, k: K, table: TableFlags, spec: SpecFlags, result: ResultFlags) -> None:
    """Cluster a table, or a stream of its inserts and deletes, in one pass."""
    check_result_flags(result, inputs)
    read = sketch_table(inputs, k, table, spec)
    coreset = read.built.sketch.coreset(strict=result.strict)
    solution = coreset.solve(k, result.parsed_metric())
    summary = {**summarise(read.built.sketch, coreset, solution), **read.facts()}
    write_results(coreset, solution, summary, result, title=inputs[0])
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
    read = sketch_table(inputs, k, table, spec)
    save_sketch(read.built.sketch, output, read.facts(), overwrite=overwrite, as_json=as_json)
