"""A retry of `update` must not fail on what its first attempt wrote, nor pass off older outputs."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.console import note
from spark_coreset.cli.output.folder import ResultsFolder, is_results
from spark_coreset.errors import CoresetError, warn

if TYPE_CHECKING:
    from spark_coreset.cli.arguments.flags import ResultFlags


def source_of(version: int, batch_id: str | None) -> list[str]:
    """The sentences by which a report says what it is of."""
    batch = [] if batch_id is None else [f"This run had the batch id {batch_id!r}."]
    return [f"The clusters are those of version {version} of the store.", *batch]


def without_finished_outputs(result: ResultFlags, batch_id: str, newest: int) -> ResultFlags:
    """Outputs are finished if they are of this batch, or of the store's `newest` version."""
    is_finished = {}
    if result.output and not result.overwrite and is_results(str(result.output)):
        summary = ResultsFolder(result.output).summary
        is_finished["output"] = (
            summary.get("batch_id") == batch_id or summary.get("version") == newest
        )
    if result.report and not result.overwrite and os.access(result.report, os.R_OK):
        page = result.report.read_text("utf-8", "replace") if result.report.is_file() else ""
        is_finished["report"] = any(escape(said) in page for said in source_of(newest, batch_id))
    for flag in (flag for flag in is_finished if not is_finished[flag]):
        raise CoresetError(
            f"--{flag} {getattr(result, flag)} already exists, and is not of batch {batch_id!r}, "
            "which the store has. Pass --overwrite to bring it up to date."
        )
    for flag in is_finished:
        note(f"--{flag} {getattr(result, flag)} is already written, and is left as it is.")
    nothing: dict[str, Any] = dict.fromkeys(is_finished)
    return replace(result, **nothing)


def warn_if_outdated(folder: Path, summary: Mapping[str, Any]) -> None:
    """A retry with other flags solves anew, and the store then differs from the finished folder."""
    kept = ResultsFolder(folder).summary
    if kept.get("version") == summary["version"] and kept.get("centers") != summary["centers"]:
        warn(
            f"{folder} holds other centres than this run found, and the store now has. Pass "
            "--overwrite to bring the outputs up to date."
        )
