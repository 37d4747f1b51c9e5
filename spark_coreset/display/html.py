"""Small HTML tables for notebooks and the report. All text is escaped here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import repeat
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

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


def share_text(share: float) -> str:
    """A percentage that does not pass a rare cluster off as nothing."""
    return f"{share:.1%}" if share == 0 or share >= 0.001 else f"{100 * share:.1g}%"


def percent_text(share: float) -> str:
    """A whole percentage, which passes neither a few off as none nor most as all."""
    if 0 < share < 0.005 or 0.995 <= share < 1 - 1e-9:
        return "<1%" if share < 0.5 else ">99%"
    return "" if math.isnan(share) else f"{share:.0%}"


def told_apart(first: float, second: float, commas_from: float = 10_000) -> tuple[str, str]:
    """Two numbers, with three digits or as many more as show that they differ.

    Four digits take no comma by default, since they may be a year.
    """

    def text(value: float, digits: int) -> str:
        comma = "," if abs(value) >= commas_from - 0.5 else ""
        if 10 ** (digits - 1) <= abs(value) < 1e15:
            return f"{value:{comma}.0f}"
        return f"{value + 0.0:{comma}.{digits}g}"

    digits = next((n for n in range(3, 17) if text(first, n) != text(second, n)), 3)
    return text(first, digits), text(second, digits)


def degrees_text(angle: float, sides: str, decimals: int = 6) -> str:
    """A latitude, with the `sides` "NS", or a longitude, with "EW"."""
    angle = round((angle + 180) % 360 - 180, decimals)
    return f"{abs(angle):.9g}°{'' if angle in (0, -180, 180) else sides[int(angle < 0)]}"


def place_text(latitude: float, longitude: float) -> str:
    return f"{degrees_text(latitude, 'NS', 3)} {degrees_text(longitude, 'EW', 3)}"


def text_table(columns: Mapping[str, Sequence[str]], words: Sequence[str] = ()) -> str:
    """A table of named columns. Those in `words` hold prose, and the others numbers."""
    kinds = [' class="words"' if name in words else "" for name in columns]
    body = "".join(_row("td", cells, kinds) for cells in zip(*columns.values(), strict=True))
    return f"{_TABLE}<thead>{_row('th', columns, kinds)}</thead><tbody>{body}</tbody></table>"


def plain_table(columns: Mapping[str, Sequence[str]], words: Sequence[str] = ()) -> str:
    """A `text_table` whose rows are not the clusters, and so have no colours."""
    return f'<div class="plain">{text_table(columns, words)}</div>'


def facts_table(title: str, facts: Mapping[str, object]) -> str:
    """A titled table of names and values."""
    left = ' style="text-align:left"'
    rows = "".join(
        f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(short_text(value))}</td></tr>"
        for name, value in facts.items()
    )
    return f"{_TABLE}<caption{left}><b>{escape(title)}</b></caption>{rows}</table>"


def centers_table(
    centers: np.ndarray,
    sizes: Floats,
    names: Sequence[str],
    *,
    total: float | None = None,
    max_rows: int | None = None,
    max_columns: int | None = None,
) -> str:
    """One row a cluster: its number, size, share and centre. A caption says what is left out."""
    shown = centers[:max_rows, :max_columns]
    columns = [_coordinates(column.tolist()) for column in shown.T]
    total = total or sizes.sum() or 1
    body = "".join(
        _row("td", [str(cluster), _size(size, total), share_text(size / total), *center])
        for cluster, (size, *center) in enumerate(zip(sizes, *columns, strict=False))
    )
    head = _row("th", ["cluster", "size", "share", *names[:max_columns]])
    cuts = [
        f"{some:,} of {every:,} {what}"
        for some, every, what in zip(
            shown.shape, centers.shape, ("clusters", "columns"), strict=True
        )
        if some < every
    ]
    caption = f"<caption>The first {' and '.join(cuts)}</caption>" if cuts else ""
    return f"{_TABLE}{caption}<thead>{head}</thead><tbody>{body}</tbody></table>"


def _coordinates(values: list[Any]) -> list[str]:
    """A column of numbers, with enough digits to tell them apart on top of any offset."""
    if (numbers := [value for value in values if isinstance(value, Real)]) != values:
        texts = iter(_coordinates(numbers) if numbers else ())
        return [next(texts) if isinstance(value, Real) else value or "" for value in values]
    largest = max(map(abs, values))
    spread = max(values) - min(values) or largest or 1
    decimals = max(3 - math.floor(math.log10(spread)), 0)
    if decimals <= 8 and largest < 1e15:
        return [f"{value:.{decimals}f}" for value in values]
    digits = min(4 + math.ceil(math.log10(largest / spread)), 16)
    return [f"{value:.{digits}e}" for value in values]


def _size(size: float, total: float) -> str:
    """Whole, unless the weights are so small that it would hide them."""
    return f"{size:,.0f}" if size >= 100 or (size >= 1 and total >= 1000) else f"{size:.3g}"


def _row(tag: str, cells: Iterable[str], kinds: Iterable[str] = repeat("")) -> str:
    tagged = (
        f"<{tag}{kind}>{escape(cell)}</{tag}>" for cell, kind in zip(cells, kinds, strict=False)
    )
    return f"<tr>{''.join(tagged)}</tr>"
