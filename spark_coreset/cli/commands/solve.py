"""The `solve` command."""

from __future__ import annotations

from typing import Annotated

import typer

from spark_coreset.cli.arguments.flags import Clusters, Config, ResultFlags, k_option
from spark_coreset.cli.inputs.solving import Request
from spark_coreset.cli.inputs.stored import open_sketch
from spark_coreset.cli.output.folder import ResultsFolder, is_results
from spark_coreset.cli.output.results import (
    check_result_flags,
    print_results,
    summarise,
    write_results,
)

#: What a folder knows of its table, and hands on to the next answer.
_OF_THE_TABLE = ("skipped", "weight_column", "missing_values")


def solve(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SKETCH_STORE_OR_RESULTS",
            show_default=False,
            help="A sketch file, a store's folder or URL, or a folder that --output wrote.",
        ),
    ],
    result: ResultFlags,
    k: Annotated[
        Clusters,
        k_option("The number of clusters, or auto. Default: the folder's or the sketch's."),
    ] = None,
    config: Config = None,
) -> None:
    """Cluster a saved sketch or coreset, without reading its table again."""
    check_result_flags(result, [source])
    store, facts = None, {}
    if is_results(source):
        folder = ResultsFolder(source)
        facts = {key: folder.summary[key] for key in _OF_THE_TABLE if key in folder.summary}
        spec, rows, coreset = folder.spec, folder.rows, folder.coreset()
        k = folder.k if k is None else k
    else:
        sketch, store = open_sketch(source)
        spec, rows, coreset = sketch.spec, sketch.count, sketch.coreset(strict=result.strict)
    request = Request(result, k, spec)
    solution = request.solve(coreset)
    if store is not None:
        from spark_coreset.store.last_run import missing_of

        solution, facts = store.renumber(solution), {"missing_values": missing_of(store)}
    summary = summarise(spec, rows, coreset, solution) | request.facts(solution) | facts
    write_results(coreset, solution, summary, result, title=source)
    print_results(summary, result)
