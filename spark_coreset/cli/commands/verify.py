"""The `verify` command. Annotations are not postponed, because typer reads them."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from spark_coreset.cli.arguments.flags import Inputs, Json, TableFlags
from spark_coreset.cli.arguments.store_flags import DRIFT, Repair, unless_unavailable
from spark_coreset.cli.console import print_json, print_line, print_table
from spark_coreset.cli.output.records import json_ready

if TYPE_CHECKING:
    import pandas as pd

    from spark_coreset.store.results import Verification

_ROWS_SHOWN, _COLUMNS_SHOWN = 10, 8


def verify(
    store: Annotated[
        str, typer.Argument(metavar="STORE", show_default=False, help="A store's folder or URL.")
    ],
    inputs: Inputs,
    table: TableFlags,
    repair: Repair = False,
    as_json: Json = False,
) -> None:
    """Check that a store equals its table, and list the rows in which they differ."""
    from spark_coreset.cli.inputs.update_sources import verify_input
    from spark_coreset.store.store import SketchStore

    with unless_unavailable():
        found = verify_input(SketchStore(store), inputs, table, repair=repair)
    if as_json:
        print_json(facts_of(found))
    else:
        print_findings(found)
    if not (found.equal or found.repaired):
        raise typer.Exit(DRIFT)


def facts_of(found: "Verification") -> dict[str, Any]:
    rows = {
        side: json_ready(getattr(found, side).to_dict("records")) for side in ("missing", "extra")
    }
    return {**vars(found), **rows}


def print_findings(found: "Verification") -> None:
    print_line(str(found))
    _print_rows("Missing from the store", found.missing, found.complete)
    _print_rows("Extra in the store", found.extra, found.complete)
    if not (found.equal or found.repaired):
        print_line()
        print_line("Mend what feeds the store, and then run again with --repair.")


def _print_rows(title: str, rows: "pd.DataFrame", complete: bool) -> None:
    if rows.empty:
        return
    print_line()
    print_line(f"{title}:" if complete else f"{title}, for example:")
    features = rows.shape[1] - 1
    shown = rows.iloc[:_ROWS_SHOWN, [*range(min(features, _COLUMNS_SHOWN)), features]]
    # Every digit, because a row may differ from its twin in the last alone.
    print_table(list(shown.columns), (list(map(str, row)) for row in shown.itertuples(index=False)))
    if shown.shape != rows.shape:
        print_line(f"--json lists {len(rows):,} row(s), with all their columns.")
