"""The `predict` command. Annotations are not postponed, because typer reads them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from spark_coreset.cli.arguments.flags import Inputs, Json, Overwrite, TableFlags
from spark_coreset.cli.console import note, print_json, print_line, showing
from spark_coreset.cli.inputs.earlier import as_before
from spark_coreset.cli.inputs.engines import open_table, with_columns
from spark_coreset.cli.inputs.stored import open_solution
from spark_coreset.cli.output.paths import check_outside, check_writable
from spark_coreset.errors import CoresetError

SolutionLocation = Annotated[
    str,
    typer.Argument(
        metavar="RESULTS_OR_STORE",
        show_default=False,
        help="The output folder of `fit`, `solve` or `update`, or a store's folder or URL.",
    ),
]


def predict(
    source: SolutionLocation,
    inputs: Inputs,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            show_default=False,
            rich_help_panel="The result",
            help="Where to write the rows: a .csv, .csv.gz or .parquet file.",
        ),
    ],
    flags: TableFlags,
    with_names: Annotated[
        bool,
        typer.Option("--names", rich_help_panel="The result", help="Add each cluster's name."),
    ] = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a table again, with each row's cluster and its distance to the centre."""
    from spark_coreset.cli.output.rows import is_parquet, write_rows
    from spark_coreset.clustering.solution import reading_of, rules_for, space_for
    from spark_coreset.engines.labels import LABELS, NAME, labelled_rows, named_rows

    is_parquet(output)
    check_outside(output, inputs)
    check_writable(output, overwrite=overwrite, inputs=inputs)
    solution = open_solution(source)
    saved = reading_of(solution)
    columns = solution.columns or saved.columns
    options = as_before(replace(flags.read_options(), op="", weight="", keeps_text=True), saved)
    options = replace(options, is_places=space_for(solution).is_places, check_scale=False)
    options, dim = replace(options, is_raw=bool(solution.prepare)), rules_for(solution).dim
    seen = Counter(rows=0, skipped=0, outliers=0)
    with (
        open_table(inputs, flags, with_columns(options, columns, source)) as table,
        showing("Labelling", table),
    ):
        if (found := len(table.choice.labels)) != dim:
            raise CoresetError(
                f"The input has {found} feature values a row, and the centres in {source} have "
                f"{dim}. Name the same features with --columns."
            )
        pieces = _counted(labelled_rows(table, solution), seen, inputs)
        added = LABELS.append(NAME) if with_names else LABELS
        if with_names:
            pieces = ((place, named_rows(batch, solution)) for place, batch in pieces)
        names = write_rows(pieces, added, output, overwrite=overwrite)

    for usual, name in zip(added.names, names, strict=True):
        if name != usual:
            note(f"The input has a column {usual!r} of its own, so the new one is {name!r}.")
    if as_json:
        print_json({**seen, "added_columns": names, "output": str(output), "engine": table.engine})
        return
    remarks = {"skipped": "invalid, with no label", "outliers": "outliers, labelled -1"}
    others = "".join(f"; {seen[key]:,} {remark}" for key, remark in remarks.items() if seen[key])
    print_line(f"Wrote {output}: {seen['rows']:,} rows{others}")


def _counted(pieces: Iterator[Any], seen: Counter[str], inputs: list[str]) -> Iterator[Any]:
    """A header with no rows is a table. No columns at all is what a failed export leaves."""
    batch = None
    for place, batch in pieces:
        labels = batch.columns[-2]
        outliers = int((labels.drop_null().to_numpy() < 0).sum())
        seen.update(rows=len(labels), skipped=labels.null_count, outliers=outliers)
        yield place, batch
    if batch is None:
        raise CoresetError(f"{', '.join(inputs)} is empty: it has no rows. Check the input.")
