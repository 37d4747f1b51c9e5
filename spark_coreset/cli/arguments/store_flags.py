"""The flags and exit codes of the commands that write to a store.

Annotations here are not postponed, because typer reads them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from spark_coreset.cli.arguments.flags import Clusters, PassFlags, TableFlags, k_option
from spark_coreset.cli.console import say

#: The store differs from its table.
DRIFT = 4
#: The old centres pay more over fresh ones than --max-excess allows.
EXCESS = 5
#: EX_TEMPFAIL in sysexits.h: the same command may succeed later.
TRY_AGAIN = 75


@contextmanager
def unless_unavailable() -> Iterator[None]:
    from spark_coreset.store.log import StoreUnavailableError

    try:
        yield
    except StoreUnavailableError as error:
        say("Error", str(error))
        raise typer.Exit(TRY_AGAIN) from None


def _option(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="The store", show_default=False, **settings)


StoreLocation = Annotated[
    str,
    typer.Argument(
        metavar="STORE", show_default=False, help="A folder or URL. The first run creates it."
    ),
]
OptionalK = Annotated[
    Clusters,
    k_option("The number of clusters, or auto. The first run's is the most for later ones."),
]
Repair = Annotated[
    bool, _option("--repair", help="If the store differs from the table, commit the correction.")
]


@dataclass(frozen=True)
class StoreFlags:
    batch_id: Annotated[
        str | None, _option(metavar="ID", help="Names this batch. It is applied only once.")
    ] = None
    follow: Annotated[
        bool, _option("--follow", help="INPUT is a Delta table: read what is new since last time.")
    ] = False
    rebuild: Annotated[
        bool,
        _option(
            "--rebuild", help="Start again from INPUT, the whole table, with any new settings."
        ),
    ] = False
    verify_every: Annotated[
        int | None,
        _option(min=1, metavar="N", help="With --follow: verify every Nth version of the store."),
    ] = None
    repair: Repair = False
    keep: Annotated[
        int | None, _option(min=1, metavar="N", help="Versions to retain. At first: 10.")
    ] = None
    window: Annotated[
        int | None, _option(min=1, metavar="N", help="Hold only the last N batches.")
    ] = None
    whole_table: Annotated[
        str | None,
        _option(
            "--table",
            metavar="INPUT",
            help="With --batch-id: the whole table, for --refine and --exemplars.",
        ),
    ] = None

    def check(self, inputs: list[str], table: TableFlags, passes: PassFlags) -> None:
        if self.whole_table and (self.follow or not passes):
            raise typer.BadParameter("--table is for --refine and --exemplars, without --follow.")
        if self.follow == (self.batch_id is not None):
            raise typer.BadParameter("Give either --batch-id ID, or --follow for a Delta table.")
        if self.verify_every and not self.follow:
            raise typer.BadParameter("--verify-every needs --follow.")
        if self.repair and not self.verify_every:
            raise typer.BadParameter("--repair needs --verify-every, or the `verify` command.")
        if self.follow and table.missing:
            raise typer.BadParameter(
                "--follow does not take --missing. Make those values null in the table, and pass "
                "--handle-invalid skip."
            )
        if self.follow and (len(inputs) > 1 or table.op_col):
            raise typer.BadParameter(
                "--follow reads one table's own change feed. Give one INPUT, and no --op-col."
            )
