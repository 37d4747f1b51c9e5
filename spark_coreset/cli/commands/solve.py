"""The `solve` command."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import typer

from spark_coreset.cli.arguments.flags import Clusters, Config, ResultFlags, k_option
from spark_coreset.cli.arguments.signature import given_flags
from spark_coreset.cli.inputs.earlier import note_dropped_flags
from spark_coreset.cli.inputs.solving import Question
from spark_coreset.cli.inputs.stored import open_sketch
from spark_coreset.cli.output.folder import ResultsFolder, is_results
from spark_coreset.cli.output.results import (
    check_result_flags,
    print_results,
    summarise,
    write_results,
)


def solve(
    context: typer.Context,
    source: Annotated[
        str,
        typer.Argument(
            metavar="SKETCH_STORE_OR_RESULTS",
            show_default=False,
            help="A sketch file, a store's folder or URL, or a folder that --output wrote, whose "
            "solver flags are repeated unless they are given again.",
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
    if is_results(source):
        from spark_coreset.clustering.change.following import named_after
        from spark_coreset.clustering.matching import renumbered
        from spark_coreset.clustering.solution import request_of

        folder = ResultsFolder(source)
        spec, rows, coreset, last = folder.spec, folder.rows, folder.coreset(), folder.solution()
        given = given_flags(context)
        question = Question(result, k, spec, request_of(last, given), given)
        question.sites = question.sites or folder.sites()
        question.fixed = question.fixed or folder.fixed_sites()
        solution = replace(question.solve(coreset, last), _reading=last._reading)
        if "version" in folder.summary:  # a store's clusters are not numbered by their sizes
            solution = renumbered(solution, last.centers)[0]
            if "names" in folder.summary:
                solution = named_after(coreset, last, solution)
        facts = {key: it for key, it in folder.summary.items() if key == "skipped"}
    else:
        sketch, store = open_sketch(source)
        spec, rows, coreset = sketch.spec, sketch.count, sketch.coreset(strict=result.strict)
        kept = None if store is None else store._last_solution()
        question, facts = Question(result, k, spec, last=kept), {}
        solution = question.solve(coreset, kept)
        if kept:
            note_dropped_flags(kept, solution, question.request)
        if store is not None:
            solution = replace(
                store.renumber(solution),
                _reading=store._read(None, lambda head: head.contents.table_reading),
            )
    summary = summarise(spec, rows, coreset, solution) | question.facts(solution) | facts
    write_results(coreset, solution, summary, result, title=source, sites=question.sites)
    print_results(summary, result)
