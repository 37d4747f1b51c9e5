"""The `sql` command. Annotations are not postponed, because typer reads them."""

from typing import Annotated

import typer

from spark_coreset.cli.arguments.values import parse_names
from spark_coreset.cli.commands.predict import SolutionLocation
from spark_coreset.cli.console import print_code
from spark_coreset.cli.inputs.stored import open_solution


def sql(
    source: SolutionLocation,
    table: Annotated[
        str,
        typer.Option(
            metavar="NAME", show_default=False, help="The table or view, such as sales.customers."
        ),
    ],
    dialect: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            show_default=False,
            help="spark, duckdb, postgres, snowflake, bigquery or trino.",
        ),
    ],
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="The table's names for the features, if they are others."
        ),
    ] = None,
    distance: Annotated[bool, typer.Option("--distance", help="Add each row's distance.")] = False,
    names: Annotated[bool, typer.Option("--names", help="Add each cluster's name.")] = False,
) -> None:
    """Print a query that gives a table's rows with their clusters."""
    features = None if columns is None else parse_names(columns)
    solution = open_solution(source)
    print_code(solution.to_sql(table, dialect, columns=features, distance=distance, names=names))
