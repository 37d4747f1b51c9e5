"""One self-contained HTML page about a change, and the report's section on sizes over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

from spark_coreset.display.change import (
    Scene,
    change_table,
    examples_table,
    groups_table,
    shifts_table,
)
from spark_coreset.display.change_plots import balance_figure, scene_figure, trend_figure
from spark_coreset.display.html import plain_table, text_table
from spark_coreset.display.page import Section, image, page

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHIFTS = 200


def change_page(
    title: str,
    facts: Mapping[str, object],
    certainty: str,
    events: Sequence[str],
    scene: Scene,
    clusters: pd.DataFrame,
    shifts: pd.DataFrame,
    groups: pd.DataFrame,
    examples: pd.DataFrame,
) -> str:
    sections = [events_section(events)] if events else []
    table = change_table(clusters)
    table.pop("shifted", None)
    note = f"Every row counts towards the nearest old centre, even in a new group. {certainty}"
    sections.append(Section("Clusters", note, text_table(table, words=("name",))))
    note = "An updated row counts as removed and as added."
    figure = image(balance_figure(clusters), "What each cluster lost and gained")
    sections.append(Section("What came and went", note, figure))
    if len(scene.changed_rows):
        note = "The old table is grey, a cross marks an old centre, and a ring a new group."
        if len(scene.columns) > 2:
            note += " What overlaps in these two main directions may still be apart."
        figure = image(scene_figure(scene.drawable()), "The rows that were removed and added")
        sections.append(Section("Where", note, figure))
    if len(groups):
        note = "Inserted rows that lie together, and apart from all that the table had."
        sections.append(Section("New groups", note, plain_table(groups_table(groups))))
        note = "The rows nearest each new group's centre."
        sections.append(Section("Examples", note, plain_table(examples_table(examples))))
    else:
        sections.append(Section("New groups", "None was found among the inserted rows.", ""))
    if len(shifts):
        note = "A cluster's mean moved by more than the coming and going of like rows explains."
        if len(shifts) > _MOST_SHIFTS:
            note += f" These are the first {_MOST_SHIFTS} of {len(shifts):,}."
        body = plain_table(shifts_table(shifts[:_MOST_SHIFTS]), ("name", "column"))
        sections.append(Section("Columns that shifted", note, body))
    else:
        sections.append(Section("Columns that shifted", "None did, in any cluster.", ""))
    return page(title, facts, sections)


def events_section(events: Sequence[str]) -> Section:
    items = "".join(f"<li>{escape(event)}</li>" for event in events)
    return Section("Events", "Judged by the rows that clusters share.", f"<ul>{items}</ul>")


def trend_section(trend: pd.DataFrame, names: tuple[str, ...]) -> Section:
    first, last = (f"{time:%Y-%m-%d}" for time in trend["time"].iloc[[0, -1]])
    days = f"on {first}" if first == last else f"from {first} to {last}"
    note = f"The sizes at each version that was solved, {days}. A grey cluster is gone."
    return Section("Over time", note, image(trend_figure(trend, names), "Each cluster's sizes"))
