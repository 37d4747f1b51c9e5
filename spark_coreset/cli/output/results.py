"""Checks, writes and prints a clustering, for every command that solves."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.arguments.flags import ResultFlags
from spark_coreset.cli.console import note, print_json, print_line, print_table
from spark_coreset.cli.output.folder import (
    TABLES,
    USUAL_FILES,
    FileWriter,
    folder_files,
    outdated_files,
)
from spark_coreset.cli.output.paths import check_writable
from spark_coreset.clustering.names import default_names
from spark_coreset.errors import CoresetError
from spark_coreset.support.atomic import atomic_write

if TYPE_CHECKING:
    from spark_coreset.clustering.coreset import Coreset
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.display.page import Section
    from spark_coreset.sketches.spec import SketchSpec

_COLUMNS_SHOWN, _COLUMNS_DESCRIBED = 8, 20
_NAME_PARTS, _LONGEST_CELL = 2, 80


def check_result_flags(
    flags: ResultFlags, inputs: Sequence[str] = (), *, exemplars: bool = False
) -> None:
    """Call before any work: refuses an unknown metric and outputs that cannot be written."""
    from spark_coreset.spaces.metrics import Metric

    asked = {"sites": flags.candidates, "exemplars": exemplars}
    names = [*USUAL_FILES, *(TABLES[key] for key in asked if asked[key])]
    paths = [flags.output / name for name in names] if flags.output else []
    if flags.report in (*paths, flags.output) and flags.report:
        raise CoresetError(f"--report {flags.report} clashes with --output. Choose another name.")
    inputs = [*inputs, *filter(None, [flags.fixed, flags.candidates])]
    for path in [*paths, flags.report] if flags.report else paths:
        check_writable(path, overwrite=flags.overwrite, inputs=inputs)
    if flags.metric is not None:
        Metric.parse(flags.metric)


def summarise(
    spec: SketchSpec, rows: float, coreset: Coreset, solution: Solution
) -> dict[str, Any]:
    """The keys that every solving command prints under --json."""
    import warnings

    from spark_coreset.cli.output.records import json_ready
    from spark_coreset.clustering.solution import limit_columns, reading_of, space_for

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # solving has already given them
        described = coreset.describe(solution, max_columns=_COLUMNS_DESCRIBED)
        silhouette = coreset.silhouette(solution)
    budget = coreset.error_budget(solution).to_dict() if coreset._has_budget else None
    # The solution's sizes are the coreset's too, unless refining has made them exact.
    described = described.assign(size=solution.sizes, share=solution.sizes / coreset.weights.sum())
    extras = limit_columns(solution)
    described = described.assign(**extras)
    constraints = {"fixed": solution.fixed} if solution.fixed else {}
    return {
        **constraints,
        **({"prices": extras["price"].tolist()} if extras else {}),
        "rows": rows,
        "columns": None if spec.columns is None else list(spec.columns),
        "k": len(solution.centers),
        # JSON has no infinity. "inf" is also how --metric takes it.
        "metric": "inf" if solution.metric == math.inf else solution.metric,
        "cost": float(solution.cost),
        "centers": space_for(solution).cells(solution.centers).tolist(),
        "sizes": solution.sizes.tolist(),
        "names": list(solution.names),
        "coreset_size": len(coreset.points),
        "error_budget": json_ready(budget),
        "silhouette": silhouette,
        "outlier_radius": solution.outlier_radius,
        "clusters": json_ready(described.reset_index().to_dict("records")),
        "spec": json_ready(spec.to_dict()),
        "weight_column": reading_of(solution).weight or None,
        "missing_values": list(reading_of(solution).marks),
    }


def write_results(
    coreset: Coreset,
    solution: Solution,
    summary: Mapping[str, Any],
    flags: ResultFlags,
    title: str,
    sites: Sequence[Any] | None = None,
    more: Sequence[Section] = (),
) -> None:
    """Writes --output and --report. No file takes its name until all of them are written.

    `sites` are the candidates' whole rows, and `more` goes into the report.
    """
    writers: dict[Path, FileWriter] = {}
    outdated = outdated_files(flags.output, summary) if flags.output else []
    if flags.output:
        # Files are renamed in reverse order, so a summary marks a complete folder.
        for name, write in folder_files(coreset, solution, summary, sites).items():
            writers[flags.output / name] = write
    if flags.report:
        from spark_coreset.clustering.report import render_report

        skipped, names = summary.get("skipped", 0), _site_names(summary)
        page = render_report(
            coreset,
            solution,
            title=title,
            skipped=skipped,
            names=names,
            exemplars=summary.get("exemplars", ()),
            more=more,
        )
        writers[flags.report] = lambda file: file.write(page.encode(errors="replace"))
    with ExitStack() as drafts:
        for path, write in writers.items():
            file = drafts.enter_context(atomic_write(path, overwrite=flags.overwrite))
            write(file)
            file.flush()
    for path in outdated:
        path.unlink(missing_ok=True)
    if writers:
        note(f"Wrote {', '.join(sorted(map(str, writers)))}.")


def print_results(summary: Mapping[str, Any], flags: ResultFlags) -> None:
    from spark_coreset.tables.names import column_names

    if flags.as_json:
        print_json(summary)
        return
    print_line(_headline(summary))
    print_line()
    names = column_names(summary["columns"], len(summary["centers"][0]))
    shown = 0 if "prepare" in summary["spec"] else _COLUMNS_SHOWN  # its descriptions say more
    clusters = enumerate(zip(summary["sizes"], summary["centers"], strict=True))
    # A store's clusters are renamed by their names. Others have none, but for their numbers.
    is_named = "events" in summary or summary["names"] != list(default_names(summary["k"]))
    leading = [[str(number), name][: 1 + is_named] for number, name in enumerate(summary["names"])]
    limits = _limit_cells(summary)
    print_table(
        [*["cluster", "name"][: 1 + is_named], "size", *limits, *names[:shown]],
        (
            [
                *leading[number],
                _amount(size),
                *(cells[number] for cells in limits.values()),
                *(f"{value:.7g}" for value in center[:shown]),
            ]
            for number, (size, center) in clusters
        ),
        remarks=_site_names(summary) or [cluster["differs"] for cluster in summary["clusters"]],
    )
    if len(names) > shown > 0:
        print_line(f"and {len(names) - _COLUMNS_SHOWN:,} more column(s): see --json or --output.")
    if exemplars := summary.get("exemplars"):
        print_line()
        _print_exemplars(exemplars)


def _headline(summary: Mapping[str, Any]) -> str:
    from spark_coreset.spaces.space import Space

    unit = f" {Space.for_metric(summary['metric']).unit}".rstrip()
    source = (
        "exact" if "refined" in summary else f"from a coreset of {summary['coreset_size']:,} points"
    )
    is_weight = summary.get("weight_column") or "weight_unit" in summary["spec"]
    size = ("A weight of {}" if is_weight else "{} rows").format(_amount(summary["rows"]))
    line = (
        f"{size}, {summary['k']} clusters, {summary['metric']} cost "
        f"{summary['cost']:,.7g}{unit}, {source}"
    )
    if (radius := summary["outlier_radius"]) is None:
        return line
    share = max(1 - sum(cluster["share"] for cluster in summary["clusters"]), 0)
    return f"{line}; {share:.1%} are outliers, farther than {radius:,.4g}{unit}"


def _limit_cells(summary: Mapping[str, Any]) -> dict[str, list[str]]:
    """The columns of the limits that any cluster has, and of the prices."""
    if "prices" not in summary:
        return {}
    columns = {
        f"at {key}": [_amount(it[key]) if it[key] else "" for it in summary["clusters"]]
        for key in ("least", "most")
    }
    prices = [f"{price:,.4g}" for price in summary["prices"]]
    return {name: cells for name, cells in columns.items() if any(cells)} | {"price": prices}


def _amount(weight: float) -> str:
    return f"{weight:,.0f}" if weight >= 100 or weight == round(weight) else f"{weight:.3g}"


def _site_names(summary: Mapping[str, Any]) -> list[str] | None:
    """Each chosen site's first cells of text, or else its first cell."""
    return [
        ", ".join([cell for cell in site.values() if isinstance(cell, str) and cell][:_NAME_PARTS])
        or "{} {}".format(*[*site.items()][2])
        for site in summary.get("sites", ())
    ] or None


def _print_exemplars(exemplars: list[dict[str, Any]]) -> None:
    """Lists are left out, and text comes before numbers, since that is what names a row."""
    *own, cluster, distance = exemplars[0]
    kinds = {name: {type(row[name]) for row in exemplars} for name in own}
    flat = [name for name in own if not kinds[name] & {list, dict}]
    chosen = sorted(flat, key=lambda name: str not in kinds[name])[:_COLUMNS_SHOWN]
    names = [cluster, distance, *(name for name in own if name in chosen)]
    print_table(names, ([_cell(row[name]) for name in names] for row in exemplars))


def _cell(value: Any) -> str:
    text = "" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}..."
