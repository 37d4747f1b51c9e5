"""One self-contained HTML page about a solution: no scripts, and nothing to fetch."""

from __future__ import annotations

import warnings
from base64 import b64encode
from html import escape

from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.solution import Solution
from spark_coreset.display.html import centers_table, short_text
from spark_coreset.display.plots import (
    COLORS,
    FAINT_INK,
    INK,
    RULE,
    Picture,
    coreset_figure,
    elbow_figure,
)
from spark_coreset.errors import CoresetWarning
from spark_coreset.tables.names import column_names

#: Browsers lay out larger tables slowly.
_MOST_CELLS = 100_000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = f"""
body {{ font: 15px/1.5 system-ui, sans-serif; color: {INK}; background: white;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }}
h1 {{ font-size: 1.7rem; overflow-wrap: anywhere; }}
h2 {{ font-size: 1.2rem; margin: 2rem 0 .3rem; }}
p, dt, caption {{ color: {FAINT_INK}; margin: 0 0 .5rem; text-align: left; }}
dl {{ display: flex; flex-wrap: wrap; gap: .6rem 2.5rem; }}
dt, dd {{ margin: 0; }}
dd {{ font-size: 1.3rem; }}
img {{ width: 100%; max-width: 50rem; }}
.scroll {{ overflow: auto; max-height: 42rem; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: .2rem .7rem; text-align: right; white-space: nowrap; background: white;
         border-bottom: 1px solid {RULE}; }}
thead {{ position: sticky; top: 0; z-index: 1; }}
tr > :first-child {{ position: sticky; left: 0; }}
td:first-child::before {{ content: "●"; float: left; color: var(--cluster); }}
""" + "".join(
    f"tbody tr:nth-child({len(COLORS)}n+{index + 1}) {{ --cluster: {color}; }}\n"
    for index, color in enumerate(COLORS)
)


def render_report(coreset: Coreset, solution: Solution, *, title: str) -> str:
    """The centres, the clusters' sizes, a plot and the elbow, as the text of a page."""
    k, dim = solution.centers.shape
    facts = {
        "Rows": round(coreset.weights.sum()),
        "Columns": dim,
        "Clusters": k,
        "Metric": solution.metric
        if isinstance(solution.metric, str)
        else f"p = {solution.metric:g}",
        "Cost": solution.cost,
        "Coreset points": len(coreset),
    }
    summary = "".join(
        f"<div><dt>{name}</dt><dd>{escape(short_text(value))}</dd></div>"
        for name, value in facts.items()
    )
    names = column_names(solution.columns, dim)
    table = centers_table(solution.centers, solution.sizes, names, max_columns=_MOST_CELLS // k)
    clusters = coreset_figure(
        coreset.points, coreset.weights, names, solution.centers, solution.metric
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoresetWarning)  # solving has already given it
        elbow = coreset.elbow(coreset.k or k, solution.metric)
    projected = " The columns are projected onto their two main directions." if dim > 2 else ""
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
<h2>Coreset and centres</h2>
<p>A dot's area shows its weight, and a cross marks a centre.{projected}</p>
{_image(clusters, "The coreset's points, coloured by cluster, and the centres")}
<h2>Centres and cluster sizes</h2>
<p>The sizes and the cost are estimates from the coreset.</p>
<div class="scroll">{table}</div>
<h2>Elbow</h2>
<p>Where the curve flattens, more clusters explain little.</p>
{_image(elbow_figure(elbow, chosen=k), "The cost for each number of clusters")}
</body>
</html>
"""


def _image(picture: Picture, description: str) -> str:
    data = b64encode(picture.png(dpi=150)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'
