"""The report's table of what each cluster holds, with a column a cluster."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from spark_coreset.support.arrays import Floats

_ABOVE, _BELOW = "255,196,0", "130,140,152"  # unlike the first clusters' own colours
_FAINTEST = 0.08


class ProfileLine(NamedTuple):
    column: str
    what: str  # such as "median", or a level
    texts: Sequence[str]  # for the whole table, and then for each cluster
    leads: Floats  # how far each cluster is above the rest, from −½ to ½


def profiles_table(
    lines: Sequence[ProfileLine], clusters: Sequence[str], colors: Sequence[str]
) -> str:
    heads = "".join(
        f'<th style="border-bottom:4px solid {colors[at % len(colors)]}">{escape(name)}</th>'
        for at, name in enumerate(clusters)
    )
    body = "".join(
        _row(line, is_first=not at or lines[at - 1].column != line.column)
        for at, line in enumerate(lines)
    )
    head = f"<thead><tr><th></th><th></th><th>all</th>{heads}</tr></thead>"
    return f'<table class="profiles">{head}<tbody>{body}</tbody></table>'


def _row(line: ProfileLine, *, is_first: bool) -> str:
    shades = map(_shade, [0, *np.nan_to_num(line.leads)])
    cells = "".join(
        f"<td{s}>{escape(text)}</td>" for s, text in zip(shades, line.texts, strict=True)
    )
    name = escape(line.column) if is_first else ""
    return f'<tr><th>{name}</th><td class="what">{escape(line.what)}</td>{cells}</tr>'


def _shade(lead: float) -> str:
    color = f"rgba({_ABOVE if lead > 0 else _BELOW},{abs(lead) * (1.5 if lead > 0 else 0.8):.2f})"
    return f' style="background:{color}"' if abs(lead) >= _FAINTEST else ""
