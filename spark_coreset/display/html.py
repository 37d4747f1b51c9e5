"""Small HTML tables for notebooks and the report. All text is escaped here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spark_coreset.support.arrays import Floats

_MOST_LISTED = 12
# Jupyter would typeset the text between two dollar signs.
_TABLE = '<table class="tex2jax_ignore mathjax_ignore">'


def short_text(value: object) -> str:
    """A value as short plain text."""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value)
        return f"{number:,.0f}" if 1e5 <= abs(number) < 1e15 else f"{number:,.6g}"
    if isinstance(value, list | tuple):
        shown = [
            f"({short_text(item)})" if isinstance(item, list | tuple) else short_text(item)
            for item in value[:_MOST_LISTED]
        ]
        more = len(value) - len(shown)
        return ", ".join(shown) + (f" and {more:,} more" if more else "")
    return str(value)


def facts_table(title: str, facts: Mapping[str, object]) -> str:
    """A titled table of names and values."""
    left = ' style="text-align:left"'
    rows = "".join(
        f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(short_text(value))}</td></tr>"
        for name, value in facts.items()
    )
    return f"{_TABLE}<caption{left}><b>{escape(title)}</b></caption>{rows}</table>"


def centers_table(
    centers: Floats,
    sizes: Floats,
    names: Sequence[str],
    *,
    max_rows: int | None = None,
    max_columns: int | None = None,
) -> str:
    """One row a cluster: its number, size, share and centre. A caption says what is left out."""
    shown = centers[:max_rows, :max_columns]
    columns = [_coordinates(column.tolist()) for column in shown.T]
    total = sizes.sum() or 1
    body = "".join(
        _row("td", [str(cluster), f"{size:,.0f}", f"{size / total:.1%}", *center])
        for cluster, (size, *center) in enumerate(zip(sizes, *columns, strict=False))
    )
    head = _row("th", ["cluster", "rows", "share", *names[:max_columns]])
    cuts = [
        f"{some:,} of {every:,} {what}"
        for some, every, what in zip(
            shown.shape, centers.shape, ("clusters", "columns"), strict=True
        )
        if some < every
    ]
    caption = f"<caption>The first {' and '.join(cuts)}</caption>" if cuts else ""
    return f"{_TABLE}{caption}<thead>{head}</thead><tbody>{body}</tbody></table>"


def _coordinates(values: list[float]) -> list[str]:
    """A column of numbers, with enough digits to tell them apart on top of any offset."""
    largest = max(map(abs, values))
    spread = max(values) - min(values) or largest or 1
    decimals = max(3 - math.floor(math.log10(spread)), 0)
    if decimals <= 8 and largest < 1e15:
        return [f"{value:.{decimals}f}" for value in values]
    digits = min(4 + math.ceil(math.log10(largest / spread)), 16)
    return [f"{value:.{digits}e}" for value in values]


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
