"""The `solve` command."""

from __future__ import annotations

from typing import Annotated

import typer

from spark_coreset.cli.flags import ResultFlags, Stored
from spark_coreset.cli.results import check_result_flags, print_results, summarise, write_results
from spark_coreset.cli.stored import open_sketch


def solve(
    source: Stored,
    result: ResultFlags,
    k: Annotated[
        int | None,
        typer.Option(
            "--k", "-k", min=1, metavar="K", help="The number of clusters. Default: the sketch's k."
        ),
    ] = None,
) -> None:
    """Cluster a saved sketch, without reading its table again."""
    check_result_flags(result, [source])
    sketch, store = open_sketch(source)
    coreset = sketch.coreset(strict=result.strict)
    solution = coreset.solve(k, result.parsed_metric())
    if store is not None:
        solution = store.renumber(solution)
    summary = summarise(sketch, coreset, solution)
    write_results(coreset, solution, summary, result, title=source)
    print_results(summary, result)
