"""The `update` command: one scheduled run against a store."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from spark_coreset.cli.console import note, print_json, print_line, say
from spark_coreset.cli.flags import Inputs, ResultFlags, SpecFlags, TableFlags
from spark_coreset.cli.results import (
    SUMMARY,
    check_result_flags,
    print_results,
    result_files,
    summarise,
    write_files,
)
from spark_coreset.cli.update_flags import OptionalK, StoreFlags, StoreLocation
from spark_coreset.errors import warn

if TYPE_CHECKING:
    from spark_coreset.pipeline.results import Update
    from spark_coreset.pipeline.store import SketchStore

#: EX_TEMPFAIL in sysexits.h: the same command may succeed later.
TRY_AGAIN = 75


def update(
    store: StoreLocation,
    inputs: Inputs,
    flags: StoreFlags,
    table: TableFlags,
    spec: SpecFlags,
    result: ResultFlags,
    k: OptionalK = None,
) -> None:
    """Apply a batch of changes to a store exactly once, and cluster what it then holds."""
    from spark_coreset.cli.update_sources import apply_batch, follow_table
    from spark_coreset.pipeline.log import StoreUnavailableError

    flags.check(inputs, table)
    try:
        opened = flags.open(store, strict=result.strict)
        is_retry = flags.batch_id is not None and opened.has_batch(flags.batch_id)
        # A retry may find its own outputs. Whether they are is known once it has solved.
        check_result_flags(replace(result, overwrite=result.overwrite or is_retry))
        if flags.batch_id is None:
            outcome = follow_table(store, inputs[0], k, flags, table, spec, strict=result.strict)
        else:
            outcome = apply_batch(opened, inputs, flags.batch_id, k, table, spec)
        if outcome.applied:
            note(f"Committed version {outcome.version}.")
        _report(opened, store, outcome, flags.batch_id, k, result)
    except StoreUnavailableError as error:
        say("Error", str(error))
        raise typer.Exit(TRY_AGAIN) from None


def _report(
    store: SketchStore,
    location: str,
    outcome: Update,
    batch_id: str | None,
    k: int | None,
    result: ResultFlags,
) -> None:
    summary = {**asdict(outcome), "batch_id": batch_id}
    if outcome.rows == 0:
        warn("The store holds no rows, so there are no centres, and no outputs were written.")
        summary |= {"cost": 0.0, "centers": [], "sizes": [], "moved": [], "max_moved": None}
    else:
        clustering = store.recluster(k, result.parsed_metric())
        moved = [None if math.isnan(distance) else distance for distance in clustering.moved.tolist()]
        known = [distance for distance in moved if distance is not None]
        # An overlapping run may have committed since, and then the centres are of its version.
        summary |= summarise(clustering.sketch, clustering.coreset, clustering.solution)
        summary |= {"version": clustering.version, "moved": moved}
        summary["max_moved"] = max(known, default=None)
        files = result_files(clustering.coreset, clustering.solution, summary, result, location)
        is_own = not outcome.applied and all(_is_from_same_run(*file) for file in files.items())
        write_files(files, overwrite=result.overwrite or is_own)

    if result.as_json:
        print_json(summary)
        return
    print_line(_headline(summary))
    if summary["centers"]:
        print_results(summary, result)


def _is_from_same_run(path: Path, content: bytes) -> bool:
    """Whether writing `content` to `path` would lose nothing."""
    try:
        found = path.read_bytes()
        if found == content or path.name != SUMMARY:
            return found == content
        earlier, now = json.loads(found), json.loads(content)
        return all(earlier[key] == now[key] for key in ("batch_id", "version", "centers"))
    except FileNotFoundError:
        return True
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _headline(summary: dict[str, Any]) -> str:
    if not summary["applied"]:
        batch_id = summary["batch_id"]
        why = f"Batch {batch_id!r} was already applied" if batch_id else "No new table version"
        return f"{why}, so nothing changed. The store is at version {summary['version']}."
    line = (
        f"Version {summary['version']}: {summary['added']:,} rows added, "
        f"{summary['removed']:,} removed"
    )
    moved = summary["max_moved"]
    return line if moved is None else f"{line}; centres moved by at most {moved:.4g}"
