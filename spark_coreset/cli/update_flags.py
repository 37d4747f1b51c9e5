"""The flags that only `update` takes. Annotations are not postponed, because typer reads them."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from spark_coreset.cli.flags import Engine, TableFlags


def _option(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="The store", show_default=False, **settings)


StoreLocation = Annotated[
    str,
    typer.Argument(
        metavar="STORE", show_default=False, help="A folder or URL. The first run creates it."
    ),
]
OptionalK = Annotated[
    int | None,
    typer.Option(
        "--k",
        "-k",
        min=1,
        show_default=False,
        help="The number of clusters. The first run's is the most that later runs can ask for.",
    ),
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
        bool, _option("--rebuild", help="With --follow: start again from a snapshot.")
    ] = False
    keep: Annotated[
        int | None, _option(min=1, metavar="N", help="Versions to retain. At first: 10.")
    ] = None
    window: Annotated[
        int | None, _option(min=1, metavar="N", help="Hold only the last N batches.")
    ] = None

    def check(self, inputs: list[str], table: TableFlags) -> None:
        if self.follow == (self.batch_id is not None):
            raise typer.BadParameter("Give either --batch-id ID, or --follow for a Delta table.")
        if self.rebuild and not self.follow:
            raise typer.BadParameter("--rebuild needs --follow.")
        if self.follow and (len(inputs) > 1 or table.op_col or table.engine is Engine.local):
            raise typer.BadParameter(
                "--follow reads one table's own change feed, on Spark. Give one INPUT, and leave "
                "out --op-col and --engine local."
            )
