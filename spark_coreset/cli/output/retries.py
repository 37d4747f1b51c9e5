"""A retry of `update` must not fail on what its first attempt wrote, nor pass off older outputs."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.console import note
from spark_coreset.cli.output.folder import SUMMARY, ResultsFolder
from spark_coreset.errors import CoresetError, warn

if TYPE_CHECKING:
    from spark_coreset.cli.arguments.flags import ResultFlags


def source_of(version: int, batch_id: str | None) -> list[str]:
    """The sentences by which a report says what it is of."""
    batch = [] if batch_id is None else [f"This run had the batch id {batch_id!r}."]
    return [f"The clusters are those of version {version} of the store.", *batch]


def without_finished_outputs(result: ResultFlags, batch_id: str, newest: int) -> ResultFlags:
    """Leaves what is there. It warns unless that is of this batch, or of the `newest` version."""
    is_current = {}
    if result.output and not result.overwrite and os.path.lexists(result.output / SUMMARY):
        kept = _summary(result.output)
        is_current["output"] = kept.get("batch_id") == batch_id or kept.get("version") == newest
    if result.report and not result.overwrite and os.path.lexists(result.report):
        page = _page(result.report)
        is_current["report"] = any(escape(said) in page for said in source_of(newest, batch_id))
    for flag in is_current:
        left = f"--{flag} {getattr(result, flag)} is already written, and is left as it is."
        if is_current[flag]:
            note(left)
        else:
            warn(
                f"{left} It does not say that it is of batch {batch_id!r}, so it may be older. "
                "Pass --overwrite to bring it up to date."
            )
    nothing: dict[str, Any] = dict.fromkeys(is_current)
    return replace(result, **nothing)


def warn_if_outdated(folder: Path, summary: Mapping[str, Any]) -> None:
    """A retry with other flags solves anew, and the store then differs from the finished folder."""
    kept = _summary(folder)
    if kept.get("version") == summary["version"] and kept.get("centers") != summary["centers"]:
        warn(
            f"{folder} holds other centres than this run found, and the store now has. Pass "
            "--overwrite to bring the outputs up to date."
        )


def _summary(folder: Path) -> dict[str, Any]:
    try:
        return ResultsFolder(folder).summary
    except CoresetError:
        return {}


def _page(report: Path) -> str:
    try:
        return report.read_text("utf-8", "replace") if report.is_file() else ""
    except OSError:
        return ""
