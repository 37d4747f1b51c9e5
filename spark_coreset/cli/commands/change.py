"""The `compare`, `trend` and `rename` commands, which ask a store how its clusters have changed.

Annotations here are not postponed, because typer reads them.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spark_coreset.cli.arguments.flags import Json, Overwrite
from spark_coreset.cli.arguments.store_flags import EXCESS, unless_unavailable
from spark_coreset.cli.console import note, print_json, print_line, print_table, say
from spark_coreset.cli.output.paths import check_writable
from spark_coreset.cli.output.records import json_ready

if TYPE_CHECKING:
    from spark_coreset.clustering.change.comparison import Comparison
    from spark_coreset.clustering.change.events import ClusterEvent

Store = Annotated[
    str, typer.Argument(metavar="STORE", show_default=False, help="A store's folder or URL.")
]


def _option(metavar: str, help: str, **settings: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False, **settings)


def compare(
    store: Store,
    since: Annotated[
        int | None, _option("VERSION", "A retained version. Default: the one before the newest.")
    ] = None,
    max_excess: Annotated[
        float | None,
        _option(
            "X",
            f"Exit with {EXCESS} if that version's centres now pay more than this share over fresh "
            "ones, such as 0.05.",
        ),
    ] = None,
    report: Annotated[Path | None, _option("FILE", "Write an HTML page of the change.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Say how a store's clusters have changed since an earlier version, reading no table."""
    from spark_coreset.store.store import SketchStore

    if max_excess is not None and not max_excess >= 0:
        raise typer.BadParameter("--max-excess is a share of at least 0, such as 0.05 for 5%.")
    if report:
        check_writable(report, overwrite=overwrite, inputs=())
    with unless_unavailable():
        found = SketchStore(store).compare(since)
    if report:
        found.report(report, title=f"What changed in {store}", overwrite=overwrite)
        note(f"Wrote {report}.")
    if as_json:
        print_json(_comparison_facts(found))
    else:
        _print_comparison(found)
    if max_excess is not None and found.excess_cost > max_excess:
        say(
            "Alert",
            f"The old centres pay {found.excess_cost:.2%} more than fresh ones, which is above "
            f"--max-excess {max_excess:g}.",
        )
        raise typer.Exit(EXCESS)


def trend(
    store: Store,
    last: Annotated[
        int | None, _option("N", "Only the last N solves. Default: 12, or with --json all.", min=1)
    ] = None,
    as_json: Json = False,
) -> None:
    """Show each cluster's size at each of a store's solves."""
    from spark_coreset.display.change import trend_table
    from spark_coreset.store.store import SketchStore

    with unless_unavailable():
        sizes = SketchStore(store)._trend(last or (None if as_json else 12))
    if as_json:
        times = [time.isoformat() for time in sizes["time"]]
        print_json({"trend": sizes.assign(time=times).to_dict("records")})
    elif sizes.empty:
        print_line("No solve has been recorded. `update` records each one.")
    else:
        _print_columns(trend_table(sizes))


def rename(
    store: Store,
    names: Annotated[
        list[str],
        typer.Argument(metavar="OLD=NEW...", show_default=False, help="Such as c2=Families."),
    ],
    as_json: Json = False,
) -> None:
    """Give a store's clusters names that last."""
    from spark_coreset.store.store import SketchStore

    pairs = [pair.partition("=") for pair in names]
    changes = {old: new for old, sign, new in pairs if sign}
    if len(changes) < len(pairs):
        raise typer.BadParameter("Give each cluster once, as OLD=NEW, such as c2=Families.")
    with unless_unavailable():
        opened = SketchStore(store)
        opened.rename(changes)
        present = opened.solution().names
    if as_json:
        print_json({"names": present})
    else:
        print_table(["cluster", "name"], ([str(n), name] for n, name in enumerate(present)))


def event_facts(event: "ClusterEvent") -> dict[str, Any]:
    return {**vars(event), "names": event.names}


def _comparison_facts(found: "Comparison") -> dict[str, Any]:
    assert found.versions is not None
    tables = ("shifts", "new_groups", "examples")
    return json_ready(
        {
            **dict(zip(("since", "version"), found.versions, strict=True)),
            "exact": found.exact,
            "excess_cost": found.excess_cost,
            "events": list(map(event_facts, found.events)),
            "clusters": found.clusters.reset_index().to_dict("records"),
            **{name: getattr(found, name).to_dict("records") for name in tables},
        }
    )


def _print_comparison(found: "Comparison") -> None:
    from spark_coreset.display.change import change_table, examples_table, groups_table

    for line in str(found).splitlines():
        print_line(line)
    for event in found.events:
        print_line(f"Event: {event}")
    print_line()
    table = change_table(found.clusters)
    _print_columns(table, table.pop("shifted", ()))
    print_line()
    if found.new_groups.empty:
        print_line("No new group was found among the inserted rows.")
        return
    _print_columns(groups_table(found.new_groups))
    print_line()
    print_line("For example:")
    _print_columns(examples_table(found.examples))


def _print_columns(columns: Mapping[str, Sequence[str]], remarks: Sequence[str] = ()) -> None:
    print_table(list(columns), zip(*columns.values(), strict=True), remarks)
