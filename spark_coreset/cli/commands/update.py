"""The `update` command: one scheduled run against a store."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import typer

from spark_coreset.cli.arguments.flags import Inputs, PassFlags, ResultFlags, SpecFlags, TableFlags
from spark_coreset.cli.arguments.store_flags import (
    DRIFT,
    OptionalK,
    StoreFlags,
    StoreLocation,
    unless_unavailable,
)
from spark_coreset.cli.commands.change import event_facts
from spark_coreset.cli.commands.verify import facts_of, print_findings
from spark_coreset.cli.console import note, print_json, print_line, progress_bar, say
from spark_coreset.cli.inputs.earlier import note_dropped_flags
from spark_coreset.cli.inputs.passes import before_passes
from spark_coreset.cli.output.results import (
    check_result_flags,
    print_results,
    summarise,
    write_results,
)
from spark_coreset.cli.output.retries import source_of, warn_if_outdated, without_finished_outputs
from spark_coreset.errors import warn

if TYPE_CHECKING:
    from spark_coreset.display.page import Section
    from spark_coreset.store.results import Clustering, Verification
    from spark_coreset.store.store import SketchStore

_SOLVES_DRAWN = 120  # each is a file to read


def update(
    store: StoreLocation,
    inputs: Inputs,
    flags: StoreFlags,
    table: TableFlags,
    spec: SpecFlags,
    result: ResultFlags,
    passes: PassFlags,
    k: OptionalK = None,
) -> None:
    """Apply a batch of changes to a store exactly once, and cluster what it then holds."""
    from spark_coreset.cli.inputs.update_sources import Run

    flags.check(inputs, table, passes)
    folder = result.output
    with unless_unavailable():
        run, found = Run(store, flags, k, table, spec, result), None
        if flags.batch_id is not None and run.store.has_batch(flags.batch_id):
            newest = run.store._read(None, lambda head: head.number)
            result = without_finished_outputs(result, flags.batch_id, newest)
        check_result_flags(result, inputs, exemplars=bool(passes.exemplars))
        run.require_whole(passes)
        if flags.batch_id is None:
            outcome, found = run.follow(inputs[0])
        else:
            outcome = run.apply(inputs, flags.batch_id)
        if outcome.applied:
            note(f"Committed version {outcome.version}.")
        summary = {**asdict(outcome), "batch_id": flags.batch_id}
        summary["missing_values"] = list(run.store._reading.marks)
        if found is not None:
            summary |= {"verified": facts_of(found)}
            _stop_at_drift(found, summary, as_json=result.as_json)
            summary["rows"] = found.rows
        clustering, question, facts = None, run.question, dict[str, Any]()
        if summary["rows"]:
            last, asked = run.store._last_solution(), question.request
            freed: dict[str, Any] = {"fixed": []} if result.fixed == "" else {}
            with progress_bar("Solving"), before_passes(passes):
                clustering = run.store.recluster(
                    k, asked.metric, max_k=asked.max_k, **asked.options | freed
                )
            if last is not None:
                note_dropped_flags(last, clustering.solution, asked)
            if passes:
                solution, facts = run.read_again(inputs, clustering.solution, passes)
                clustering = replace(clustering, solution=solution)
            facts |= question.facts(clustering.solution)

    summary |= _describe(clustering) | facts
    if clustering is None:
        warn("The store holds no rows, so there are no centres, and no outputs were written.")
    else:
        if folder and not result.output:
            warn_if_outdated(folder, summary)
        more = _over_time(run.store, clustering, flags.batch_id) if result.report else ()
        write_results(
            clustering.coreset, clustering.solution, summary, result, store, question.sites, more
        )
    if result.as_json:
        print_json(summary)
        return
    print_line(_headline(summary))
    if clustering is not None:
        for event in clustering.events:
            print_line(f"Event: {event}")
        print_results(summary, result)


def _stop_at_drift(found: Verification, summary: dict[str, Any], *, as_json: bool) -> None:
    """Centres of a store that is known to be wrong must not replace the last good ones."""
    if found.equal:
        note(str(found))
    elif found.repaired:
        warn(str(found))
    else:
        say("Error", f"{found} No outputs were written.")
        if as_json:
            print_json(summary)
        else:
            print_findings(found)
        raise typer.Exit(DRIFT)


def _over_time(store: SketchStore, clustering: Clustering, batch_id: str | None) -> list[Section]:
    """What a store adds to the report."""
    from spark_coreset.display.change_page import events_section, trend_section
    from spark_coreset.display.page import Section

    with unless_unavailable():
        trend = store._trend(_SOLVES_DRAWN)
    sections = [events_section(list(map(str, clustering.events)))] if clustering.events else []
    if trend["version"].nunique() > 1:
        sections.append(trend_section(trend, clustering.solution.names))
    return [*sections, Section("Source", " ".join(source_of(clustering.version, batch_id)), "")]


def _describe(clustering: Clustering | None) -> dict[str, Any]:
    if clustering is None:
        lists: dict[str, Any] = {
            key: [] for key in ("centers", "sizes", "names", "moved", "events")
        }
        return {"cost": 0.0, **lists, "max_moved": None, "relabelled": 0.0}
    sketch = clustering.sketch
    moved = [None if math.isnan(distance) else distance for distance in clustering.moved.tolist()]
    return {
        **summarise(sketch.spec, sketch.count, clustering.coreset, clustering.solution),
        # An overlapping run may have committed since, and then the centres are of its version.
        "version": clustering.version,
        "moved": moved,
        "max_moved": max((distance for distance in moved if distance is not None), default=None),
        "relabelled": clustering.relabelled,
        "events": list(map(event_facts, clustering.events)),
    }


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
    if moved is None:
        return line
    return f"{line}; centres moved by at most {moved:.4g}; {summary['relabelled']:.1%} relabelled"
