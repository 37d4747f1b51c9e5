"""The frame of the report: a page that runs no script and fetches nothing."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Mapping
from html import escape
from io import BytesIO
from typing import NamedTuple

from matplotlib.figure import Figure

from spark_coreset.display.html import short_text
from spark_coreset.display.plots import COLORS, FAINT_INK, INK, RULE

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = f"""
body {{ font: 15px/1.5 system-ui, sans-serif; color: {INK}; background: white;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }}
h1 {{ font-size: 1.7rem; overflow-wrap: anywhere; }}
h2 {{ font-size: 1.2rem; margin: 2rem 0 .3rem; }}
p, dt, caption {{ color: {FAINT_INK}; margin: 0 0 .5rem; text-align: left; }}
p {{ overflow-wrap: anywhere; }}
dl {{ display: flex; flex-wrap: wrap; gap: .6rem 2.2rem; }}
dt, dd {{ margin: 0; }}
dd {{ font-size: 1.25rem; }}
img {{ width: 100%; }}
.scroll {{ overflow: auto; max-height: 75rem; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: .2rem .7rem; text-align: right; vertical-align: top; white-space: nowrap;
         background: white; border-bottom: 1px solid {RULE}; }}
.words {{ text-align: left; white-space: pre-line; min-width: 12rem; }}
.plain .words {{ min-width: 5rem; }}
thead {{ position: sticky; top: 0; z-index: 1; }}
tr > :first-child {{ position: sticky; left: 0; }}
td:first-child::before {{ content: ""; float: left; width: .9em; height: .9em; margin-top: .3em;
         border-radius: 50%; background: var(--cluster); print-color-adjust: exact; }}
.plain td:first-child::before {{ content: none; }}
.profiles {{ min-width: 70%; }}
.profiles td {{ print-color-adjust: exact; }}
.profiles tbody th, .what {{ text-align: left; white-space: normal; overflow-wrap: anywhere;
         min-width: 7rem; }}
.what {{ color: {FAINT_INK}; }}
@media print {{ .scroll {{ overflow: visible; max-height: none; }} }}
""" + "".join(
    f"tbody tr:nth-child({len(COLORS)}n+{index + 1}) {{ --cluster: {color}; }}\n"
    for index, color in enumerate(COLORS)
)


class Section(NamedTuple):
    """The heading and the note are plain text, and the body is HTML."""

    heading: str
    note: str
    body: str


def page(title: str, facts: Mapping[str, object], sections: Iterable[Section]) -> str:
    summary = "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(short_text(value))}</dd></div>"
        for name, value in facts.items()
    )
    parts = "".join(
        f'<h2>{escape(heading)}</h2>\n<p>{escape(note)}</p>\n<div class="scroll">{body}</div>\n'
        for heading, note, body in sections
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
<dl>{summary}</dl>
{parts}</body>
</html>
"""


def image(figure: Figure, description: str) -> str:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=160, metadata={"Software": None})
    data = b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'
