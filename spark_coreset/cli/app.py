"""Registers the commands, and turns failures into one message and an exit code."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from spark_coreset import __version__
from spark_coreset.cli.arguments.signature import GroupedCommand, with_flag_groups
from spark_coreset.cli.commands import (
    change,
    demo,
    fit,
    inspect,
    merge,
    predict,
    solve,
    sql,
    update,
    verify,
)
from spark_coreset.cli.console import messages_on_stderr, say
from spark_coreset.cli.inputs.session import separate_stderr
from spark_coreset.errors import CoresetError

#: Exit codes. Typer adds 2 for a wrong command line and 130 for an interrupt.
BAD_INPUT, FAILURE = 1, 3
DEBUG_VARIABLE = "SPARK_CORESET_DEBUG"

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    demo.demo,
    fit.fit,
    predict.predict,
    sql.sql,
    fit.sketch,
    merge.merge,
    update.update,
    verify.verify,
    change.compare,
    change.trend,
    change.rename,
    solve.solve,
    inspect.inspect,
):
    app.command(cls=GroupedCommand, short_help=command.__doc__)(with_flag_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"spark-coreset {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """k-median clustering of tables that keep changing, from one linear sketch."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Runs a command, by default the one in `sys.argv`, and exits with its code."""
    run(arguments)
    sys.exit(0)


def run(arguments: Sequence[str] | None = None) -> None:
    """As `main`, but it returns on success. Databricks takes even `SystemExit(0)` for a failure."""
    with separate_stderr(), messages_on_stderr():
        try:
            app(None if arguments is None else list(arguments), prog_name="spark-coreset")
        except SystemExit as stop:
            if stop.code:
                raise
        except Exception as error:
            if os.environ.get(DEBUG_VARIABLE):
                raise
            if isinstance(error, CoresetError):
                say("Error", str(error))
                sys.exit(BAD_INPUT)
            cause = str(error).strip().partition("\n\tat ")[0][:2000]  # up to a Java stack trace
            say("Error", f"{type(error).__name__}: {cause} (Set {DEBUG_VARIABLE}=1 for the trace.)")
            sys.exit(FAILURE)
