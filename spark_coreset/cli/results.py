"""Checks, writes and prints a clustering, for every command that solves."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.console import note, print_json, print_line, print_table
from spark_coreset.cli.flags import ResultFlags
from spark_coreset.errors import CoresetError
from spark_coreset.support.atomic import atomic_write, refuse_existing

if TYPE_CHECKING:
    from spark_coreset.clustering.coreset import Coreset
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.sketches.sketch import Sketch

CENTERS, CORESET, SUMMARY = "centers.csv", "coreset.parquet", "summary.json"
_COLUMNS_SHOWN = 8


def check_writable(path: Path, *, overwrite: bool, inputs: Sequence[str] = ()) -> None:
    """Refuses now what writing `path` would refuse after all the work."""
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise CoresetError(f"{path} is also INPUT, and would be lost. Choose another output.")
    if len(path.parts) > 1 and path.parts[0].endswith(":") and not path.drive:
        raise CoresetError(
            f"Cannot write to {path.parts[0]}//...: outputs go to a local or mounted path."
        )
    if path.is_dir():
        raise CoresetError(f"{path} is a folder. Give the name of a file.")
    if not overwrite:
        refuse_existing(path)
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not folder.is_dir():
        raise CoresetError(f"Cannot write {path}: {folder} already exists and is not a folder.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise CoresetError(f"Cannot write {path}: no permission to write in {folder}.")


def check_result_flags(flags: ResultFlags, inputs: Sequence[str] = ()) -> None:
    """Call before any work: refuses an unknown metric and outputs that cannot be written."""
    from spark_coreset.spaces.metrics import Metric

    paths = [flags.output / name for name in (CENTERS, CORESET, SUMMARY)] if flags.output else []
    if flags.report in (*paths, flags.output) and flags.report:
        raise CoresetError(f"--report {flags.report} clashes with --output. Choose another name.")
    for path in [*paths, flags.report] if flags.report else paths:
        check_writable(path, overwrite=flags.overwrite, inputs=inputs)
    Metric.parse(flags.parsed_metric())


def summarise(sketch: Sketch, coreset: Coreset, solution: Solution) -> dict[str, Any]:
    """The keys that every solving command prints under --json."""
    return {
        "rows": int(sketch.count),
        "columns": None if sketch.spec.columns is None else list(sketch.spec.columns),
        "k": len(solution.centers),
        # JSON has no infinity. "inf" is also how --metric takes it.
        "metric": "inf" if solution.metric == math.inf else solution.metric,
        "cost": float(solution.cost),
        "centers": solution.centers.tolist(),
        "sizes": solution.sizes.tolist(),
        "coreset_size": len(coreset.points),
    }


def write_results(
    coreset: Coreset, solution: Solution, summary: Mapping[str, Any], flags: ResultFlags, title: str
) -> None:
    """Writes --output and --report. No file takes its name until all of them are written."""
    contents: dict[Path, bytes] = {}
    if flags.output:
        from spark_coreset.cli.output import centers_csv, coreset_parquet

        names = _names(summary)
        # Files are renamed in reverse order, so a summary marks a complete folder.
        contents[flags.output / SUMMARY] = json.dumps(summary, indent=2).encode() + b"\n"
        contents[flags.output / CENTERS] = centers_csv(names, solution.centers, solution.sizes)
        contents[flags.output / CORESET] = coreset_parquet(names, coreset.points, coreset.weights)
    if flags.report:
        from spark_coreset.clustering.report import render_report

        page = render_report(coreset, solution, title=title)
        contents[flags.report] = page.encode(errors="replace")
    with ExitStack() as drafts:
        for path, content in contents.items():
            file = drafts.enter_context(atomic_write(path, overwrite=flags.overwrite))
            file.write(content)
            file.flush()
    if contents:
        note(f"Wrote {', '.join(sorted(map(str, contents)))}.")


def print_results(summary: Mapping[str, Any], flags: ResultFlags) -> None:
    if flags.as_json:
        print_json(summary)
        return
    print_line(
        f"{summary['rows']:,} rows, {summary['k']} clusters, {summary['metric']} cost "
        f"{summary['cost']:,.7g}, from a coreset of {summary['coreset_size']:,} points"
    )
    print_line()
    names = _names(summary)
    clusters = enumerate(zip(summary["sizes"], summary["centers"], strict=True))
    print_table(
        ["cluster", "size", *names[:_COLUMNS_SHOWN]],
        (
            [str(number), f"{size:,.0f}", *(f"{value:.7g}" for value in center[:_COLUMNS_SHOWN])]
            for number, (size, center) in clusters
        ),
    )
    if len(names) > _COLUMNS_SHOWN:
        print_line(f"and {len(names) - _COLUMNS_SHOWN:,} more column(s): see --json or --output.")


def _names(summary: Mapping[str, Any]) -> list[str]:
    return summary["columns"] or [f"x{index}" for index in range(len(summary["centers"][0]))]
